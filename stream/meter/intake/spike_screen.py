"""Keeps spikes out of a meter's model, and lets a lasting change in."""

import math

from kilocast.models.core.calendar import DAY, HOUR
from kilocast.models.core.state import Stateful

# A value is wild this many spans outside the range of the last months. A young meter has shown little of its
# range, and gets up to _YOUNG_LEEWAY times as much room.
_WILD_SPANS = 3.0
_YOUNG_LEEWAY = 30.0
_RANGE_MEMORY = 90 * DAY
# Wild values are believed once they have added up to this long, which is longer for the very wild.
_PATIENCE, _LONG_PATIENCE, _VERY_WILD_SPANS = 6 * HOUR, DAY, 20.0
_PATIENCE_MEMORY = 14 * DAY
# A value is odd this many times further from its forecast than the worst miss of the last weeks.
_ODD_MISSES = 2.0
_MISS_MEMORY = 14 * DAY
# Odd values make room for more, so that a new level or a new daily peak is let in.
_TIME_TO_DOUBLE_THE_ROOM = 2 * HOUR
_ODD_MEMORY = 2 * DAY
# Odd values that stay this long at one multiple of their forecasts are a new scale. Below a quarter, they are
# more likely an outage, after which the true load would look wild.
_TIME_TO_RESCALE, _STEADY = 4 * HOUR, 1.25
_RISE, _FALL = 1.7, (0.25, 0.6)
# A meter that only ever read next to nothing says nothing of its scale.
_NOTHING = 1e-20


class ValueRun(Stateful, tag="ValueRun"):
    """Values of one kind in a row: "above" the range, "below" it, "tiny" beside it, or "scaled"."""

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.seconds = self.count = 0
        self.total = self.expected = self.peak = 0.0

    def add(self, value: float, expected: float, step: int) -> None:
        self.seconds, self.count = self.seconds + step, self.count + 1
        self.total, self.expected = self.total + value, self.expected + expected
        self.peak = max(self.peak, abs(value))


class Screen(Stateful, tag="Screen"):
    """Works in the model's unit, which is the meter's divided by `gain`.

    When a meter changes from kW to W only `gain` changes, so the model loses nothing that it has learnt.
    """

    # The part of `gain` that came from changes of unit.
    _unit = 1.0

    def __init__(self) -> None:
        self.gain = 1.0
        self.worst_miss = 0.0
        self._low, self._high = math.inf, -math.inf
        self._lived = 0
        self._wild_time = self._odd_time = 0.0
        self._run: ValueRun | None = None
        self._scaled: ValueRun | None = None
        self._last_wild_at = 0

    @property
    def growth(self) -> float:
        """The part of `gain` that is a true change of the load, and so shows in other meters' readings too."""
        return self.gain / self._unit

    def afresh(self) -> "Screen":
        """A screen on the same scale, which knows nothing of what is usual."""
        screen = Screen()
        screen.gain, screen._unit = self.gain, self._unit
        return screen

    def check(self, value: float, expected: float | None, time: int, step: int) -> str | None:
        """Gives "spike" for a value not to learn, "level_shift" for the first at a new level, or None."""
        if self.is_wild(value):
            return self._check_wild(value, expected, time, step)
        self._wild_time *= 1 - step / _PATIENCE_MEMORY
        if self._has_shrunk(value, step):
            return "level_shift"
        miss = 0.0 if expected is None else abs(value - expected)
        if (
            expected is not None
            and miss > self.worst_miss
            and (verdict := self._check_odd(value, expected, step))
        ):
            return verdict
        self._scaled = None
        self._odd_time *= 1 - step / _ODD_MEMORY
        self._admit(value, miss, step)
        return None

    def is_wild(self, value: float) -> bool:
        if self._low <= value <= self._high:
            return False
        leeway = min(max(14 * DAY / (self._lived + 1), 1), _YOUNG_LEEWAY)
        return self._spans_outside(value) > _WILD_SPANS * leeway

    def _check_odd(self, value: float, expected: float, step: int) -> str | None:
        ratio, run = value / expected if abs(expected) > _NOTHING else 0.0, self._scaled
        if run is None or not 1 / _STEADY < ratio * run.expected / run.total < _STEADY:
            familiar = self._is_familiar(value)
            if not self._is_odd(abs(value - expected), familiar):
                return None
            scaled = not familiar and (ratio > _RISE or _FALL[0] < ratio < _FALL[1])
            run = self._scaled = ValueRun("scaled") if scaled else None
        self._odd_time += step
        if run is not None:
            run.add(abs(value), abs(expected), step)
            if run.seconds >= _TIME_TO_RESCALE:
                self.gain, self._scaled, self._odd_time = self.gain * run.total / run.expected, None, 0.0
                return "level_shift"
        return "spike"

    def _is_familiar(self, value: float) -> bool:
        """A load that is usual at other hours is more likely a day off, or overtime, than a fault."""
        return self._low - 0.2 * abs(self._low) <= value <= self._high

    def _is_odd(self, miss: float, familiar: bool) -> bool:
        doublings = self._odd_time / _TIME_TO_DOUBLE_THE_ROOM * (8 if familiar else 1)
        room = _ODD_MISSES * 2 ** min(doublings, 60)
        return self._lived >= 7 * DAY and miss > room * max(self.worst_miss, 0.1 * self._span()) > _NOTHING

    def _size(self) -> float:
        return max(self._high, -self._low, 0.0)

    def _span(self) -> float:
        """The range so far, or for a load that hardly moves, a part of its size."""
        return max(self._high - self._low, 0.25 * self._size())

    def _spans_outside(self, value: float) -> float:
        span = self._span()
        return max(value - self._high, self._low - value) / span if span > _NOTHING else 0.0

    def _admit(self, value: float, miss: float, step: int) -> None:
        shrink = (self._high - self._low) * step / _RANGE_MEMORY / 2 if self._lived else 0.0
        self._low, self._high = min(self._low + shrink, value), max(self._high - shrink, value)
        self.worst_miss = max(self.worst_miss * (1 - step / _MISS_MEMORY), miss)
        self._lived += step

    def _check_wild(self, value: float, expected: float | None, time: int, step: int) -> str:
        run = self._extend_run("above" if value > self._high else "below", value, expected or 0.0, step)
        very_wild = self._spans_outside(value) > _VERY_WILD_SPANS
        # A failing meter throws lone spikes of either sign for weeks. A real change lasts, or keeps its hours.
        orderly = run.count > 1 or (time - self._last_wild_at) % DAY == 0
        if orderly and not (very_wild and value < 0 <= self._low):
            self._wild_time += step
        self._last_wild_at = time
        if max(self._wild_time, run.seconds) <= (_LONG_PATIENCE if very_wild else _PATIENCE):
            return "spike"
        # A run that has held, in step with its forecasts, is a new scale. Anything else is a wider range.
        ratio = run.total / run.expected if run.seconds >= _PATIENCE and abs(run.expected) > _NOTHING else 0.0
        factor = self._rescale(ratio) if 1 < ratio < 1e7 else 1.0
        self._run, self._wild_time = None, 0.0
        self._admit(value / factor, abs(value / factor - (expected or 0.0)), step)
        return "level_shift"

    def _rescale(self, ratio: float) -> float:
        """Take up a rise, as a change of unit if it is near one. Gives the factor taken."""
        power = 1000.0 ** round(math.log(ratio, 1000))
        if power > 1 and 0.5 < ratio / power < 2:
            ratio, self._unit = power, self._unit * power
        self.gain *= ratio
        return ratio

    def _has_shrunk(self, value: float, step: int) -> bool:
        """Whether a day of values has been a thousandth or a millionth of what it was, as from W to kW."""
        size = self._size()
        if abs(value) > size / 100:
            self._run = None
            return False
        # Zero is the same in every unit, so it neither ends a run nor adds to one.
        if abs(value) <= _NOTHING or (run := self._extend_run("tiny", abs(value), 0.0, step)).seconds < DAY:
            return False
        self._run, share = None, run.peak / size
        factor = 1e-3 if share > 1e-4 else 1e-6
        # A site that has shut down is flat, where one in another unit keeps its shape.
        if 0.25 < share / factor < 1.5 and run.peak > 1.1 * run.total / run.count:
            self.gain, self._unit = self.gain * factor, self._unit * factor
            return True
        return False

    def _extend_run(self, kind: str, value: float, expected: float, step: int) -> ValueRun:
        if self._run is None or self._run.kind != kind:
            self._run = ValueRun(kind)
        self._run.add(value, expected, step)
        return self._run
