"""Corrects the day-ahead forecast step by step, by a model of the next miss for each time of day.

Run on from one step to the next, it knows that a miss at dawn carries through the day while one at dusk dies in
the night, which a model per lead cannot.
"""

import numpy as np

from kilocast.models.auto.day_ahead.stage import DayAhead
from kilocast.models.auto.day_ahead.track import BASE, MARGIN, MEDIAN, MIX
from kilocast.models.auto.refiners.refiner import Refiner
from kilocast.models.auto.refiners.residuals import DAY_MISS, HOUR_MISS, HOURS_MISS, LIFT, MISS, Residuals
from kilocast.models.core.calendar import SLOT
from kilocast.models.core.compiled import Floats, Integers, inner, kernel
from kilocast.models.core.timeline import Timeline
from kilocast.models.numerics import regression
from kilocast.models.numerics.regression import add_sample, median_weight, predicted
from kilocast.models.numerics.scalars import cell_of, clipped, rate_of

# A sample holds the miss to learn, then the features of the step before it. A feature's weight is one place to the
# left. "Earlier" is one step back, and a lift is how far the forecast stands above the profile.
_OUTCOME, _MISS, _HOUR_MISS, _HOURS_MISS, _DAY_MISS, _EARLIER_MISS, _LIFT = range(7)
# Then those of the target: the misses a day before it, and how its forecast differs from other guesses.
(
    _MISS_BEFORE, _EARLIER_MISS_BEFORE, _HOUR_MISS_BEFORE, _TARGET_LIFT, _EARLIER_LIFT, _TO_MEDIAN,
    _EARLIER_TO_MEDIAN, _ONE,
) = range(7, 15)  # fmt: skip
_OF_TARGET, _FEATURES = _MISS_BEFORE, _ONE
_PARTS = 24
_RIDGE, _WHOLE_DAY_RIDGE = 100.0, 20.0
_KEPT_EACH_DAY = np.float32(0.5 ** (1 / 120))


class Autoregression(Refiner, tag="Autoregression"):
    def __init__(self, timeline: Timeline) -> None:
        self.sums = regression.new_sums(min(timeline.day, _PARTS), _FEATURES)
        self.weights: Floats = np.zeros((len(self.sums), _FEATURES), np.float32)
        self.errors = np.ones(len(self.sums))
        self.weights[:, _MISS - 1] = 0.7

    def solve(self) -> None:
        prior = np.zeros((1, _FEATURES), np.float32)
        prior[0, _MISS - 1] = 0.7
        whole_day = regression.solve(self.sums.sum(axis=0, keepdims=True), _WHOLE_DAY_RIDGE, prior)
        neighbours = (np.roll(self.weights, 1, axis=0) + np.roll(self.weights, -1, axis=0)) / 2
        self.weights = regression.solve(self.sums, _RIDGE, (whole_day + neighbours) / 2)
        self.sums *= _KEPT_EACH_DAY

    def learn(self, timeline: Timeline, stage: DayAhead, residuals: Residuals) -> None:
        _learn(
            self.sums,
            self.errors,
            self.weights,
            stage.track,
            residuals.recent,
            timeline.dates,
            timeline.now,
            stage.unit,
        )

    def add(
        self, out: Floats, share: float, timeline: Timeline, stage: DayAhead, residuals: Residuals
    ) -> None:
        _predict(
            out, share, self.weights, stage.track, residuals.recent, timeline.dates, timeline.now, stage.unit
        )


@inner
def _describe_origin(sample: Floats, recent: Floats, origin: int, unit: float) -> None:
    sample[_MISS] = recent[origin, MISS] / unit
    sample[_HOUR_MISS] = recent[origin, HOUR_MISS] / unit
    sample[_HOURS_MISS] = recent[origin, HOURS_MISS] / unit
    sample[_DAY_MISS] = recent[origin, DAY_MISS] / unit
    sample[_EARLIER_MISS] = recent[origin - 1, MISS] / unit
    sample[_LIFT] = recent[origin, LIFT] / unit


@inner
def _describe_target(sample: Floats, track: Floats, recent: Floats, target: int, unit: float) -> None:
    day_before, scale = target - (len(recent) - MARGIN - 1), np.float32(1 / unit)
    sample[_MISS_BEFORE] = recent[day_before, MISS] * scale
    sample[_EARLIER_MISS_BEFORE] = recent[day_before - 1, MISS] * scale
    sample[_HOUR_MISS_BEFORE] = recent[day_before, HOUR_MISS] * scale
    sample[_TARGET_LIFT] = (track[MIX, target] - track[BASE, target]) * scale
    sample[_EARLIER_LIFT] = (track[MIX, target - 1] - track[BASE, target - 1]) * scale
    sample[_TO_MEDIAN] = (track[MEDIAN, target] - track[MIX, target]) * scale
    sample[_EARLIER_TO_MEDIAN] = (track[MEDIAN, target - 1] - track[MIX, target - 1]) * scale
    sample[_ONE] = 1


@kernel
def _learn(
    sums: Floats, errors: Floats, weights: Floats, track: Floats, recent: Floats, dates: Integers, now: int,
    unit: float,
) -> None:  # fmt: skip
    target, day, sample = len(recent) - 1, len(recent) - MARGIN - 1, np.empty(1 + _FEATURES, np.float32)
    _describe_origin(sample, recent, target - 1, unit)
    _describe_target(sample, track, recent, target, unit)
    sample[_OUTCOME] = recent[target, MISS] / unit
    for feature in range(len(sample)):
        sample[feature] = clipped(sample[feature], 100.0)
    part = dates[SLOT, now] * len(sums) // day
    error = sample[_OUTCOME] - predicted(weights, part, sample)
    errors[part] += (abs(error) - errors[part]) * len(sums) / (14 * day)
    # Errors add up along the steps, so this aims nearer to the mean than the other models do.
    add_sample(sums, part, sample, median_weight(error, 2 * errors[part], day))


@kernel
def _predict(
    out: Floats, share: float, weights: Floats, track: Floats, recent: Floats, dates: Integers, now: int,
    unit: float,
) -> None:  # fmt: skip
    origin, day, sample = len(recent) - 1, len(recent) - MARGIN - 1, np.empty(1 + _FEATURES, np.float32)
    _describe_origin(sample, recent, origin, unit)
    miss, hour, hours, whole_day, earlier, lift = (
        sample[_MISS],
        sample[_HOUR_MISS],
        sample[_HOURS_MISS],
        sample[_DAY_MISS],
        sample[_EARLIER_MISS],
        sample[_LIFT],
    )
    # An unstable model may not carry a miss far beyond the largest that it was given.
    bound = 3 + 2 * max(abs(miss), abs(hour), abs(hours))
    for step in range(len(out)):
        _describe_target(sample, track, recent, origin + 1 + step, unit)
        own = weights[cell_of(dates[SLOT, now + 1 + step], len(weights), day)]
        total = (
            own[_MISS - 1] * miss
            + own[_HOUR_MISS - 1] * hour
            + own[_HOURS_MISS - 1] * hours
            + own[_DAY_MISS - 1] * whole_day
            + own[_EARLIER_MISS - 1] * earlier
            + own[_LIFT - 1] * lift
        )
        for feature in range(_OF_TARGET - 1, _FEATURES):
            total += own[feature] * sample[1 + feature]
        earlier, miss = miss, clipped(total, bound)
        hour += rate_of(day / 24) * (miss - hour)
        hours += rate_of(day / 6) * (miss - hours)
        whole_day += rate_of(day / 1) * (miss - whole_day)
        lift += rate_of(day / 8) * (sample[_TARGET_LIFT] - lift)
        out[step] += share * unit * miss
