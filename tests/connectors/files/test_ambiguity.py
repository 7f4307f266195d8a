"""Where a file can be read two ways, the reader stops and names the flag, and that flag settles it."""

from datetime import datetime, timedelta

import pytest

from tests.connectors.files.support import BERLIN, expected, opened, read, refused, stretch, write


def test_no_time_zone(tmp_path):
    path = write(tmp_path, "time,kWh", [f"{s:%Y-%m-%d %H:%M},{v}" for s, _, v in stretch()])
    refused(path, "--timezone")
    refused(path, "'Berlin' is no time zone", timezone="Berlin")
    assert opened(path, timezone="europe/berlin").timezone == BERLIN


def test_day_or_month_first(tmp_path):
    readings = stretch("2024-02-01", days=1)
    path = write(tmp_path, "time,kWh", [f"{s:%m/%d/%Y %H:%M},{v}" for s, _, v in readings])
    refused(path, "'02/01/2024'.*--dates dmy or --dates mdy", timezone=BERLIN)
    assert read(path, timezone=BERLIN, dates="mdy") == {"meter": expected(readings)}


@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "%d/%m/%Y", "%d/%m/%y", "%m-%d-%y", "%y/%m/%d", "%d-%b-%y"])
def test_a_run_of_days_settles_the_order(tmp_path, spelling):
    readings = stretch("2024-02-01", days=4)
    path = write(tmp_path, "time,kWh", [f"{s:{spelling} %H:%M},{v}" for s, _, v in readings])
    assert read(path, timezone=BERLIN) == {"meter": expected(readings)}


def test_twelve_days_could_be_twelve_months_but_two_years_could_not(tmp_path):
    rows = [f"01/{month:02}/{year},{month % 5}" for year in (2022, 2023) for month in range(1, 13)]
    refused(write(tmp_path, "date,kWh", rows[:12]), "--dates")
    assert [row.timestamp.month for row in opened(write(tmp_path, "date,kWh", rows))] == [*range(1, 13)] * 2


def test_starts_or_ends(tmp_path):
    readings = stretch()[7:30]
    path = write(tmp_path, "time,kWh", [f"{e.isoformat()},{v}" for _, e, v in readings])
    refused(path, "--stamps start or --stamps end")
    assert read(path, stamps="end") == {"meter": expected(readings)}


def test_canonical_stamps_are_starts_whatever_the_days_look_like(tmp_path):
    readings = stretch(days=3)[1:49]
    path = write(tmp_path, "meter_id,timestamp,value", [f"a,{s.isoformat()},{v}" for s, _, v in readings])
    assert read(path) == {"a": expected(readings)}


def test_which_column_is_the_load(tmp_path):
    readings = stretch()
    path = write(
        tmp_path, "meter,time,first,second", [f"a,{s.isoformat()},{v},{2 * v}" for s, _, v in readings]
    )
    refused(path, "'first'.*'second'.*--value-column")
    refused(path, "--value-column 'third' names no single column", value_columns=("third",))
    assert (
        read(path, value_columns=("SECOND",))
        == read(path, value_columns=("4",))
        == {"a": expected(readings, 2)}
    )


def test_two_measures_of_one_meter_are_not_two_meters(tmp_path):
    rows = [f"{s.isoformat()},{v},{4 * v}" for s, _, v in stretch()]
    refused(write(tmp_path, "time,consumption,demand", rows), "--value-column")


def test_which_column_is_the_stamp(tmp_path):
    readings = stretch()
    path = write(tmp_path, "one,two,kWh", [f"{s.isoformat()},{e.isoformat()},{v}" for s, e, v in readings])
    refused(path, "--time-column")
    assert read(path, time_columns=("one",)) == {"meter": expected(readings)}


def test_meters_one_after_the_other_are_not_taken_for_one(tmp_path):
    readings = stretch(days=22, minutes=15)
    path = write(
        tmp_path, "Halle,time,kW", [f"{hall},{s.isoformat()},{v}" for hall in "AB" for s, _, v in readings]
    )
    refused(path, "'Halle'.*--meter-column")
    assert read(path, meter_column="halle") == {"A": expected(readings), "B": expected(readings)}


@pytest.mark.parametrize(
    ("separator", "cell", "mark", "value"),
    [(";", "4.242", "comma", 4242), (",", '"4,242"', "comma", 4.242), ("\t", "4,242", "point", 4242)],
)
def test_decimals_or_thousands(tmp_path, separator, cell, mark, value):
    path = write(
        tmp_path, f"time{separator}MW", [f"{s.isoformat()}{separator}{cell}" for s, _, _ in stretch()]
    )
    refused(path, "--decimal")
    assert {row.value for row in opened(path, decimal=mark)} == {value}


def test_one_number_far_down_settles_the_decimal_mark(tmp_path):
    rows = [f"{s.isoformat()};4.242" for s, _, _ in stretch(days=22, minutes=15)]
    assert {row.value for row in opened(write(tmp_path, "time;MW", rows[:-1], rows[-1] + ",5"))} == {
        4242,
        4242.5,
    }


def test_an_even_ramp_may_be_a_register(tmp_path):
    path = write(
        tmp_path, "time,kWh", [f"{s.isoformat()},{9000 + n}" for n, (s, _, _) in enumerate(stretch())]
    )
    refused(path, "--cumulative.*--no-cumulative")
    assert [row.value for row in opened(path, cumulative=True)] == [1] * 47
    assert [row.value for row in opened(path, cumulative=False)] == [*range(9000, 9048)]


def test_a_clock_that_never_changes(tmp_path):
    walls = [datetime(2024, 3, 30) + timedelta(hours=hour) for hour in range(72)]
    path = write(tmp_path, "time,kWh", [f"{wall},{wall.hour % 5 + 1}" for wall in walls])
    refused(path, r"line 28 .* 2024-03-31 02:00.*--file-timezone=\+01:00", timezone=BERLIN)
    rows = list(opened(path, timezone=BERLIN, file_timezone="+01:00"))
    assert (len(rows), rows[-1].timestamp.isoformat()) == (72, "2024-04-02T00:00:00+02:00")
    assert len(list(opened(path, file_timezone=BERLIN))) == 71


@pytest.mark.parametrize(
    ("above", "title", "cell"),
    [
        ("Time zone,UTC", "", ""),
        ("All times in UTC+00:00", "", ""),
        ("Zeitzone: Etc/UTC", "", ""),
        ("", "tz", "UTC"),
    ],
)
def test_a_zone_that_the_file_names_outranks_the_meters_own(tmp_path, above, title, cell):
    readings = stretch(zone="UTC")
    path = write(
        tmp_path, above, f"time,kWh,{title}", [f"{s:%Y-%m-%d %H:%M},{v},{cell}" for s, _, v in readings]
    )
    assert read(path, timezone=BERLIN) == read(path) == {"meter": expected(readings)}


def test_est_in_a_title_may_or_may_not_include_summer_time(tmp_path):
    winter, summer = (
        ["time (EST),kWh", *(f"{s:%Y-%m-%d %H:%M},{v}" for s, _, v in stretch(day))]
        for day in ("2024-01-13", "2024-07-13")
    )
    assert opened(write(tmp_path, winter), timezone="America/New_York").step == 3600
    refused(write(tmp_path, summer), "--file-timezone=-05:00", timezone="America/New_York")


def test_24_00_marks_ends_even_in_part_of_a_day(tmp_path):
    path = write(tmp_path, "date,time,kWh", "2024-03-13,23:00,2", "2024-03-13,24:00,1", "2024-03-14,01:00,3")
    assert [row.timestamp.hour for row in opened(path, timezone=BERLIN)] == [22, 23, 0]


def test_fahrenheit(tmp_path):
    rows = [f"{s.isoformat()},{v},77" for s, _, v in stretch()]
    refused(write(tmp_path, "time,kWh,Temperature", rows), "--temperature-unit")
    for title, options in [
        ("Temp", {"temperature_unit": "F"}),
        ("Outside (°F)", {}),
        ("temp_f", {}),
        ("TempF", {}),
    ]:
        file = opened(write(tmp_path, f"time,kWh,{title}", rows), **options)
        assert next(iter(file)).drivers == {"temperature": 25}


def test_a_wrong_choice_is_named(tmp_path):
    refused(tmp_path, "stamps must be start or end", stamps="middle")
