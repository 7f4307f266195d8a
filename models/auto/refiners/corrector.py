"""Corrects each lead of the day-ahead forecast directly, by a regression on the latest misses."""

import numpy as np

from kilocast.models.auto.day_ahead.stage import DayAhead
from kilocast.models.auto.day_ahead.track import BASE, LINEAR, LOAD, MARGIN, MEDIAN, MIX
from kilocast.models.auto.numerics import regression
from kilocast.models.auto.numerics.inner import clipped, inner
from kilocast.models.auto.numerics.ladder import ladder, lead_near
from kilocast.models.auto.numerics.regression import add_sample, median_weight, predicted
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
from kilocast.models.core.compiled import Floats, Integers, kernel
from kilocast.models.core.timeline import Timeline

# A sample's features of the origin come first, and those that depend on the target follow.
_OF_TARGET, _FEATURES = 12, 20
_RIDGE = 50.0
_KEPT_EACH_DAY = np.float32(0.5 ** (1 / 90))


class Corrector(Refiner, tag="Corrector"):
    """Learns a ladder of leads. The leads between two rungs blend their weights."""

    def __init__(self, timeline: Timeline) -> None:
        self.rungs, _ = ladder(timeline.day)
        self.sums = regression.new_sums(len(self.rungs), _FEATURES)
        self.errors = np.ones(len(self.rungs))
        self.solve()

    def solve(self) -> None:
        # Until it knows better, it takes a miss to fade within hours.
        hours = 24 * self.rungs / self.rungs[-1]
        priors = np.zeros((len(self.rungs), _FEATURES), np.float32)
        priors[:, MISS], priors[:, HOURS_MISS] = 0.7 * 0.5 ** (hours / 3), 0.2 * 0.5 ** (hours / 12)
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
            out, share, self.weights, ladder(timeline.day)[1], stage.track, residuals.recent, residuals.spreads,
            timeline.dates, timeline.now, stage.unit,
        )  # fmt: skip


@inner
def _describe_origin(sample: Floats, track: Floats, recent: Floats, origin: int, unit: float) -> None:
    for value in (MISS, HOUR_MISS, HOURS_MISS, DAY_MISS, DAYS_MISS, LIFT):
        sample[1 + value] = recent[origin, value] / unit
    sample[7] = (recent[origin, MISS] - recent[origin - 1, MISS]) / unit
    sample[8] = (track[MIX, origin] - track[BASE, origin]) / unit
    sample[9] = (track[LOAD, origin] - recent[origin, HOUR_LOAD]) / unit
    sample[10] = clipped(sample[1 + MISS], 1.0)
    sample[11] = clipped(sample[1 + HOURS_MISS], 0.5)


@inner
def _describe_target(
    sample: Floats, track: Floats, recent: Floats, origin: int, target: int, spread: float, unit: float
) -> None:
    day_before, scale = target - (len(recent) - MARGIN - 1), np.float32(1 / unit)
    sample[12] = recent[day_before, MISS] * scale
    sample[13] = recent[day_before, HOURS_MISS] * scale
    sample[14] = (track[BASE, target] - track[MIX, target]) * scale
    sample[15] = (track[MEDIAN, target] - track[MIX, target]) * scale
    sample[16] = (track[LINEAR, target] - track[MIX, target]) * scale
    sample[17] = (track[LOAD, origin] - track[MIX, target]) * scale
    # A miss at a quiet hour says more about a busy one than the other way round.
    contrast = 2 * (spread - recent[origin, SPREAD]) / (spread + recent[origin, SPREAD])
    sample[18] = sample[1 + MISS] * contrast
    sample[19] = sample[1 + HOUR_MISS] * contrast
    sample[20] = sample[1 + HOURS_MISS] * (spread - 1)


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
        sample[0] = recent[now, MISS] / unit
        for feature in range(len(sample)):
            sample[feature] = clipped(sample[feature], 100.0)
        error = sample[0] - predicted(weights, rung, sample)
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
