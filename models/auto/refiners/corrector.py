"""Corrects each lead of the day-ahead forecast directly, by a regression on the latest misses."""

import numpy as np

from kilocast.models.auto.day_ahead.stage import DayAhead
from kilocast.models.auto.day_ahead.track import BASE, LINEAR, LOAD, MARGIN, MEDIAN, MIX
from kilocast.models.auto.refiners.refiner import Refiner
from kilocast.models.auto.refiners.residuals import (
    DAY_MISS,
    DAYS_MISS,
    HOUR_LOAD,
    HOUR_MISS,
    HOURS_MISS,
    LIFT,
    MISS,
    SPREAD,
    Residuals,
    spread_at,
)
from kilocast.models.core.compiled import Floats, Integers, inner, kernel
from kilocast.models.core.timeline import Timeline
from kilocast.models.numerics import regression
from kilocast.models.numerics.lead_ladder import ladder, lead_near
from kilocast.models.numerics.regression import add_sample, median_weight, predicted
from kilocast.models.numerics.scalars import clipped

# A sample holds the miss to learn, then the features of the origin: its misses, and how far the forecast stood
# above the profile. A feature's weight is one place to the left.
(
    _OUTCOME, _MISS, _HOUR_MISS, _HOURS_MISS, _DAY_MISS, _DAYS_MISS, _LIFT, _MISS_CHANGE, _LAST_LIFT,
    _LOAD_JUMP, _SMALL_MISS, _SMALL_HOURS_MISS,
) = range(12)  # fmt: skip
# Then those of the target: the misses a day before it, and the way from its forecast to other guesses.
(
    _MISS_BEFORE, _HOURS_MISS_BEFORE, _TO_PROFILE, _TO_MEDIAN, _TO_LINEAR, _TO_LAST_LOAD, _MISS_BY_CONTRAST,
    _HOUR_MISS_BY_CONTRAST, _HOURS_MISS_BY_SPREAD,
) = range(12, 21)  # fmt: skip
_OF_TARGET, _FEATURES = _MISS_BEFORE, _HOURS_MISS_BY_SPREAD
_RIDGE = 50.0
_KEPT_EACH_DAY = np.float32(0.5 ** (1 / 90))


class Corrector(Refiner, tag="Corrector"):
    """Learns a ladder of leads. The leads between two rungs blend their weights."""

    def __init__(self, timeline: Timeline) -> None:
        self.rungs = ladder(timeline.day).leads
        self.sums = regression.new_sums(len(self.rungs), _FEATURES)
        self.errors = np.ones(len(self.rungs))
        self.solve()

    def solve(self) -> None:
        # Until it knows better, it takes a miss to fade within hours.
        hours = 24 * self.rungs / self.rungs[-1]
        priors = np.zeros((len(self.rungs), _FEATURES), np.float32)
        priors[:, _MISS - 1] = 0.7 * 0.5 ** (hours / 3)
        priors[:, _HOURS_MISS - 1] = 0.2 * 0.5 ** (hours / 12)
        self.weights = regression.solve(self.sums, _RIDGE, priors)
        self.sums *= _KEPT_EACH_DAY

    def learn(self, timeline: Timeline, stage: DayAhead, residuals: Residuals) -> None:
        _learn(
            self.sums,
            self.errors,
            self.weights,
            self.rungs,
            stage.track,
            residuals.recent,
            stage.unit,
            timeline.index,
        )

    def add(
        self, out: Floats, share: float, timeline: Timeline, stage: DayAhead, residuals: Residuals
    ) -> None:
        _predict(
            out, share, self.weights, ladder(timeline.day).places, stage.track, residuals.recent, residuals.spreads,
            timeline.dates, timeline.now, stage.unit,
        )  # fmt: skip


@inner
def _describe_origin(sample: Floats, track: Floats, recent: Floats, origin: int, unit: float) -> None:
    sample[_MISS] = recent[origin, MISS] / unit
    sample[_HOUR_MISS] = recent[origin, HOUR_MISS] / unit
    sample[_HOURS_MISS] = recent[origin, HOURS_MISS] / unit
    sample[_DAY_MISS] = recent[origin, DAY_MISS] / unit
    sample[_DAYS_MISS] = recent[origin, DAYS_MISS] / unit
    sample[_LIFT] = recent[origin, LIFT] / unit
    sample[_MISS_CHANGE] = (recent[origin, MISS] - recent[origin - 1, MISS]) / unit
    sample[_LAST_LIFT] = (track[MIX, origin] - track[BASE, origin]) / unit
    sample[_LOAD_JUMP] = (track[LOAD, origin] - recent[origin, HOUR_LOAD]) / unit
    sample[_SMALL_MISS] = clipped(sample[_MISS], 1.0)
    sample[_SMALL_HOURS_MISS] = clipped(sample[_HOURS_MISS], 0.5)


@inner
def _describe_target(
    sample: Floats, track: Floats, recent: Floats, origin: int, target: int, spread: float, unit: float
) -> None:
    day_before, scale = target - (len(recent) - MARGIN - 1), np.float32(1 / unit)
    sample[_MISS_BEFORE] = recent[day_before, MISS] * scale
    sample[_HOURS_MISS_BEFORE] = recent[day_before, HOURS_MISS] * scale
    sample[_TO_PROFILE] = (track[BASE, target] - track[MIX, target]) * scale
    sample[_TO_MEDIAN] = (track[MEDIAN, target] - track[MIX, target]) * scale
    sample[_TO_LINEAR] = (track[LINEAR, target] - track[MIX, target]) * scale
    sample[_TO_LAST_LOAD] = (track[LOAD, origin] - track[MIX, target]) * scale
    # A miss at a quiet hour says more about a busy one than the other way round.
    contrast = 2 * (spread - recent[origin, SPREAD]) / (spread + recent[origin, SPREAD])
    sample[_MISS_BY_CONTRAST] = sample[_MISS] * contrast
    sample[_HOUR_MISS_BY_CONTRAST] = sample[_HOUR_MISS] * contrast
    sample[_HOURS_MISS_BY_SPREAD] = sample[_HOURS_MISS] * (spread - 1)


@kernel
def _learn(
    sums: Floats, errors: Floats, weights: Floats, rungs: Integers, track: Floats, recent: Floats,
    unit: float, index: int,
) -> None:  # fmt: skip
    now, day, sample = len(recent) - 1, rungs[-1], np.empty(1 + _FEATURES, np.float32)
    spread = np.float64(recent[now, SPREAD])
    for rung in range(len(rungs)):
        origin = now - lead_near(rungs, rung, index)
        _describe_origin(sample, track, recent, origin, unit)
        _describe_target(sample, track, recent, origin, now, spread, unit)
        sample[_OUTCOME] = recent[now, MISS] / unit
        for feature in range(len(sample)):
            sample[feature] = clipped(sample[feature], 100.0)
        error = sample[_OUTCOME] - predicted(weights, rung, sample)
        errors[rung] += (abs(error) - errors[rung]) / (14 * day)
        add_sample(sums, rung, sample, median_weight(error, errors[rung] * spread, day))


@kernel
def _predict(
    out: Floats, share: float, weights: Floats, places: Floats, track: Floats, recent: Floats,
    spreads: Floats, dates: Integers, now: int, unit: float,
) -> None:  # fmt: skip
    origin, day, sample = len(recent) - 1, len(places), np.zeros(1 + _FEATURES, np.float32)
    _describe_origin(sample, track, recent, origin, unit)
    from_origin = np.empty(len(weights))
    for rung in range(len(weights)):
        from_origin[rung] = predicted(weights, rung, sample)
    for step in range(len(out)):
        spread = spread_at(spreads, dates, now + 1 + step, day)
        _describe_target(sample, track, recent, origin, origin + 1 + step, spread, unit)
        rung = int(places[step])
        above, rise = min(rung + 1, len(weights) - 1), np.float32(places[step] - rung)
        total = np.float32(from_origin[rung] + rise * (from_origin[above] - from_origin[rung]))
        for feature in range(_OF_TARGET - 1, _FEATURES):
            weight = weights[rung, feature] + rise * (weights[above, feature] - weights[rung, feature])
            total += weight * sample[1 + feature]
        out[step] += share * unit * total
