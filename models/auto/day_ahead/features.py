"""What is known of a step a day before it: the load's history, the calendar and the drivers.

Since no feature is younger than a day, one model serves every lead up to a day, and a step is forecast once.
"""

import math
from typing import Any

import numpy as np

from kilocast.models.auto.day_ahead.ramps import Ramps, fill_ramps
from kilocast.models.auto.day_ahead.track import BASE, LOAD, MARGIN
from kilocast.models.auto.median import ANY_KIND, MEDIAN, NEWEST, LikeDayMedian, learn_median, recall
from kilocast.models.auto.numerics.inner import clipped, inner, rate_of
from kilocast.models.auto.profile import ALL_DAYS, ALPHA, Profile, learn_profile, profile_keys
from kilocast.models.core.calendar import (
    DAY_OF_YEAR,
    HOLIDAY,
    KIND,
    REST_DAY,
    SATURDAY,
    SLOT,
    WEEKDAY,
    WORKING_DAY,
    calendar_table,
)
from kilocast.models.core.compiled import Floats, Integers
from kilocast.models.core.state import Stateful
from kilocast.models.core.timeline import LOAD as TIMELINE_LOAD
from kilocast.models.core.timeline import Timeline

# A sample starts with a place for its target. The load's features are in units of its usual deviation from the
# profile. The first two are the medians' forecasts, less the profile. The calendar's start with a constant.
LIKE_DAY_MEDIAN, ALL_DAYS_MEDIAN = 1, 2
_SMOOTHED, CONSTANT, FIRST_RAMP = 11, 16, 31
# The half-lives, in days, of the smoothed deviations, and last of the smoothed load.
_HALF_LIVES = (1 / 16, 1 / 3, 2.0, 7.0, 14.0)
_NOW, _FRONTIER = range(2)

Arrays = tuple[Any, ...]


class Features(Stateful, tag="Features"):
    transient = ("_dates",)

    def __init__(self, timeline: Timeline) -> None:
        self.profile, self.median, self.ramps = Profile(), LikeDayMedian(), Ramps(timeline)
        self.profile.start(timeline)
        self.median.start(timeline)
        self.smoothed = np.zeros((2, len(_HALF_LIVES)))
        self.restored()

    def restored(self) -> None:
        self._dates: tuple[Integers | None, Integers] = None, np.empty(0, np.int16)

    @property
    def count(self) -> int:
        return FIRST_RAMP - 1 + len(self.ramps.names)

    def rewind(self) -> None:
        """Make the step after now the next one to be forecast."""
        self.smoothed[_FRONTIER] = self.smoothed[_NOW]
        self.ramps.rewind()

    def arrays(self, timeline: Timeline) -> Arrays:
        """All that `fill_sample` and `learn_load` work on."""
        if self._dates[0] is not timeline.dates:
            self._dates = timeline.dates, _dates_with_tomorrow(timeline)
        profile, ramps = self.profile, self.ramps
        return (
            profile.levels, profile.counts, profile.usual_kinds, self.median.records, self._dates[1],
            timeline.table, timeline.seen, self.smoothed, ramps.recipes, ramps.running, ramps.levels,
        )  # fmt: skip


def _dates_with_tomorrow(timeline: Timeline) -> Integers:
    start, width = timeline.time_of(timeline.index - timeline.now), timeline.dates.shape[1] + timeline.day
    calendar, offset = timeline.calendar, timeline.utc_offset
    return calendar_table(calendar, offset, start, timeline.step, width, timeline.flipped_days)


@inner
def learn_load(arrays: Arrays, column: int, load: float) -> None:
    levels, counts, usual, records, dates = arrays[:5]
    learn_profile(levels, counts, usual, ALPHA, dates, column, load)
    learn_median(records, dates, column, load)


@inner
def fill_sample(
    sample: Floats, arrays: Arrays, track: Floats, unit: float, now: int, lead: int, last_known: int,
    learn: bool,
) -> None:  # fmt: skip
    """Write the features of the step `lead` after column `now`, and its BASE on the track.

    The smoothed values move on with each call. So the steps to `learn` from must come in order, each once, and
    so must those to forecast since `rewind`. The temperature is known up to column `last_known`.
    """
    levels, counts, usual, records, dates, table, seen, smoothed, recipes, running, ramp_levels = arrays
    day, column = levels.shape[1], now + lead
    place = day + MARGIN + lead
    slot, kind, weekday = profile_keys(usual, dates, column)
    by_kind = levels[kind, slot] if counts[ALL_DAYS, slot] else table[TIMELINE_LOAD, now]
    base = (np.float64(by_kind) + (levels[weekday, slot] if counts[weekday, slot] else by_kind)) / 2
    track[BASE, place], yesterday = base, np.float64(track[LOAD, place - day])
    deviation = yesterday - track[BASE, place - day]
    sample[LIKE_DAY_MEDIAN] = recall(records, kind, slot, MEDIAN, base) - base
    sample[ALL_DAYS_MEDIAN] = recall(records, ANY_KIND, slot, MEDIAN, base) - base
    sample[3] = recall(records, kind, slot, NEWEST, base) - base
    sample[4] = recall(records, ANY_KIND, slot, NEWEST, base) - base
    sample[5] = table[TIMELINE_LOAD, _week_before(dates, column, day)] - base
    sample[6] = levels[ALL_DAYS, slot] - base if counts[ALL_DAYS, slot] else 0.0
    sample[7] = 2 * (by_kind - base)
    sample[8] = 0.3 * (levels[REST_DAY, slot] - levels[WORKING_DAY, slot]) * (kind == WORKING_DAY)
    sample[9], sample[10] = deviation, deviation * (kind == dates[KIND, column - day])
    _smooth(sample, smoothed, _NOW if learn else _FRONTIER, deviation, yesterday, base, day)
    for feature in range(1, CONSTANT):
        sample[feature] = clipped(sample[feature] / unit, 12.0 if feature > ALL_DAYS_MEDIAN else 1e3)
    _fill_calendar(sample[CONSTANT:], usual, dates, column, day)
    fill_ramps(
        sample[FIRST_RAMP:], recipes, running, ramp_levels, counts, usual, table, seen, dates, column,
        last_known, learn,
    )  # fmt: skip


@inner
def _week_before(dates: Integers, column: int, day: int) -> int:
    """The same time on the clock a week earlier, even if the clocks have changed since."""
    shift = dates[SLOT, column] - dates[SLOT, column - 7 * day]
    return int(column - 7 * day + (shift if abs(shift) <= day // 12 else 0))


@inner
def _smooth(
    sample: Floats, smoothed: Floats, cursor: int, deviation: float, load: float, base: float, day: int
) -> None:
    last = len(_HALF_LIVES) - 1
    for place in range(last):
        smoothed[cursor, place] += rate_of(_HALF_LIVES[place] * day) * (deviation - smoothed[cursor, place])
        sample[_SMOOTHED + place] = smoothed[cursor, place]
    smoothed[cursor, last] += rate_of(_HALF_LIVES[last] * day) * (load - smoothed[cursor, last])
    sample[_SMOOTHED + last] = 0.3 * (smoothed[cursor, last] - base)


@inner
def _fill_calendar(out: Floats, usual: Integers, dates: Integers, column: int, day: int) -> None:
    kind, weekday, date = dates[KIND, column], dates[WEEKDAY, column], dates[DAY_OF_YEAR, column]
    working = kind == WORKING_DAY
    angle = 2 * math.pi * date / 365.25
    sine, cosine = math.sin(angle), math.cos(angle)
    out[0] = 1.0
    out[1] = working and dates[KIND, column - day] != WORKING_DAY
    out[2] = working and dates[KIND, column + day] != WORKING_DAY
    out[3] = out[1] * out[2]  # A bridge day.
    out[4] = kind == SATURDAY
    out[5] = kind == REST_DAY
    out[6] = dates[HOLIDAY, column] * (usual[weekday] == WORKING_DAY)
    out[7] = dates[HOLIDAY, column - day] * working
    out[8] = dates[HOLIDAY, column + day] * working
    out[9] = dates[HOLIDAY, column - 7 * day] * (usual[weekday] == WORKING_DAY)
    out[10] = working and not 2 <= date < 357  # The year-end break.
    out[11], out[12] = sine, cosine
    out[13], out[14] = 2 * sine * cosine, cosine * cosine - sine * sine
