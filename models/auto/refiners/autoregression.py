"""Corrects the day-ahead forecast step by step, by a model of the next miss for each time of day.

Run on from one step to the next, it knows that a miss at dawn carries through the day while one at dusk dies in
the night, which a model per lead cannot.
"""

import numpy as np

from kilocast.models.auto.day_ahead.stage import DayAhead
from kilocast.models.auto.day_ahead.track import BASE, MARGIN, MEDIAN, MIX
from kilocast.models.auto.numerics import regression
from kilocast.models.auto.numerics.inner import cell_of, clipped, inner, rate_of
from kilocast.models.auto.numerics.regression import add_sample, median_weight, predicted
from kilocast.models.auto.refiners.refiner import Refiner
from kilocast.models.auto.refiners.residuals import DAY_MISS, HOUR_MISS, HOURS_MISS, LIFT, MISS, Residuals
from kilocast.models.core.calendar import SLOT
from kilocast.models.core.compiled import Floats, Integers, kernel
from kilocast.models.core.timeline import Timeline

_PARTS, _FEATURES = 24, 14
_RIDGE, _WHOLE_DAY_RIDGE = 100.0, 20.0
_KEPT_EACH_DAY = np.float32(0.5 ** (1 / 120))


class Autoregression(Refiner, tag="Autoregression"):
    def __init__(self, timeline: Timeline) -> None:
        self.sums = regression.new_sums(min(timeline.day, _PARTS), _FEATURES)
        self.weights: Floats = np.zeros((len(self.sums), _FEATURES), np.float32)
        self.errors = np.ones(len(self.sums))
        self.weights[:, 0] = 0.7

    def solve(self) -> None:
        prior = np.zeros((1, _FEATURES), np.float32)
        prior[0, 0] = 0.7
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
    sample[1] = recent[origin, MISS] / unit
    sample[2] = recent[origin, HOUR_MISS] / unit
    sample[3] = recent[origin, HOURS_MISS] / unit
    sample[4] = recent[origin, DAY_MISS] / unit
    sample[5] = recent[origin - 1, MISS] / unit
    sample[6] = recent[origin, LIFT] / unit


@inner
def _describe_target(sample: Floats, track: Floats, recent: Floats, target: int, unit: float) -> None:
    day_before, scale = target - (len(recent) - MARGIN - 1), np.float32(1 / unit)
    sample[7] = recent[day_before, MISS] * scale
    sample[8] = recent[day_before - 1, MISS] * scale
    sample[9] = recent[day_before, HOUR_MISS] * scale
    sample[10] = (track[MIX, target] - track[BASE, target]) * scale
    sample[11] = (track[MIX, target - 1] - track[BASE, target - 1]) * scale
    sample[12] = (track[MEDIAN, target] - track[MIX, target]) * scale
    sample[13] = (track[MEDIAN, target - 1] - track[MIX, target - 1]) * scale
    sample[14] = 1


@kernel
def _learn(
    sums: Floats, errors: Floats, weights: Floats, track: Floats, recent: Floats, dates: Integers, now: int,
    unit: float,
) -> None:  # fmt: skip
    target, day, sample = len(recent) - 1, len(recent) - MARGIN - 1, np.empty(1 + _FEATURES, np.float32)
    _describe_origin(sample, recent, target - 1, unit)
    _describe_target(sample, track, recent, target, unit)
    sample[0] = recent[target, MISS] / unit
    for feature in range(len(sample)):
        sample[feature] = clipped(sample[feature], 100.0)
    part = dates[SLOT, now] * len(sums) // day
    error = sample[0] - predicted(weights, part, sample)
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
        sample[1],
        sample[2],
        sample[3],
        sample[4],
        sample[5],
        sample[6],
    )
    # An unstable model may not carry a miss far beyond the largest that it was given.
    bound = 3 + 2 * max(abs(miss), abs(hour), abs(hours))
    for step in range(len(out)):
        _describe_target(sample, track, recent, origin + 1 + step, unit)
        own = weights[cell_of(dates[SLOT, now + 1 + step], len(weights), day)]
        total = (
            own[0] * miss
            + own[1] * hour
            + own[2] * hours
            + own[3] * whole_day
            + own[4] * earlier
            + own[5] * lift
        )
        for feature in range(6, _FEATURES):
            total += own[feature] * sample[1 + feature]
        earlier, miss = miss, clipped(total, bound)
        hour += rate_of(day / 24) * (miss - hour)
        hours += rate_of(day / 6) * (miss - hours)
        whole_day += rate_of(day / 1) * (miss - whole_day)
        lift += rate_of(day / 8) * (sample[10] - lift)
        out[step] += share * unit * miss
