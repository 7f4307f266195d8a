"""Clocks and words that mislead, and the totals that a file gives of itself."""

from datetime import UTC, timedelta, timezone

import pytest

from tests.connectors.files.support import BERLIN, days_of, expected, opened, read, refused, stretch, write

HOURS = stretch()
ROWS = [f"{s.isoformat()},{v}" for s, _, v in HOURS]
TOTAL = sum(value for _, _, value in HOURS)


def warnings(file):
    return [line for line in file.describe() if line.startswith("warning:")]


@pytest.mark.parametrize(
    ("header", "row", "zone", "clock"),
    [
        (
            "REGION,SETTLEMENTDATE,TOTALDEMAND",
            lambda e, v: f"SA1,{e:%Y/%m/%d %H:%M},{v}",
            "Australia/Adelaide",
            10,
        ),
        (
            "regionid,interval_datetime,MW",
            lambda e, v: f"VIC1,{e:%d/%m/%Y %H:%M},{v}",
            "Australia/Melbourne",
            10,
        ),
        ("Time (AEST),kWh", lambda e, v: f"{e:%d/%m/%Y %H:%M},{v}", "Australia/Sydney", 10),
        (
            "Date,Hour,Ontario Demand",
            lambda e, v: f"{e - timedelta(0, 1):%Y-%m-%d},{e.hour or 24},{v}",
            "America/Toronto",
            -5,
        ),
    ],
)
@pytest.mark.parametrize("day", ["2024-01-13", "2024-07-13"])
def test_a_markets_clock_is_not_the_sites(tmp_path, header, row, zone, clock, day):
    readings = stretch(day, zone=f"Etc/GMT{-clock:+}")
    path = write(tmp_path, header, [row(e, v) for _, e, v in readings])
    assert list(read(path, timezone=zone).values()) == [expected(readings)]


def test_signs_of_another_clock_stop_or_warn(tmp_path):
    path = write(tmp_path, "start,kWh", [f"{s.astimezone(UTC):%Y-%m-%d %H:%M},{v}" for s, _, v in HOURS])
    refused(path, "whole days only if they are in UTC.*--file-timezone=UTC", timezone=BERLIN)
    assert read(path, timezone=BERLIN, file_timezone="UTC") == {"meter": expected(HOURS)}
    rows = [f"{s:%Y-%m-%d %H:%M},{v}" for s, _, v in stretch("2024-01-13")]
    path = write(tmp_path, "All hours are in EST", "start,MW", rows)
    refused(path, "--file-timezone=-05:00", timezone="America/Chicago")
    autumn = stretch("2024-10-26", days=3)
    for clock, count in ((autumn[0][0].tzinfo, 0), (timezone(timedelta(hours=1)), 1)):
        path = write(
            tmp_path, "start,kWh", [f"{s.astimezone(clock):%Y-%m-%d %H:%M},{v}" for s, _, v in autumn]
        )
        assert len(warnings(opened(path, timezone=BERLIN))) == count


@pytest.mark.parametrize(
    "stamp",
    [
        "keskiviikko {:%d.%m.%Y %H:%M}",
        "segunda-feira, {:%d/%m/%Y %H:%M}",
        "środa {:%d.%m.%Y;%H:%M}",
        "{:%Y/%m/%d(水) %H:%M}",
        "miércoles {:%d %B %Y %H:%M}",
    ],
)
def test_a_weekday_in_any_language(tmp_path, stamp):
    header = "Dzień;Czas;kWh" if ";" in stamp else "Aika;kWh"
    path = write(
        tmp_path, header, [f"{stamp.format(s)};{v:.4f}" for s, _, v in HOURS], "Total 14.03.2024 00:00;"
    )
    assert read(path, timezone=BERLIN) == {"meter": expected(HOURS)}


@pytest.mark.parametrize(
    "header",
    [
        "time,Energy Wh (A),Current (A)",
        "time,Current power (W),Voltage (V)",
        "time,Estimated consumption (kWh),Price (EUR/kWh)",
        "time,Validated kWh,Unit rate (p/kWh)",
        "Data do consumo,kWh,Max kWh",
    ],
)
def test_a_title_with_a_word_that_misleads(tmp_path, header):
    file = opened(write(tmp_path, header, [f"{row},7" for row in ROWS]))
    assert [(row.timestamp, row.value) for row in file] == [(start, value) for start, _, value in HOURS]
    assert f"not used:  {header.rpartition(',')[2]!r}: no load" in "\n".join(file.describe())


@pytest.mark.parametrize(
    "parts",
    [
        lambda total: ["start,kWh", ROWS, f"Total,{total:.2f}"],
        lambda total: [f"Total usage,{total:.2f}", "", "start,kWh", ROWS],
        lambda total: ["start,kWh", ROWS[:24], f"Sum,{total / 2:.2f}", ROWS[24:], f"Sum,{total / 2:.2f}"],
        lambda total: [
            f"Date,{','.join(map(str, range(1, 25)))},Total",
            [f"{day},{','.join(str(v) for _, _, v in own)},{total / 2:.2f}" for day, own in days_of(HOURS)],
        ],
    ],
)
def test_the_readings_must_agree_with_the_files_totals(tmp_path, parts):
    assert warnings(opened(write(tmp_path, *parts(TOTAL)), timezone=BERLIN)) == []
    assert "gives its total as" in warnings(opened(write(tmp_path, *parts(1.03 * TOTAL)), timezone=BERLIN))[0]
    path = write(tmp_path, *parts(1.5 * TOTAL))
    refused(path, "sums to 22.836, but the file gives its total as 34.*--no-checks", timezone=BERLIN)
    assert read(path, timezone=BERLIN, checks=False) == {"meter": expected(HOURS)}


def test_a_net_that_would_lose_most_rows_stops(tmp_path):
    rows = [f"{row},{0.1 if 10 <= s.hour < 14 else ''}" for row, (s, _, _) in zip(ROWS, HOURS, strict=True)]
    refused(
        write(tmp_path, "start,Import,Export", rows), "would lack .*a part of the sum is missing", net=True
    )


def test_load_that_stands_in_a_column_of_estimates_is_not_dropped_in_silence(tmp_path):
    def rows(measured):
        return [row + "," if n < measured else row.replace(",", ",,") for n, row in enumerate(ROWS)]

    assert "8 rows have no load" in warnings(opened(write(tmp_path, "start,kWh,Ersatzwert", rows(40))))[0]
    refused(
        write(tmp_path, "start,kWh,Ersatzwert", rows(20)),
        "28 rows have no load, but a number under 'Ersatzwert'",
    )


@pytest.mark.parametrize(
    ("above", "title", "cell", "clock"),
    [
        ("Timestamps in GMT", "time", "", "UTC"),
        ("Times are in Coordinated Universal Time", "time", "", "UTC"),
        ("", "time (Z)", "", "UTC"),
        ("Exported 2024-07-20 10:00 UTC", "time", "", BERLIN),
        ("Time zone: (UTC+01:00) Amsterdam", "time", "", BERLIN),
        ("", "time (UTC+1/UTC+2)", "", BERLIN),
        ("", "time (GMT/BST)", "", "Europe/London"),
        ("", "time", "CET", BERLIN),
    ],
)
def test_what_a_file_says_of_its_clock_in_summer(tmp_path, above, title, cell, clock):
    readings = stretch("2024-07-13", zone=clock)
    path = write(
        tmp_path, above, f"{title},kWh,tz", [f"{s:%Y-%m-%d %H:%M},{v},{cell}" for s, _, v in readings]
    )
    assert read(path, timezone=BERLIN) == {"meter": expected(readings)}


@pytest.mark.parametrize(("title", "after"), [("time (no DST)", ""), ("time", " CST")])
def test_standard_time_in_summer_stops(tmp_path, title, after):
    rows = [f"{s:%Y-%m-%d %H:%M}{after},{v}" for s, _, v in stretch("2024-07-13")]
    refused(write(tmp_path, f"{title},kWh", rows), "--file-timezone=-06:00", timezone="America/Chicago")


def test_the_hours_of_a_day_are_not_taken_for_meters(tmp_path):
    rows = [f"{s:%Y-%m-%d},{s.hour + 1},{v}" for s, _, v in HOURS]
    assert read(write(tmp_path, "Day,Hour (1-24),MW", rows), timezone=BERLIN) == {"meter": expected(HOURS)}
    path = write(tmp_path, "Day,Valanda,MW", rows)
    refused(path, "'Valanda' may number.*--time-column.*--meter-column", timezone=BERLIN)
    assert read(path, timezone=BERLIN, time_columns=("1", "2")) == {"meter": expected(HOURS)}


def test_twelve_hours_with_no_known_am_or_pm_stop(tmp_path):
    rows = [f"{s:%Y-%m-%d %I:%M,%p},{v}" for s, _, v in HOURS]
    refused(write(tmp_path, "timestamp,half,kWh", rows), "from 1 to 12 twice a day", timezone=BERLIN)


def test_a_load_with_a_doubtful_word_does_not_yield_to_just_any_column(tmp_path):
    path = write(tmp_path, "start,Estimated usage,Occupants", [f"{row},3" for row in ROWS])
    refused(path, "'Estimated usage', 'Occupants'.*--value-column")


def test_what_is_received_from_the_grid_is_import(tmp_path):
    path = write(tmp_path, "start,Received from grid,Delivered to grid", [f"{row},0" for row in ROWS])
    assert read(path)["import"] == expected(HOURS)


def test_repeated_stamps_and_another_commodity_are_warned_of(tmp_path):
    assert "the stamps of others" in warnings(opened(write(tmp_path, "start,kWh", ROWS, ROWS[-9:])))[0]
    path = write(tmp_path, "start,Volume,Unit", [f"{row},m³" for row in ROWS])
    assert "not electricity" in warnings(opened(path))[0]


def test_a_tariffs_total_is_not_that_of_the_day(tmp_path):
    header = f"Date,{','.join(map(str, range(1, 25)))},Total on-peak,Total off-peak"
    rows = [f"{day},{','.join(str(v) for _, _, v in own)},4,7" for day, own in days_of(HOURS)]
    assert read(write(tmp_path, header, rows), timezone=BERLIN) == {"meter": expected(HOURS)}


def test_the_use_of_other_years_and_homes_is_no_meter(tmp_path):
    header = "start,Neighborhood Center (kWh),Previous year (kWh),Similar homes (kWh)"
    assert read(write(tmp_path, header, [f"{row},1,2" for row in ROWS])) == {"meter": expected(HOURS)}
