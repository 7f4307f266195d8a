"""A file's readings as arrays."""

import random
from datetime import UTC, datetime, timedelta
from itertools import accumulate

import pytest

from kilocast.connectors.rows import Row
from kilocast.studies.series import gather

START = datetime(2024, 1, 1, tzinfo=UTC)


def gathered(samples, unit):
    return gather((Row("a", START + timedelta(0, second), value, {}) for second, value in samples), unit)["a"]


def test_energy_each_minute_is_summed_and_the_later_of_two_rows_counts():
    series = gathered([(0, 99.0), *((second, 2.0) for second in range(0, 7200, 60))], "Wh")
    assert (series.step, series.values.tolist()) == (900, pytest.approx([30] * 8))


def test_power_on_change_is_weighted_by_time():
    # The high load changes ten times as often as the low one, which lasts as long.
    dice = random.Random(1)
    low = [
        (second, 100.0) for second in accumulate(dice.randint(60, 140) for _ in range(50)) if second < 3600
    ]
    high = [(second, 900.0) for second in range(3600, 7200, 10)]
    assert gathered([(0, 100.0), *low, *high], "W").energies("W").sum() == pytest.approx(1000)
