"""Files that hold one quantity twice, in parts, in several tables, or beside another commodity."""

from datetime import timedelta
from itertools import accumulate

import pytest

from tests.connectors.files.support import (
    BERLIN,
    by_meter,
    days_of,
    expected,
    opened,
    read,
    refused,
    stretch,
    write,
)

HOURS = stretch()
QUARTERS = stretch(minutes=15)
WHOLE = {"meter": expected(QUARTERS)}
AT = "%Y-%m-%d %H:%M"


def summed(readings, count):
    """The same load at a step `count` times as long."""
    runs = [readings[first : first + count] for first in range(0, len(readings), count)]
    return [(run[0][0], run[-1][1], round(sum(value for _, _, value in run), 6)) for run in runs]


def with_register(readings, scale=1):
    """(start, end, value, the register at the end)."""
    totals = accumulate(value for _, _, value in readings)
    return [
        (*reading, round(5000 + total * scale, 3)) for reading, total in zip(readings, totals, strict=True)
    ]


@pytest.mark.parametrize("first_day", ["2024-03-30", "2024-10-26"])
@pytest.mark.parametrize("titles", ["Zählerstand,Verbrauch", "Total (kWh),Delta (kWh)", "Stan,Zużycie"])
def test_a_register_shows_that_stamps_are_ends_and_that_blanks_are_zero(tmp_path, titles, first_day):
    readings = [(s, e, v * (not 10 <= s.hour < 14)) for s, e, v in stretch(first_day, minutes=15)]
    rows = [f"{e:{AT}},{total},{v or ''}" for _, e, v, total in with_register(readings)]
    path = write(tmp_path, f"Zeit,{titles}", f"{readings[0][0]:{AT}},5000,", rows)
    assert list(read(path, timezone=BERLIN).values()) == [expected(readings)]


def test_a_register_settles_the_stamps_of_part_of_a_day(tmp_path):
    part = with_register(QUARTERS)[7:150]
    at_end = [f"{e.isoformat()},{v},{total}" for _, e, v, total in part]
    at_start = [f"{s.isoformat()},{v},{total - v:.3f}" for s, _, v, total in part]
    for rows in (at_end, at_start):
        assert read(write(tmp_path, "time,kWh,Register", rows)) == {"meter": expected(QUARTERS[7:150])}


@pytest.mark.parametrize("scale", [0.5, 1.2, 4])
def test_use_that_disagrees_with_its_register_stops(tmp_path, scale):
    rows = [f"{s.isoformat()},{v},{total}" for s, _, v, total in with_register(HOURS, scale)]
    path = write(tmp_path, "start,Usage (kWh),Register (kWh)", rows)
    refused(path, "'Usage.*sums to.*'Register.*--value-column.*--no-checks")
    assert read(path, value_columns=("Usage",)) == read(path, checks=False) == {"meter": expected(HOURS)}
    assert any(line.startswith("warning:") for line in opened(path, checks=False).describe())
    assert (
        len(read(path, value_columns=("Register",))["meter"])
        == len(read(path, cumulative=True)["meter"])
        == 47
    )


def test_use_for_a_small_part_of_the_registers_span_stops(tmp_path):
    rows = with_register(stretch(days=6))
    rows = [f"{s.isoformat()},{v if n > 100 else ''},{total}" for n, (s, _, v, total) in enumerate(rows)]
    assert len(read(write(tmp_path, "start,Usage,Register", rows))["meter"]) == 143
    rows = [row if n % 24 == 0 else row.rpartition(",")[0] for n, row in enumerate(rows)]
    refused(write(tmp_path, "start,Usage,Register", rows), "covers 3 days that .* does not.*--value-column")


def test_each_direction_is_held_against_its_own_register(tmp_path):
    out = [(s, e, round(1 - v, 3)) for s, e, v in HOURS]
    rows = [
        f"{s.isoformat()},{total},{other_total},{v},{other}"
        for (s, _, v, total), (*_, other, other_total) in zip(
            with_register(HOURS), with_register(out), strict=True
        )
    ]
    path = write(tmp_path, "start,Zählerstand Bezug,Zählerstand Einspeisung,Bezug,Einspeisung", rows)
    assert read(path) == {"import": expected(HOURS), "export": expected(out)}


@pytest.mark.parametrize("titles", ["Usage,Usage", "Hourly kWh,Quarter kWh", "Load 60 min,Load 15 min"])
def test_of_two_steps_the_finer_is_read(tmp_path, titles):
    hourly = {s: v for s, _, v in summed(QUARTERS, 4)}
    rows = [f"{s.isoformat()},{hourly.get(s, '-')},{v}" for s, _, v in QUARTERS]
    path = write(tmp_path, f"start,{titles}", rows)
    assert read(path) == WHOLE
    coarse = opened(path, value_columns=("2",))
    assert (by_meter(coarse), coarse.step) == ({"meter": expected(summed(QUARTERS, 4))}, 3600)


@pytest.mark.parametrize(
    ("title", "cell"),
    [("end", lambda s, e: e.isoformat()), ("Resolution", lambda s, e: f"PT{(e - s).seconds // 60}M")],
)
def test_two_steps_in_one_column(tmp_path, title, cell):
    rows = [f"{s.isoformat()},{cell(s, e)},{v}" for s, e, v in sorted(QUARTERS + summed(QUARTERS, 4))]
    assert read(write(tmp_path, f"start,{title},kWh", rows)) == WHOLE


def test_meters_at_different_steps_are_not_one(tmp_path):
    rows = [f"{s.isoformat()},{'' if s.minute else s.hour % 5 + 1},{v}" for s, _, v in QUARTERS]
    assert set(read(write(tmp_path, "start,Hall,Yard", rows))) == {"Hall", "Yard"}


def test_the_same_energy_in_two_units_or_with_its_shares_is_one_meter(tmp_path):
    rows = [f"{s.isoformat()},{v},{v * 1000:.0f}" for s, _, v in QUARTERS]
    assert read(write(tmp_path, "start,Consumption (kWh),Consumption (Wh)", rows)) == WHOLE
    rows = [f"{s.isoformat()},{v},{v * 0.7:.4f},{v * 0.3:.4f}" for s, _, v in QUARTERS]
    assert (
        read(write(tmp_path, "start,Verbrauch (kWh),Restnetzbezug (kWh),Eigendeckung (kWh)", rows)) == WHOLE
    )


@pytest.mark.parametrize(
    "titles",
    [
        "Electricity 1 (Low Tariff),Electricity 2 (Normal Tariff),Electricity 1 Returned (Low Tariff),"
        "Electricity 2 Returned (Normal Tariff),Gas",
        "electricity1,electricity2,electricity1_returned,electricity2_returned,gas",
        "Levering 1,Levering 2,Teruglevering 1,Teruglevering 2,Gasverbruik",
        "Bezug HT,Bezug NT,Einspeisung HT,Einspeisung NT,Fernwärme (kWh)",
    ],
)
def test_tariffs_take_turns_and_add_up(tmp_path, titles):
    def turns(start, value):
        return f"{value},0" if 7 <= start.hour < 23 else f"0,{value}"

    rows = [f"{s.isoformat()},{turns(s, 2 * v)},{turns(s, v)},0.3" for s, _, v in HOURS]
    assert read(write(tmp_path, f"start,{titles}", rows)) == {
        "import": expected(HOURS, 2),
        "export": expected(HOURS),
    }


def test_a_missing_tariff_beside_an_idle_one_is_no_zero(tmp_path):
    rows = [
        f"{s.isoformat()},{v * (s.hour < 12) if n != 3 else ''},{v * (s.hour >= 12)}"
        for n, (s, _, v) in enumerate(HOURS)
    ]
    assert read(write(tmp_path, "start,HT,NT", rows)) == {"meter": expected(HOURS[:3] + HOURS[4:])}


@pytest.mark.parametrize("total", ["", "Total"])
@pytest.mark.parametrize(
    "title", ["L{n}", "Power L{n} (W)", "Phase {x}", "Active energy Wh ({x})", "{low}_total_act_energy"]
)
def test_phases_add_up_or_yield_to_their_total(tmp_path, title, total):
    titles = [title.format(n=n, x=x, low=x.lower()) for n, x in enumerate("ABC", 1)]
    rows = [f"{s.isoformat()},{v},{2 * v},{3 * v:.3f},{f'{6 * v:.3f}' if total else ''}" for s, _, v in HOURS]
    unit = " (W)" if "(W)" in title else " (Wh)" if "Wh" in title else ""
    assert read(write(tmp_path, f"start,{','.join(titles)},{total and total + unit}", rows)) == {
        "meter": expected(HOURS, 6)
    }


@pytest.mark.parametrize(
    "titles",
    ["T1,T2", "L1,L2", "T1 (kW),T2 (kW)", "Usage 1,Usage 2", "Load A,Load B", "EV charge (kW),Hall (kW)"],
)
def test_meters_that_look_like_parts_stay_apart(tmp_path, titles):
    rows = [f"{s.isoformat()},{v},{2 * v}" for s, _, v in HOURS]
    assert list(read(write(tmp_path, f"start,{titles}", rows)).values()) == [
        expected(HOURS),
        expected(HOURS, 2),
    ]


@pytest.mark.parametrize(
    ("labels", "scale"), [(("HT", "NT"), 3), (("Phase 1", "Phase 2"), 3), (("Electricity", "Gas"), 1)]
)
def test_parts_and_other_commodities_in_rows(tmp_path, labels, scale):
    rows = [f"{s.isoformat()},{label},{v * n}" for s, _, v in HOURS for n, label in enumerate(labels, 1)]
    assert read(write(tmp_path, "start,Kind,kWh", rows)) == {"meter": expected(HOURS, scale)}


def test_a_homes_sensors_are_its_tariffs_gas_and_temperature(tmp_path):
    readings = [(HOURS[0][0], HOURS[0][0], 0), *HOURS]
    rows = [
        f"sensor.{name},{total},{e.isoformat()}"
        for name in ("grid_tariff_1", "grid_tariff_2", "gas_meter", "outside_temperature")
        for _, e, _, total in with_register(readings)
    ]
    assert read(write(tmp_path, "entity_id,state,last_changed", rows)) == {"sensor.grid": expected(HOURS, 2)}


def test_columns_that_take_turns_under_a_total_are_tariffs_in_any_language(tmp_path):
    def meters(titles, first, second):
        rows = [
            f"{s.isoformat()},{v * first(s)},{v * second(s)},{v * (first(s) + second(s))}"
            for s, _, v in HOURS
        ]
        return read(write(tmp_path, f"start,{titles},Total", rows))

    def by_day(start):
        return 9 <= start.hour < 16

    assert meters("Päivä,Yö", by_day, lambda start: not by_day(start)) == {"meter": expected(HOURS)}
    assert list(meters("T1,T2", by_day, lambda start: not by_day(start))) == ["T1", "T2", "Total"]
    assert list(meters("East roof,West roof", by_day, by_day)) == ["East roof", "West roof", "Total"]


def test_parts_that_exceed_their_total_stop(tmp_path):
    rows = [f"{s.isoformat()},{v},{v},{v}" for s, _, v in HOURS]
    refused(write(tmp_path, "start,Bezug HT,Bezug NT,Bezug Gesamt", rows), "but its parts.*--value-column")


def test_registers_are_read_whether_their_titles_say_so_or_not(tmp_path):
    rows = [f"{e.isoformat()}" + f",{total}" * 4 for _, e, _, total in with_register(HOURS)]
    path = write(tmp_path, "Datum,StandNormaal,StandDal,TerugleveringNormaal,TerugleveringDal", rows)
    assert read(path) == {"import": expected(HOURS[1:], 2), "export": expected(HOURS[1:], 2)}


def test_running_sums_and_daily_totals_of_the_load_change_nothing(tmp_path):
    rows = [
        f"{s.isoformat()},{v},{total - 5000:.3f},{summed(own, 96)[0][2]},{v * 5:.3f}"
        for _, own in days_of(QUARTERS)
        for s, _, v, total in with_register(own)
    ]
    assert (
        read(write(tmp_path, "time,Energy (kWh),Cumulative kWh,Daily total (kWh),Apparent (kVA)", rows))
        == WHOLE
    )
    parts = [
        part for day, own in days_of(QUARTERS) for part in (block(own), f"{day},{summed(own, 96)[0][2]}")
    ]
    assert read(write(tmp_path, "time,kWh", *parts), timezone=BERLIN) == WHOLE


def block(readings, scale=1):
    return [f"{s:{AT}},{v * scale:.3f}" for s, _, v in readings]


@pytest.mark.parametrize(
    ("delivered", "received"),
    [
        ("Time,Delivered (kWh)", "Time,Received (kWh)"),
        ("Consumption\nTime,kWh", "Feed-in\nTime,kWh"),
    ],
)
def test_tables_one_under_another_day_by_day(tmp_path, delivered, received):
    parts = ["Usage report", "1 Example Road"]
    for day, own in days_of(HOURS):
        for header, scale in ((delivered, 3), (received, 1)):
            parts += [
                "",
                f"Data for {day}",
                header,
                block(own, scale),
                f"Total,{scale * summed(own, 24)[0][2]:.3f}",
            ]
    path = write(tmp_path, *parts)
    assert read(path, timezone=BERLIN) == {"import": expected(HOURS, 3), "export": expected(HOURS)}
    assert read(path, timezone=BERLIN, net=True) == {"meter": expected(HOURS, 2)}
    name = "Received" if "Received" in received else "feed-in"
    assert read(path, timezone=BERLIN, value_columns=(name,)) == {"meter": expected(HOURS)}


@pytest.mark.parametrize(
    ("headings", "meters"),
    [
        (("Hall", "Yard"), {"Hall": 1, "Yard": 2}),
        (("Phase A", "Phase B", "Phase C"), {"meter": 6}),
        (("Phase A", "Phase B", "Total"), {"meter": 3}),
        (("Electricity", "Gas"), {"meter": 1}),
    ],
)
def test_headings_tell_tables_apart(tmp_path, headings, meters):
    parts = [part for n, heading in enumerate(headings, 1) for part in (heading, "Time,kWh", block(HOURS, n))]
    assert read(write(tmp_path, *parts), timezone=BERLIN) == {
        name: expected(HOURS, n) for name, n in meters.items()
    }


def test_pages_and_periods_are_one_table(tmp_path):
    path = write(
        tmp_path, "Page 1", "Time,kWh", block(HOURS[:30]), "Continued", "Time,kWh", block(HOURS[30:])
    )
    assert read(path, timezone=BERLIN) == {"meter": expected(HOURS)}
    later = stretch("2024-03-15", minutes=15)
    path = write(tmp_path, "Time,Usage (kWh)", block(HOURS), "", "Start,Consumption (kWh)", block(later))
    assert read(path, timezone=BERLIN) == {"meter": expected(HOURS + later)}


@pytest.mark.parametrize("summary_first", [True, False])
def test_a_table_of_days_or_of_prices_is_passed_over(tmp_path, summary_first):
    readings = stretch(days=6)
    days = ["Meter,Day,Total (kWh)", *(f"7,{s:%Y-%m-%d},{v}" for s, _, v in summed(readings, 24))]
    hours = ["Meter,Time,Usage (kWh)", *(f"7,{row}" for row in block(readings))]
    prices = ["Time,Price (EUR)", *block(readings, 2)]
    file = opened(
        write(tmp_path, *([days, hours] if summary_first else [hours, days]), prices), timezone=BERLIN
    )
    assert by_meter(file) == {"7": expected(readings)}
    assert all(title in "\n".join(file.describe()) for title in ("Total (kWh)", "Price (EUR)"))


def side_by_side(left, right, width):
    left = left + ["," * width] * (len(right) - len(left))
    return [f"{one},{other}" for one, other in zip(left, right, strict=True)]


def test_days_beside_their_quarter_hours(tmp_path):
    days, quarters = (
        [f"{s:{AT}},{e:{AT}},{v}," for s, e, v in own] for own in (summed(QUARTERS, 96), QUARTERS)
    )
    path = write(tmp_path, "FROM,TO,VALUE,,FROM,TO,VALUE,", side_by_side(days, quarters, 3))
    assert read(path, timezone=BERLIN) == read(path, timezone=BERLIN, value_columns=("7",)) == WHOLE
    assert read(path, timezone=BERLIN, value_columns=("3",)) == {"meter": expected(summed(QUARTERS, 96))}
    refused(path, "names no single column", timezone=BERLIN, value_columns=("VALUE",))


def test_a_named_column_is_read_with_its_own_tables_stamps(tmp_path):
    later = [(s + timedelta(3), e, v) for s, e, v in QUARTERS]
    path = write(tmp_path, "Time,Hall,Time,Yard", side_by_side(block(HOURS), block(later), 1))
    assert read(path, timezone=BERLIN) == {"Hall": expected(HOURS), "Yard": expected(later)}
    for times in ((), ("1",)):
        assert read(path, timezone=BERLIN, value_columns=("Yard",), time_columns=times) == {
            "Yard": expected(later)
        }


DAYS = stretch(days=4)


@pytest.mark.parametrize("titles", ["VT (kWh),MT (kWh)", "Päiväsähkö,Yösähkö"])
def test_columns_that_take_turns_by_the_clock_are_tariffs_in_any_language(tmp_path, titles):
    rows = [f"{s.isoformat()},{v * (s.hour > 6)},{v * (s.hour <= 6)}" for s, _, v in DAYS]
    file = opened(write(tmp_path, f"start,{titles}", rows))
    assert by_meter(file) == {"meter": expected(DAYS)}
    assert "take turns by the clock" in file.describe()[-1]
    assert len(read(write(tmp_path, f"start,{titles}", rows), value_columns=("2", "3"))) == 2
    assert len(read(write(tmp_path, "start,T1,T2", rows))) == 2
    rows = [f"{row},{v}" for row, (_, _, v) in zip(rows, DAYS, strict=True)]
    assert read(write(tmp_path, "start,Päivä (kWh),Yö (kWh),Kulutus (kWh)", rows)) == {
        "meter": expected(DAYS)
    }


def test_columns_that_take_turns_at_any_time_are_not_added_up(tmp_path):
    rows = [f"{s.isoformat()},{v * (n % 11 < 4)},{v * (n % 11 >= 4)}" for n, (s, _, v) in enumerate(DAYS)]
    assert set(read(write(tmp_path, "start,Vételezés,Betáplálás", rows))) == {"Vételezés", "Betáplálás"}


@pytest.mark.parametrize("title", ["Register", "Zone"])
def test_labels_that_take_turns_by_the_clock_are_tariffs(tmp_path, title):
    rows = [f"{s.isoformat()},{'Standard' if s.hour > 6 else 'Economy'},{v}" for s, _, v in DAYS]
    assert read(write(tmp_path, f"start,{title},kWh", rows)) == {"meter": expected(DAYS)}


@pytest.mark.parametrize(
    "titles",
    [
        "Phase R,Phase S,Phase T",
        "kWh Ph1,kWh Ph2,kWh Ph3",
        "A phase,B phase,C phase",
        "Red phase,Yellow phase,Blue phase",
        "Active power A,Active power B,Active power C",
        "P_L1 (W),P_L2 (W),P_L3 (W),U_L1",
    ],
)
def test_phases_in_other_spellings(tmp_path, titles):
    volts = ",230" * titles.endswith("U_L1")
    rows = [f"{s.isoformat()},{v},{2 * v},{3 * v:.3f}{volts}" for s, _, v in HOURS]
    assert read(write(tmp_path, f"start,{titles}", rows)) == {"meter": expected(HOURS, 6)}


@pytest.mark.parametrize(
    ("title", "labels", "meters"),
    [
        ("Phase", "ABC", {"meter": 6}),
        ("Meter", ("Electricity", "Water"), {"Electricity": 1}),
        ("Channel", ("Energy", "Voltage", "Temperature"), {"meter": 1}),
        ("Unit", ("kWh", "V", "EUR"), {"meter": 1}),
    ],
)
def test_rows_of_phases_and_of_other_quantities_are_no_meters(tmp_path, title, labels, meters):
    rows = [f"{s.isoformat()},{label},{v * n:.3f}" for s, _, v in HOURS for n, label in enumerate(labels, 1)]
    found = read(write(tmp_path, f"start,{title},Value", rows))
    assert found == {name: expected(HOURS, n) for name, n in meters.items()}


def test_a_water_heater_is_electric_and_a_column_under_gas_is_not(tmp_path):
    rows = [f"{s.isoformat()},{v},{2 * v}" for s, _, v in HOURS]
    found = read(write(tmp_path, "start,Kitchen (kWh),Water heater (kWh)", rows))
    assert found == {"Kitchen": expected(HOURS), "Water heater": expected(HOURS, 2)}
    path = write(tmp_path, ",Electricity,Gas", "start,Usage (kWh),Consumption (kWh)", rows)
    assert read(path) == {"meter": expected(HOURS)}


@pytest.mark.parametrize("titles", ["Avg kW,Usage", "Hourly kWh,15-min kWh"])
def test_the_energy_per_hour_beside_that_of_each_interval_is_no_meter(tmp_path, titles):
    rows = [f"{s.isoformat()},{4 * v},{v}" for s, _, v in QUARTERS]
    assert read(write(tmp_path, f"start,{titles}", rows)) == WHOLE


def test_a_plugs_energy_outranks_its_power(tmp_path):
    rows = [f"sensor.plug_energy,{total},{e.isoformat()}" for _, e, _, total in with_register(HOURS)]
    rows += [f"sensor.plug_power,{1000 * v},{s.isoformat()}" for s, _, v in HOURS]
    assert read(write(tmp_path, "entity_id,state,last_changed", rows)) == {
        "sensor.plug_energy": expected(HOURS[1:])
    }


def test_headings_tell_apart_tables_for_different_days_too(tmp_path):
    later = stretch("2024-03-15")

    def meters(upper, lower):
        path = write(tmp_path, upper, "Time,Usage", block(HOURS), lower, "Time,Usage", block(later))
        return list(read(path, timezone=BERLIN).values())

    assert meters("Meter: Hall", "Meter: Yard") == [expected(HOURS), expected(later)]
    assert meters("Electricity", "Gas") == [expected(HOURS)]
    assert meters("Meter readings, week 1", "Meter readings, week 2") == [expected(HOURS + later)]


def test_a_load_whose_unit_changes(tmp_path):
    rows = [f"{s.isoformat()},{f'{v} kW' if v > 0.8 else f'{1000 * v:.0f} W'}" for s, _, v in HOURS]
    assert read(write(tmp_path, "start,Power", rows)) == {"meter": expected(HOURS, 1000)}
    path = write(
        tmp_path, "Time,Usage (kWh)", block(HOURS), "Time,Usage (Wh)", block(stretch("2024-03-15"), 1000)
    )
    refused(path, "comes in Wh and in kWh.*--no-checks", timezone=BERLIN)
