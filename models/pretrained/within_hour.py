"""From the network's hours to a meter's steps.

Within an hour the load follows the slope between the neighbouring hours, plus whatever detail the last week's days
agree on at that time. Days count by how much their hours look like the forecast, so a new load's edges are followed
as soon as the load is.
"""

import numpy as np

from kilocast.models.core.compiled import Floats, Integers, inner, kernel
from kilocast.models.numerics.scalars import clipped
from kilocast.models.pretrained.history import first_hour, first_step
from kilocast.models.pretrained.hours import WIDTH
from kilocast.models.pretrained.network import MEDIAN
from kilocast.models.pretrained.window import OFF_BIT, ORIGIN, agree, same_hour_before

_DAYS = 7


@kernel
def to_steps(
    hours: Floats, load: Floats, calendar: Integers, scale: float, step_loads: Floats, seen: Integers,
    start: int, day: int, origin: int, first: int, count: int,
) -> Floats:  # fmt: skip
    """`count` steps from the index `first`, which may lie in the hour before the origin.

    `hours` has a row for each hour from the origin to one past the last step. `step_loads` and `seen` are a
    timeline's, whose first column has the index `start`.
    """
    steps, levels = np.zeros((WIDTH + 1, count), np.float32), np.empty(ORIGIN + len(hours), np.float32)
    for place in range(len(levels)):
        levels[place] = load[place] if place < ORIGIN else hours[place - ORIGIN, MEDIAN]
    if not abs(levels[ORIGIN - 1]) < np.inf:
        levels[ORIGIN - 1] = levels[ORIGIN]
    for step in range(count):
        hour = first_hour(first + step, day)
        end = max(first_hour(first + step + 1, day), hour + 1)
        for place in range(hour - origin, end - origin):
            steps[MEDIAN, step] += levels[ORIGIN + place] / (end - hour)
            steps[WIDTH, step] += hours[max(place, 0), WIDTH] / (end - hour)
        within, length = (
            first + step - first_step(hour, day),
            first_step(hour + 1, day) - first_step(hour, day),
        )
        if length > 1:
            steps[MEDIAN, step] += _slope(levels, ORIGIN + hour - origin) * ((within + 0.5) / length - 0.5)
    if day > 24 and day % 24 == 0:
        length, details = day // 24, np.empty(day // 24)
        for step in range(0, count, length):
            place, column = ORIGIN + (first + step) // length - origin, first + step - start
            _find_detail(details, levels, calendar, scale, step_loads, seen, place, column)
            for within in range(min(length, count - step)):
                steps[MEDIAN, step + within] += details[within]
    return steps


@inner
def _rises(levels: Floats, place: int) -> tuple[float, float]:
    """From the hour before, and to the hour after. 0 where one is missing."""
    before, after = (
        np.float64(levels[place] - levels[place - 1]),
        np.float64(levels[place + 1] - levels[place]),
    )
    return before if abs(before) < np.inf else 0.0, after if abs(after) < np.inf else 0.0


@inner
def _slope(levels: Floats, place: int) -> float:
    """Limited, so that a sudden edge does not tilt the flat hour beside it."""
    before, after = _rises(levels, place)
    return clipped((before + after) / 2, 2 * min(abs(before), abs(after)))


@inner
def _find_detail(
    out: Floats, levels: Floats, calendar: Integers, scale: float, step_loads: Floats, seen: Integers,
    place: int, column: int,
) -> None:  # fmt: skip
    """The detail of the hour at `place`, which starts at `column`, shrunk as far as the days disagree on it."""
    length, newest = len(out), max(place - ORIGIN, 0) // 24 + 1
    before, after = _rises(levels, place)
    weights = squared_weights = squares = 0.0
    for within in range(length):
        out[within] = 0
    for days in range(newest, newest + _DAYS):
        then = same_hour_before(calendar, place, days)
        first = column - (place - then) * length
        if then >= ORIGIN or not _all_seen(seen, first, length):
            continue
        before_then, after_then = _rises(levels, then)
        distance = abs(before - before_then) + abs(after - after_then) + abs(levels[place] - levels[then]) / 2
        weight = (0.2 + agree(calendar, place, then, OFF_BIT)) / (1 + (distance / (2 * scale)) ** 2) ** 2
        weights, squared_weights, slope = weights + weight, squared_weights + weight**2, _slope(levels, then)
        for within in range(length):
            detail = step_loads[first + within] - levels[then] - slope * ((within + 0.5) / length - 0.5)
            out[within] += weight * detail
            squares += weight * detail**2
    signal = 0.0
    for within in range(length):
        out[within] /= weights + 1e-100
        signal += out[within] ** 2
    # The variance of the weighted mean. A single day is no proof of anything.
    alone = squared_weights / (weights**2 + 1e-200)
    noise = (max(squares / (weights + 1e-100) - signal, 0.0) * alone + 0.02 * signal * alone**4) / (
        1.01 - alone
    )
    for within in range(length):
        out[within] *= signal / (signal + 2 * noise + 1e-200)


@inner
def _all_seen(seen: Integers, first: int, length: int) -> bool:
    count = 0
    for column in range(max(first, 0), first + length):
        count += seen[column]
    return count == length
