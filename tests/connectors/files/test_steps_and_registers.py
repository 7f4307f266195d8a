"""Steps that change, registers that rest or reset, and logs that are finer than any step."""

import random
from datetime import timedelta
from itertools import accumulate

import pytest
from typer.testing import CliRunner

from kilocast.cli.main import build_app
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

HISTORY = "entity_id,state,last_changed"
START = stretch()[0][0]


def after(seconds):
    return (START + timedelta(0, seconds)).isoformat()


def register_rows(readings):
    totals = accumulate((value for _, _, value in readings), initial=700)
    return list(zip([readings[0][0], *(end for _, end, _ in readings)], totals, strict=True))


@pytest.mark.parametrize("fast_days", [0, 1, 5])
@pytest.mark.parametrize("logs_waking", [True, False])
def test_a_history_of_hours_then_of_changes_with_rests_is_hourly(tmp_path, fast_days, logs_waking):
    hours = [(s, e, v * (7 <= s.hour < 23)) for s, e, v in stretch(days=6)][7:-1]
    rows, total = [f"sensor.day,700,{hours[0][0].isoformat()}"], 700
    for n, (start, end, value) in enumerate(hours):
        is_fast = n >= len(hours) - 24 * fast_days
        for second in [*range(41 + n, 3600, 97 + n % 7), 3600] if is_fast else [3600]:
            if value or (logs_waking and (end.hour, second) == (7, 3600)):
                rows.append(
                    f"sensor.day,{total + value * second / 3600:.6f},{(start + timedelta(0, second)).isoformat()}"
                )
        total += value
    file = opened(write(tmp_path, HISTORY, rows))
    assert (by_meter(file), file.step) == ({"sensor.day": expected(hours)}, 3600)


def test_a_register_every_ten_seconds_gives_its_rise_over_each_step(tmp_path):
    rows = [f"{after(second)},{500 + second / 1000}" for second in range(3, 7200, 10)]
    file = opened(write(tmp_path, "time,Register (kWh)", rows))
    assert ([round(row.value, 1) for row in file], file.step) == ([0.9] * 8, 900)
    file.use_step(1800)
    assert ([round(row.value, 1) for row in file], file.step) == ([1.8] * 4, 1800)


def test_an_outage_of_a_fast_log_is_a_gap_and_no_spike(tmp_path):
    rows = [
        f"{after(second)},{500 + second / 1000}" for second in range(0, 14401, 30) if not 3600 < second < 7200
    ]
    assert [row.value for row in opened(write(tmp_path, "time,Register", rows))] == [0.9] * 12


def test_fast_samples_are_passed_on_as_they_are(tmp_path):
    dice = random.Random(1)
    seconds = list(accumulate(dice.randint(1, 90) for _ in range(300)))
    samples = [(second + 4000, dice.choice([0, 200, 900])) for second in seconds]
    file = opened(
        write(tmp_path, "time,Power (W)", [f"{after(second)},{watts}" for second, watts in samples])
    )
    assert [((row.timestamp - START).seconds, row.value) for row in file] == samples
    assert (file.unit, file.step < 90) == ("W", True)


def test_of_two_rows_for_one_stamp_the_later_counts_in_a_difference_and_in_a_sum(tmp_path):
    hours = stretch()
    rows = [f"{stamp.isoformat()},{total:.3f}" for stamp, total in register_rows(hours)]
    wrong = rows[9].partition(",")[0] + ",703"
    assert read(write(tmp_path, "time,Register (kWh)", rows[:9], wrong, rows[9:])) == {
        "meter": expected(hours)
    }
    rows = [f"{s.isoformat()},{v},{v}" for s, _, v in hours]
    path = write(tmp_path, "start,HT,NT", f"{hours[0][0].isoformat()},9,9", rows)
    assert read(path) == {"meter": expected(hours, 2)}


def test_a_counter_of_todays_energy(tmp_path):
    hours = stretch(days=10)
    rows = [
        f"{e.isoformat()},{total:.3f}"
        for _, own in days_of(hours)
        for (_, e, _), total in zip(own, accumulate(v for _, _, v in own), strict=True)
    ]
    assert read(write(tmp_path, "time,Energy today (kWh)", rows)) == {"meter": expected(hours[1:])}
    refused(write(tmp_path, "time,kWh", rows), "start again.*--cumulative")


def test_a_register_that_also_runs_backwards_is_not_taken_for_load(tmp_path):
    rows = register_rows([(s, e, v - 0.4) for s, e, v in stretch()])
    path = write(tmp_path, "time,Meterstand", [f"{stamp.isoformat()},{total:.3f}" for stamp, total in rows])
    refused(path, "--cumulative")


def test_a_register_that_would_lose_much_of_its_span_stops(tmp_path):
    rows = [f"{stamp.isoformat()},{total:.3f}" for stamp, total in register_rows(stretch(days=12))]
    path = write(tmp_path, "time,Register (kWh)", rows[:240:24], rows[240:])
    refused(path, "would lack 83% of its span.*spans a gap.*--no-checks")
    assert len(read(path, checks=False)["meter"]) == 48


@pytest.mark.parametrize("order", [list, reversed])
@pytest.mark.parametrize("steps", [(60, 15), (15, 60)])
def test_ends_through_a_change_of_step_in_any_order(tmp_path, order, steps):
    readings = stretch("2024-01-13", minutes=steps[0]) + stretch("2024-01-15", minutes=steps[1])
    path = write(tmp_path, "Zeit;kWh", [f"{e:%d.%m.%Y %H:%M};{v:.4f}" for _, e, v in order(readings)])
    assert read(path, timezone=BERLIN) == {"meter": expected(readings)}


def test_daily_values_among_quarter_hours_stop(tmp_path):
    readings = stretch("2024-01-05", days=10, minutes=1440) + stretch("2024-01-15", minutes=15)
    refused(
        write(tmp_path, "start,kWh", [f"{s.isoformat()},{v}" for s, _, v in readings]),
        "a value a day for 10 days",
    )


def test_convert_gives_each_meters_span_and_energy(tmp_path):
    samples = [(0, 500), (60, 9999), (60, 2000), (90, 1000), (120, 500), (3540, 500), (3570, 500)]
    rows = [f"sensor.power,{watts},{after(second)}" for second, watts in samples]
    path = write(tmp_path, HISTORY, rows)
    said = CliRunner().invoke(build_app(), ["convert", str(path), "--unit", "W"]).stderr
    # An hour at 500 W, and in its second minute 1,000 W more.
    assert "'sensor.power': 516.667 Wh" in said
    assert "6 readings, 2024-03-13T00:00+01:00 to 2024-03-13T00:59+01:00" in said


@pytest.mark.parametrize("later_days", [1, 3])
def test_numbered_intervals_through_a_change_of_step(tmp_path, later_days):
    readings = stretch() + stretch("2024-03-15", days=later_days, minutes=15)
    rows = [f"{day},{n},{v}" for day, own in days_of(readings) for n, (_, _, v) in enumerate(own, 1)]
    assert read(write(tmp_path, "Date,Period,kWh", rows), timezone=BERLIN) == {"meter": expected(readings)}


def test_monthly_values_before_hours_stop(tmp_path):
    months = [f"2023-{month:02}-01 00:00,{300 + month % 3}" for month in range(6, 13)]
    hours = [f"{s:%Y-%m-%d %H:%M},{v}" for s, _, v in stretch("2024-01-01")]
    refused(write(tmp_path, "start,kWh", months, hours), "a value a month for 7 months", timezone=BERLIN)


@pytest.mark.parametrize(
    ("wrong", "by", "lost"), [([20], 9000, 2), ([20], -100, 2), (range(20, 49), 40_000, 1)]
)
def test_a_wrong_reading_or_a_new_meter_is_no_spike(tmp_path, wrong, by, lost):
    hours = stretch()
    rows = [
        f"{at.isoformat()},{total + by * (n in wrong):.3f}"
        for n, (at, total) in enumerate(register_rows(hours))
    ]
    assert read(write(tmp_path, "time,Register (kWh)", rows)) == {
        "meter": expected(hours[:19] + hours[19 + lost :])
    }


@pytest.mark.parametrize(
    "shown",
    [
        lambda n, total: 4000 + total // 5,
        lambda n, total: total * (n % 8 > 0),
        lambda n, total: 4000 + total - 0.45 * n,
        lambda n, total: -total,
    ],
    ids=["seldom ticks", "drops out", "runs both ways", "negative"],
)
def test_an_odd_register_with_no_such_title_is_not_taken_for_load(tmp_path, shown):
    rows = [
        f"{at.isoformat()},{shown(n, total):.3f}" for n, (at, total) in enumerate(register_rows(stretch()))
    ]
    refused(write(tmp_path, "time,Energy (kWh)", rows), "as a running total does.*--cumulative")


def test_a_statistic_is_the_total_at_the_end_of_its_hour(tmp_path):
    hours = stretch()
    totals = [total for _, total in register_rows(hours)[1:]]
    rows = [
        f"sensor.grid,{s.isoformat()},{total:.3f}" for (s, _, _), total in zip(hours, totals, strict=True)
    ]
    assert read(write(tmp_path, "statistic_id,start,state", rows)) == {"sensor.grid": expected(hours[1:])}
