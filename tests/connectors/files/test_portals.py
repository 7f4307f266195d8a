"""Look-alikes of portals' exports. Each must give the same readings through both clock changes."""

from datetime import UTC, timedelta
from itertools import accumulate
from zoneinfo import ZoneInfo

import pytest

from tests.connectors.files.support import (
    BERLIN,
    by_meter,
    comma,
    days_of,
    expected,
    opened,
    read,
    stretch,
    write,
)

DAYS = pytest.mark.parametrize("first_day", ["2024-03-30", "2024-10-26"])
Q = timedelta(minutes=15)

# name: (lines above the data, a row from start, end and value, the meter, the unit)
LONG = {
    "austria, ends": (
        "Messzeitpunkt;Verbrauch (kWh);Qualität;",
        lambda s, e, v: f"{e:%d.%m.%Y %H:%M};{comma(v)};G;",
        "meter",
        "kWh",
    ),
    "ends by the wall clock": (
        "Zeit;kWh",
        lambda s, e, v: f"{s.replace(tzinfo=None) + Q:%d.%m.%y %H:%M};{comma(v)}",
        "meter",
        "kWh",
    ),
    "austria, details above": (
        "Kundennummer;1234567\nBeginn;16.11.2023\nEnde;17.11.2023\n\nDatum;Zeit;kWh;Status",
        lambda s, e, v: f"{s:%d.%m.%Y;%H:%M:%S};{comma(v)};gültig",
        "meter",
        "kWh",
    ),
    "austria, energy and power": (
        "Datum;kWh;kW;Status",
        lambda s, e, v: f"{s:%d.%m.%Y %H:%M};{comma(v)};{comma(4 * v)};VALID",
        "meter",
        "kWh",
    ),
    "austria, from and to": (
        "Datum;Zeit von;Zeit bis;AT0010000 - Verbrauch [kWh];;",
        lambda s, e, v: f"{s:%d.%m.%Y;%H:%M:%S};{e:%H:%M:%S};{comma(v)};;",
        "meter",
        "kWh",
    ),
    "unit above the header": (
        "Strom - Wirkenergie (kWh);;\nkWh;;\nDATE_FROM;DATE_TO;VALUE",
        lambda s, e, v: f"{s:%d.%m.%Y %H:%M};{e - timedelta(minutes=1):%d.%m.%Y %H:%M};{comma(v)}",
        "meter",
        "kWh",
    ),
    "france": (
        "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Unite\n"
        "1234;Courbe de charge;01/01/2024;31/12/2024;W\nHorodate;Valeur",
        lambda s, e, v: f"{e.isoformat()};{v}",
        "meter",
        "W",
    ),
    "france, long": (
        "Identifiant PRM;Date de début;Date de fin;Grandeur physique;Grandeur métier;"
        "Unité;Horodate;Valeur;Pas;Indice de vraisemblance",
        lambda s, e, v: (
            f"30000000000001;2024-01-01 00:00:00;2024-12-31 00:00:00;PA;CONS;W;{e:%Y-%m-%d %H:%M:%S};{v};PT15M;0"
        ),
        "30000000000001",
        "W",
    ),
    "britain": (
        "Consumption (kwh), Estimated Cost Inc. Tax (p), Start, End",
        lambda s, e, v: f"{v}, {v * 25:.2f}, {s.isoformat()}, {e.isoformat()}",
        "meter",
        "kWh",
    ),
    "britain, UTC": (
        "timestamp (UTC),energyConsumption (kWh)",
        lambda s, e, v: f"{s.astimezone(UTC):%Y-%m-%d %H:%M},{v}",
        "meter",
        "kWh",
    ),
    "ireland": (
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        lambda s, e, v: f"10001234567,000031,{v},Active Import Interval (kW),{e:%d-%m-%Y %H:%M}",
        "10001234567",
        "kW",
    ),
    "california": (
        'Name,A CUSTOMER\nAddress,"1 MAIN ST, TOWN CA"\nAccount Number,123\n\n'
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES",
        lambda s, e, v: (
            f"Electric usage,{s:%Y-%m-%d,%H:%M},{e - timedelta(minutes=1):%H:%M},{v},kWh,${v / 4:.2f},"
        ),
        "meter",
        "kWh",
    ),
    "twelve hours": (
        "Meter Number,Date,Start Time,Duration,Consumption",
        lambda s, e, v: f'"0555","{s.month}/{s.day}/{s.year}","{s:%I:%M %p}","15","{v}"',
        "0555",
        None,
    ),
    "range in words": (
        "Energy consumption time period,Usage(Real energy in kilowatt-hours),Reading quality",
        lambda s, e, v: f"{s:%Y-%m-%d %H:%M:%S}\xa0to {e:%Y-%m-%d %H:%M:%S},{v},",
        "meter",
        "kWh",
    ),
    "named months": (
        "Interval start,kWh",
        lambda s, e, v: f'"{s:%a, %b %d, %Y %I:%M %p}",{v}',
        "meter",
        "kWh",
    ),
    "norway": (
        "Fra;Til;KWH 15 Forbruk;Kvalitet",
        lambda s, e, v: f"{s:%d.%m.%Y %H:%M};{e:%d.%m.%Y %H:%M};{comma(v)};Avlest",
        "meter",
        "kWh",
    ),
    "denmark": (
        "MålepunktsID;Fra_dato;Til_dato;Mængde;Måleenhed;Kvalitet",
        lambda s, e, v: f"571313100000000001;{s:%d-%m-%Y %H.%M.%S};{e:%d-%m-%Y %H.%M.%S};{comma(v)};KWH;Målt",
        "571313100000000001",
        "kWh",
    ),
    "finland": (
        "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;Määrä;Laatu",
        lambda s, e, v: (
            f"643000000000000001;8716867000030;PT15M;kWh;BN01;{s.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ};{comma(v)};OK"
        ),
        "643000000000000001",
        "kWh",
    ),
    "range of times": (
        "Datum;Zeitraum;Wert in kWh",
        lambda s, e, v: f"{s:%d.%m.%Y;%H:%M}-{e:%H:%M};{comma(v)}",
        "meter",
        "kWh",
    ),
    "range after a date": (
        "Periode,kWh",
        lambda s, e, v: f"{s:%Y-%m-%d %H:%M}-{e:%H:%M},{v}",
        "meter",
        "kWh",
    ),
    "zone names": (
        "MTU (CET/CEST),Area,Actual Total Load (MW),Day-ahead Total Load Forecast (MW)",
        lambda s, e, v: f"{s:%d/%m/%Y %H:%M (%Z)} - {e:%d/%m/%Y %H:%M (%Z)},BZN|DE,{v},1.5",
        "BZN|DE",
        "MW",
    ),
    "time first": ("time,kWh", lambda s, e, v: f"{s:%H:%M %d/%m/%Y},{v}", "meter", "kWh"),
    "a column of offsets": (
        "Time Stamp,Time Zone,Load",
        lambda s, e, v: f"{s.astimezone(ZoneInfo('Europe/London')):%m/%d/%Y %H:%M:%S,%Z},{v}",
        "meter",
        None,
    ),
    "day and night": (
        "Objekto nr;Zeit;HT;NT",
        lambda s, e, v: f"1234567;{s:%Y.%m.%d %H:%M};" + (f"{comma(v)};" if s.hour > 6 else f";{comma(v)}"),
        "meter",
        None,
    ),
    "24:00": (
        "Date,Time,kWh",
        lambda s, e, v: f"{s:%Y/%m/%d},{e:%H:%M},{v}".replace(",00:00", ",24:00"),
        "meter",
        "kWh",
    ),
    "00:00 for 24:00": (
        "date,Usage_kWh,NSM,Day_of_week",
        lambda s, e, v: f"{s:%d/%m/%Y} {e:%H:%M},{v},{e.hour * 3600},{s:%A}",
        "meter",
        "kWh",
    ),
    "23:59 for 24:00": (
        "Data;Pobór [kWh]",
        lambda s, e, v: f"{s:%Y-%m-%d} {e:%H:%M};{comma(v)}".replace(" 00:00", " 23:59"),
        "meter",
        "kWh",
    ),
    "unix time": ("ts,power_w", lambda s, e, v: f"{s.timestamp() * 1000:.0f},{v}", "meter", "W"),
    "digits": ("DATE,TIME,KWH", lambda s, e, v: f"{s:%Y%m%d},{s.hour * 100 + s.minute},{v}", "meter", "kWh"),
    "a column for each part": (
        "Year,Month,Day,Hour,Minute,Demand",
        lambda s, e, v: f"{s.year},{s.month},{s.day},{s.hour},{s.minute},{v}",
        "meter",
        None,
    ),
    "units in cells": ("Time\tGrid", lambda s, e, v: f"{s:%Y-%m-%d %H:%M:%S}\t{v} kW", "meter", "kW"),
    "no header": ("", lambda s, e, v: f"{s:%Y-%m-%d %H:%M},{v}", "meter", None),
    "row numbers": (
        ",ds,y",
        lambda s, e, v: f"{int(s.timestamp()) // 900},{s:%Y-%m-%d %H:%M},{v}",
        "meter",
        None,
    ),
    "ukraine": (
        "Дата;Час;Споживання, кВт·год",
        lambda s, e, v: f"{s:%d.%m.%Y;%H:%M};{comma(v)}",
        "meter",
        "kWh",
    ),
}


@DAYS
@pytest.mark.parametrize("portal", LONG)
def test_a_row_per_interval(tmp_path, portal, first_day):
    header, row, meter, unit = LONG[portal]
    readings = stretch(first_day, days=2, minutes=15)
    path = write(tmp_path, header, [row(*reading) for reading in readings])
    file = opened(path, timezone=BERLIN)
    assert (by_meter(file), file.unit, file.step) == ({meter: expected(readings)}, unit, 900)


@DAYS
@pytest.mark.parametrize(
    "portal", ["austria, ends", "ends by the wall clock", "ireland", "norway", "britain", "00:00 for 24:00"]
)
def test_newest_first(tmp_path, portal, first_day):
    header, row, meter, _ = LONG[portal]
    readings = stretch(first_day, minutes=15)
    path = write(tmp_path, header, [row(*reading) for reading in reversed(readings)])
    assert read(path, timezone=BERLIN) == {meter: expected(readings)}


@DAYS
@pytest.mark.parametrize("minutes", [60, 30, 15])
@pytest.mark.parametrize("first", [0, 1])
def test_intervals_counted_from_midnight(tmp_path, first_day, minutes, first):
    readings = stretch(first_day, days=3, minutes=minutes)
    rows = [
        f"{day:%d/%m/%Y};{n};{comma(v)}"
        for day, own in days_of(readings)
        for n, (_, _, v) in enumerate(own, first)
    ]
    assert read(write(tmp_path, "Fecha;Hora;AE_kWh", rows), timezone=BERLIN) == {"meter": expected(readings)}


@DAYS
@pytest.mark.parametrize(
    "hour", [lambda s: s.hour + 1, lambda s: f"{s.hour + 1:02}:00", lambda s: f"{s.hour:02}-{s.hour + 1:02}"]
)
def test_hours_named_by_the_clock(tmp_path, first_day, hour):
    readings = stretch(first_day, days=3)
    rows = [f"{s:%m/%d/%Y},{hour(s)},{v}" for s, _, v in readings]
    assert read(write(tmp_path, "Date,Hour Ending,MW", rows), timezone=BERLIN) == {
        "meter": expected(readings)
    }


@DAYS
@pytest.mark.parametrize(
    "title",
    [
        lambda n: f"{n // 2:02}:{n % 2 * 30:02}",
        lambda n: f"{(n + 1) // 2 % 24}:{(n + 1) % 2 * 30:02}",
        lambda n: f"{n // 2:02}:{n % 2 * 30:02}-{(n + 1) // 2:02}:{(n + 1) % 2 * 30:02}",
        lambda n: f"HH{n + 1}",
        lambda n: f"kWh_{(n + 1) // 2:02}{(n + 1) % 2 * 30:02}",
        lambda n: f"{(n // 2 - 1) % 12 + 1}:{n % 2 * 30:02} {'AP'[n >= 24]}M",
    ],
)
def test_a_row_per_day(tmp_path, first_day, title):
    readings = stretch(first_day, days=3, minutes=30)
    header = "MPAN,Date," + ",".join(map(title, range(48)))
    rows = [
        f"1200012345678,{day:%d/%m/%Y}," + ",".join(str(v) for _, _, v in own)
        for day, own in days_of(readings)
    ]
    assert read(write(tmp_path, header, rows), timezone=BERLIN) == {"1200012345678": expected(readings)}


def test_a_row_per_day_with_a_total_and_a_hole_in_spring(tmp_path):
    readings = stretch("2024-03-30", days=3)
    rows = []
    for day, own in days_of(readings):
        values = {start.hour: value for start, _, value in own}
        rows.append(
            f"{day},{','.join(str(values.get(hour, '')) for hour in range(24))},{sum(values.values())}"
        )
    header = f"Date,{','.join(str(hour) for hour in range(1, 25))},Total"
    assert read(write(tmp_path, header, rows), timezone=BERLIN) == {"meter": expected(readings)}


@DAYS
def test_channels_as_rows_with_the_repeated_hour_interleaved(tmp_path, first_day):
    readings, ean = stretch(first_day, minutes=15), "541400000000000001"
    rows = [
        f'{s:%d/%m/%Y;%H:%M};="{ean}";{way} {"Dag" if 7 <= s.hour < 22 else "Nacht"};{comma(v * scale)};kWh'
        for s, _, v in sorted(readings, key=lambda reading: reading[0].replace(tzinfo=None))
        for way, scale in (("Afname", 3), ("Injectie", 1))
    ]
    path = write(tmp_path, "Van datum;Van tijdstip;EAN;Register;Volume;Eenheid", rows)
    assert read(path, timezone=BERLIN) == {
        f"{ean}:import": expected(readings, 3),
        f"{ean}:export": expected(readings),
    }
    assert read(path, timezone=BERLIN, net=True) == {ean: expected(readings, 2)}


@DAYS
@pytest.mark.parametrize(
    "header",
    [
        "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,Export T2 kWh",
        "Zeit,1-0:1.8.1,1-0:1.8.2,1-0:2.8.1,1-0:2.8.2",
    ],
)
def test_registers_as_columns(tmp_path, first_day, header):
    readings = stretch(first_day, minutes=15)
    totals = accumulate((value for _, _, value in readings), initial=0)
    stamps = [readings[0][0], *(end for _, end, _ in readings)]
    rows = [
        f"{s:%Y-%m-%d %H:%M},{800 + 2 * t:.3f},{90 + t:.3f},{40 + t:.3f},7.5"
        for s, t in zip(stamps, totals, strict=True)
    ]
    path = write(tmp_path, header, rows)
    assert read(path, timezone=BERLIN) == {"import": expected(readings, 3), "export": expected(readings)}
    assert read(path, timezone=BERLIN, net=True, meter_name="home") == {"home": expected(readings, 2)}


def test_a_register_beside_start_and_end_is_read_at_the_end(tmp_path):
    readings = stretch()
    totals = accumulate(value for _, _, value in readings)
    rows = [
        f"{s.isoformat()},{e.isoformat()},{500 + t:.3f}"
        for (s, e, _), t in zip(readings, totals, strict=True)
    ]
    assert read(write(tmp_path, "start,end,meter reading", rows)) == {"meter": expected(readings)[1:]}


def test_the_net_column_is_not_a_third_channel(tmp_path):
    readings = stretch()
    rows = [f"7,{s.isoformat()},{3 * v:.3f},{v},{2 * v}" for s, _, v in readings]
    path = write(tmp_path, "Meter Number,Start,Consumption,Generation,Net", rows)
    assert read(path) == {"7:import": expected(readings, 3), "7:export": expected(readings)}


def test_a_total_is_not_added_to_its_own_tariffs(tmp_path):
    readings = stretch()
    header = "Beginn;Zählerstand Gesamt;Verbrauch Gesamt - 1.8.0;Verbrauch HT - 1.8.1;Verbrauch NT - 1.8.2"
    rows = [f"{s.isoformat()};{900 + n};{2 * v};{v};{v}" for n, (s, _, v) in enumerate(readings)]
    assert read(write(tmp_path, header, rows)) == {"meter": expected(readings, 2)}


def test_a_home_automation_history_is_brought_to_a_grid(tmp_path):
    start = stretch()[0][0].astimezone(UTC)
    seconds = [hour * 3600 + (hour * 37 % 120 - 60) for hour in range(50)]
    rows = [
        f"sensor.grid,{5000 + second / 3600 * 2},{start + timedelta(0, second):%Y-%m-%dT%H:%M:%S.000Z}"
        for second in seconds
    ]
    rows.insert(9, f"sensor.grid,unavailable,{start + timedelta(0, seconds[8] + 5):%Y-%m-%dT%H:%M:%S.000Z}")
    found = read(write(tmp_path, "entity_id,state,last_changed", rows))["sensor.grid"]
    assert found[:48] == [(start.timestamp() + hour * 3600, 2.0) for hour in range(48)]


@pytest.mark.parametrize(
    "titles",
    [
        ("Power House", "Library", "Gym"),
        ("1001", "1002", "1003"),
        ("T1", "T2", "T3"),
        ("Meter 1", "Meter 2", "Meter 3"),
        ("Plant", "Office", "Site"),
        ("Main load", "Peak Tower", "Holiday Inn"),
        ("North", "South", "Total"),
        ("Solar production", "Hall", "Yard"),
    ],
)
def test_a_column_per_meter(tmp_path, titles):
    readings = stretch()
    rows = [f"{s.isoformat()},{v * 1000:.0f},{v * 2},{v * 3},4.5" for s, _, v in readings]
    found = read(write(tmp_path, f"timestamp,{','.join(titles)},temperature", rows))
    assert found == {
        title: expected(readings, scale) for title, scale in zip(titles, (1000, 2, 3), strict=True)
    }


def test_a_meter_that_begins_far_down_its_column(tmp_path):
    readings = stretch(days=25, minutes=15)
    rows = [f"{s.isoformat()},{v},{v if n > 2200 else ''}" for n, (s, _, v) in enumerate(readings)]
    assert read(write(tmp_path, "time,old,new", rows)) == {
        "old": expected(readings),
        "new": expected(readings)[2201:],
    }


def test_meters_told_apart_by_a_column_of_any_name(tmp_path):
    readings = stretch()
    rows = [
        f"{s.isoformat()},{place},{v * scale}"
        for s, _, v in readings
        for place, scale in (("Ost", 1), ("West", 2))
    ]
    assert read(write(tmp_path, "time,Halle,kW", rows)) == {
        "Ost": expected(readings),
        "West": expected(readings, 2),
    }


def test_daily_totals_gas_and_reactive_rows_are_left_out_and_reported(tmp_path):
    readings = stretch()
    rows = [
        f"{s.isoformat()},{e.isoformat()},{v},{unit}"
        for s, e, v in readings
        for unit in ("kWh", "kvarh", "m³")
    ]
    rows.insert(0, f"{readings[0][0].isoformat()},{readings[23][1].isoformat()},99,kWh")
    file = opened(write(tmp_path, "BeginDate,EndDate,Value,Unit", rows))
    assert [row.value for row in file] == [value for _, _, value in readings]
    assert sorted(entry.count for entry in file.skipped.values()) == [1, 48, 48]


def test_ends_through_a_change_of_step(tmp_path):
    readings = stretch("2024-01-13", minutes=30) + stretch("2024-01-15", minutes=15)
    path = write(tmp_path, "Horodate;Valeur", [f"{e.isoformat()};{v}" for _, e, v in readings])
    assert read(path) == {"meter": expected(readings)}
