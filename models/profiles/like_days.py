"""Finds like days and like times, through holidays and clock changes."""

from functools import lru_cache
from typing import Any

import numpy as np

from kilocast.models.core.calendar import REST_DAY, SATURDAY, SLOT, WORKING_DAY, Calendar
from kilocast.models.core.compiled import Integers, inner, kernel


def usual_kinds(calendar: Calendar) -> Integers:
    """The kind of each weekday in a week without holidays."""
    kinds = np.full(7, WORKING_DAY, np.int16)
    kinds[list(calendar.weekend)] = SATURDAY
    kinds[list(calendar.weekend[-1:])] = REST_DAY
    return kinds


@lru_cache(maxsize=16)
def days_stood_for(weekend: tuple[int, ...]) -> Integers:
    """By weekday and kind of day, the weekday that such a day behaves like. Never write to it.

    >>> int(days_stood_for((5, 6))[0, REST_DAY]), int(days_stood_for((5, 6))[5, WORKING_DAY])
    (6, 2)
    """
    working = [weekday for weekday in range(7) if weekday not in weekend] or [0]
    table = np.empty((7, 3), np.int64)
    table[:, WORKING_DAY] = [day if day in working else working[len(working) // 2] for day in range(7)]
    table[:, SATURDAY] = range(7)
    table[:, REST_DAY] = weekend[-1] if weekend else range(7)
    return table


@inner
def within_half_a_day(steps: Any, day: int) -> Any:
    """A shift of the clock, or an array of them, less the nearest whole number of days."""
    return (steps + day // 2) % day - day // 2


@kernel
def clock_change(dates: Integers, earlier: int, later: int, day: int) -> int:
    """The steps by which the clocks were put forward between two columns."""
    return within_half_a_day(dates[SLOT, later] - dates[SLOT, earlier] - (later - earlier), day)


@kernel
def same_time(dates: Integers, column: int, steps: int, day: int, latest: int) -> int:
    """The column with the same local time, whole days of `steps` earlier, but none after `latest`."""
    earlier = column - steps
    if dates[SLOT, earlier] != dates[SLOT, column]:
        earlier += clock_change(dates, earlier, column, day)
    return max(min(earlier, latest), 0)
