"""What every user of the reader relies on, whatever the file."""

import contextlib
import math
import pickle
import random
import tracemalloc

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from kilocast.connectors.files import spreadsheet_text
from kilocast.connectors.files.conversion import time_sort
from kilocast.connectors.files.formulas import plain_text
from kilocast.stream.errors import InputError
from tests.connectors.files.support import BERLIN, by_meter, expected, opened, read, stretch, write
from tests.support import kilocast

HEADER = "meter_id,timestamp,value"
READINGS = stretch()
ROWS = [f"a,{s.isoformat()},{v}" for s, _, v in READINGS]
SEEDED = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))


def test_it_can_be_read_again_and_in_another_process(tmp_path):
    file = opened(write(tmp_path, HEADER, ROWS), timezone="Asia/Kolkata")
    assert file.progress == 0
    assert list(file) == list(file) == list(pickle.loads(pickle.dumps(file)))
    assert (file.progress, file.step, file.timezone) == (1, 3600, "Asia/Kolkata")
    assert next(iter(file)).timestamp.isoformat() == "2024-03-13T04:30:00+05:30"


@pytest.mark.parametrize("at", [0, 20, 48])
@pytest.mark.parametrize(
    "garbled",
    [
        "a,yesterday,1",
        "a,2024-03-13T05:00:00+01:00,lots",
        'a,"2024-03-13',
        "a,2024-03-13T05:00:00+01:00,1,5",
        "Total,,99",
        "\0\0\0",
        ",2024-03-13T05:00:00+01:00,1",
        "a,2024-03-13T05:00:00+01:00,inf",
        "a,0001-01-01T00:00:00+01:00,1",
        "a,2024-03-13T05:00,1",
    ],
)
def test_a_garbled_row_costs_that_row_and_is_reported(tmp_path, garbled, at):
    file = opened(write(tmp_path, HEADER, ROWS[:at], garbled, ROWS[at:]))
    assert by_meter(file) == {"a": expected(READINGS)}
    assert [entry.lines for entry in file.skipped.values()] == [[at + 2]]


def test_a_file_that_is_largely_garbled_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"too many rows are unreadable.*lines 32, 33.*'ca. 0.56'"):
        opened(write(tmp_path, HEADER, ROWS[:30], [row.replace(",0.", ",ca. 0.") for row in ROWS[30:]]))


def test_repeats_and_spikes_are_left_for_the_engine(tmp_path):
    spike = f"a,{READINGS[3][0].isoformat()},-2e6"
    assert read(write(tmp_path, HEADER, ROWS, spike))["a"][3:5] == [
        expected(READINGS)[3],
        (READINGS[3][0].timestamp(), -2e6),
    ]


@pytest.mark.parametrize("header", [HEADER, "site,time,kWh"])
def test_rows_in_any_order_come_out_in_time_order(tmp_path, monkeypatch, header):
    monkeypatch.setattr(time_sort, "_HELD", 25)
    rows = ROWS + [row.replace("a,", "b,") for row in ROWS]
    random.Random(1).shuffle(rows)
    file = opened(write(tmp_path, header, rows))
    assert [row.timestamp for row in file] == [start for start, _, _ in READINGS for _ in "ab"]
    assert (by_meter(file), file.step) == ({"a": expected(READINGS), "b": expected(READINGS)}, 3600)


def test_unknown_columns_are_inputs_only_when_named(tmp_path):
    path = write(
        tmp_path, f"{HEADER},operator_forecast,Planned output,holiday", [f"{row},7,8,no" for row in ROWS]
    )
    assert next(iter(opened(path))).drivers == {"holiday": False}
    assert next(iter(opened(path, extras=("planned output",)))).drivers["extras"] == {"planned output": 8}


def test_weather_without_load_or_meter(tmp_path):
    path = write(
        tmp_path,
        "time,temperature_2m (°C),wind_speed_10m (km/h),dew_point",
        [f"{s.isoformat()},3,36,1" for s, _, _ in READINGS[5:]],
    )
    row = next(iter(opened(path, needs_value=False)))
    assert (row.meter_id, row.timestamp, row.drivers) == (
        "",
        READINGS[5][0],
        {"temperature": 3, "wind_speed": 10},
    )
    assert math.isnan(row.value)


@pytest.mark.parametrize(
    ("dates", "days"),
    [
        (["2024-03-30", "2024-03-31", "2024-04-01"], 1),
        (["2024-03", "2024-04", "2024-05"], 30),
        (["Mar 2024", "Apr 2024", "May 2024"], 30),
        (["20240325", "20240401", "20240408"], 7),
    ],
)
def test_days_weeks_and_months_need_no_flags(tmp_path, dates, days):
    path = write(
        tmp_path, "date,MWh", [f"{date},{value}" for date, value in zip(dates, (5, 3, 4), strict=True)]
    )
    for file in (opened(path), opened(path, timezone=BERLIN)):
        assert [(row.timestamp.hour, row.value) for row in file] == [(0, 5), (0, 3), (0, 4)]
        assert round(file.step / 86400) == days


@pytest.mark.parametrize(
    ("title", "ends"),
    [("week ending", ["2024-03-31", "2024-04-07"]), ("end", ["2024-04-01 00:00", "2024-04-08 00:00"])],
)
def test_weeks_stamped_with_their_ends(tmp_path, title, ends):
    file = opened(write(tmp_path, f"{title},MWh", f"{ends[0]},5", f"{ends[1]},3"), timezone=BERLIN)
    assert [f"{row.timestamp:%d %H}" for row in file] == ["25 00", "01 00"]


def test_a_late_midnight_or_a_totals_row_moves_no_other_stamp(tmp_path):
    assert read(write(tmp_path, HEADER, ROWS[1:24], ROWS[0])) == {"a": expected(READINGS[:24])}
    rows = [f"{s:%d.%m.%Y};{s.hour + 1};{v}" for s, _, v in READINGS]
    path = write(tmp_path, "Datum;Stunde;kWh", rows, "Summe;1200;24", "Rest;0;1")
    assert read(path, timezone=BERLIN) == {"meter": expected(READINGS)}


def test_a_registers_faults_become_no_spikes(tmp_path):
    totals = [100, 101, 102, 0, 0, 105, 106, None, 108, 109, 2, 3, 4]
    rows = [f"a,{s.isoformat()},{total}" for (s, _, _), total in zip(READINGS, totals, strict=False)]
    file = opened(write(tmp_path, HEADER, rows), cumulative=True)
    assert [(row.timestamp.hour, row.value) for row in file] == [(hour, 1) for hour in (0, 1, 5, 8, 10, 11)]


def test_memory_does_not_grow_with_a_sorted_file(tmp_path):
    peaks = []
    for days in (25, 150):
        file = opened(
            write(tmp_path, HEADER, [f"a,{s.isoformat()},{v}" for s, _, v in stretch(days=days, minutes=15)])
        )
        tracemalloc.start()
        assert sum(1 for _ in file) > 95 * days
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < peaks[0] + 100_000


@SEEDED
@given(st.text("'=+-@\t \"a1", max_size=6))
def test_guarding_text_from_spreadsheets_can_be_undone(text):
    guarded = spreadsheet_text(text)
    assert not guarded.lstrip().startswith(("=", "+", "-", "@"))
    assert plain_text(guarded) == text


@SEEDED
@given(
    st.sampled_from([HEADER, "site,Datum,Zählerstand"]),
    st.lists(
        st.tuples(st.integers(0, 300), st.integers(0, 30), st.text('0129,;.:-"\nTa/ ', max_size=5)),
        max_size=5,
    ),
)
def test_any_damage_gives_readings_or_a_message(tmp_path, header, edits):
    text = "\n".join([header, *ROWS[:8]])
    for start, length, insert in edits:
        text = text[:start] + insert + text[start + length :]
    with contextlib.suppress(InputError):
        rows = list(opened(write(tmp_path, text), timezone=BERLIN))
        assert all(math.isfinite(row.value) for row in rows)
        assert [row.timestamp.timestamp() for row in rows] == sorted(
            row.timestamp.timestamp() for row in rows
        )


def test_convert_says_what_it_took_and_its_output_reads_back_the_same(tmp_path):
    rows = [f'"=cmd|""x""";{e:%d.%m.%Y %H:%M};{v};50;2' for _, e, v in READINGS]
    path = write(tmp_path, "Zähler;Zeit;kWh;Temp (°F);Schicht", rows, "Summe;;24,5;;")
    first = kilocast("convert", path, "--timezone", BERLIN, "--extra", "Schicht")
    assert first.stdout.splitlines()[:2] == [
        "meter_id,timestamp,value,temperature,extras.Schicht",
        '"\'=cmd|""x""",2024-03-13T00:00:00+01:00,0.05,10.0,2.0',
    ]
    for fact in (
        "'Zeit'; day first",
        "interval ends",
        BERLIN,
        "1 h",
        "kWh",
        "°F",
        "no readable stamp: 1 (line 50",
    ):
        assert fact in first.stderr
    assert kilocast("convert", "-", input=first.stdout).stdout == first.stdout
    refusal = kilocast("convert", path, status=2)
    assert (refusal.stdout, "--timezone" in refusal.stderr) == ("", True)
