"""Keeps spikes out of a meter's model, and lets in what lasts or keeps coming back."""

import math

from kilocast.models.core.calendar import DAY, HOUR
from kilocast.models.core.migrations import Added, Dropped
from kilocast.models.core.state import Stateful

# A value is wild this many spans outside the range of the last months. A young meter has shown little of its
# range, and gets up to _YOUNG_LEEWAY times as much room.
_WILD_SPANS = 3.0
_YOUNG_LEEWAY = 30.0
_RANGE_MEMORY = 90 * DAY
# Wild values are believed once they have added up to this long, which is longer for the very wild.
_PATIENCE, _LONG_PATIENCE, _VERY_WILD_SPANS = 6 * HOUR, DAY, 20.0
_PATIENCE_MEMORY = 14 * DAY
# A burst of wild values that comes this often at one size, however far apart, is a load, such as a car on a quiet
# home. One of over so many times the highest load is a fault, however often it comes.
_BURSTS_TO_BELIEVE, _LARGEST_BURST = 3, 100.0
# A value is odd this many times further from its forecast than the worst miss of the last weeks.
_ODD_MISSES = 2.0
_MISS_MEMORY = 14 * DAY
# Odd values make room for more, so that a new level or a new daily peak is let in.
_TIME_TO_DOUBLE_THE_ROOM = 2 * HOUR
_ODD_MEMORY = 2 * DAY
# A load is an outlier this many widths outside the widest interval, if it is also this many times the worst
# miss of late. Without the second test, every kettle in a home would be one.
_OUTLIER_WIDTHS, _OUTLIER_MISSES = 2.0, 1.5
# A meter that only ever read next to nothing says nothing of its scale.
_NOTHING = 1e-20


def unit_factor(factor: float) -> float | None:
    """The power of a thousand that a factor is near to, as from kW to W, if there is one."""
    power = 1000.0 ** round(math.log(factor, 1000))
    return power if power != 1 and 0.5 < factor / power < 2 else None


class ValueRun(Stateful, tag="ValueRun"):
    """Wild values in a row, "above" the range or "below" it."""

    migrations = (Dropped("total"), Dropped("expected"), Dropped("peak"))

    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.seconds = self.count = 0


class Screen(Stateful, tag="Screen"):
    """Works in the model's unit, which is the meter's divided by `gain`.

    When a meter changes from kW to W only `gain` changes, so the model loses nothing that it has learnt.
    """

    migrations = (
        Dropped("_scaled"),
        Added("_unit", lambda _: 1.0),
        Added("former_scale", lambda _: 1.0),
        Added("_two_levels_until", lambda _: 0),
        Added("_burst_size", lambda _: 0.0),
        Added("_bursts", lambda _: 0),
    )

    def __init__(self) -> None:
        self.gain = 1.0
        # The part of `gain` that came from changes of unit, and the factor that would undo its last change.
        self._unit = self.former_scale = 1.0
        self.worst_miss = 0.0
        self._low, self._high = math.inf, -math.inf
        self._lived = 0
        self._wild_time = self._odd_time = 0.0
        self._run: ValueRun | None = None
        self._last_wild_at = self._two_levels_until = 0
        self._burst_size, self._bursts = 0.0, 0

    @property
    def growth(self) -> float:
        """The part of `gain` that is a true change of the load, and so shows in other meters' readings too."""
        return self.gain / self._unit

    @property
    def has_two_levels(self) -> bool:
        """Whether a change of scale has lately been undone."""
        return self._lived < self._two_levels_until

    def afresh(self) -> "Screen":
        """A screen on the same scale, which knows nothing of what is usual."""
        screen = Screen()
        screen.gain, screen._unit = self.gain, self._unit
        return screen

    def rescale(self, factor: float) -> None:
        is_return = factor == self.former_scale
        self.gain, self.former_scale = self.gain * factor, 1 / factor
        self._two_levels_until = self._lived + _RANGE_MEMORY if is_return else 0
        self._unit *= unit_factor(factor) or 1.0

    def check(self, value: float, expected: tuple[float, ...] | None, time: int, step: int) -> str | None:
        """Gives "spike" for a value not to learn, another flag for one to remark on, or None.

        `expected` begins with its forecast and the bounds.
        """
        miss = 0.0 if expected is None else abs(value - expected[0])
        if self.is_wild(value):
            return self._check_wild(value, miss, time, step)
        self._wild_time *= 1 - step / _PATIENCE_MEMORY
        self._run = verdict = None
        if expected is not None and miss > _OUTLIER_MISSES * self.worst_miss:
            if self._is_odd(value, miss):
                self._odd_time += step
                return "spike"
            low, high = expected[1:3]
            verdict = "outlier" if max(value - high, low - value) > _OUTLIER_WIDTHS * (high - low) else None
        self._odd_time *= 1 - step / _ODD_MEMORY
        self._admit(value, miss, step)
        return verdict

    def has_seen(self, value: float) -> bool:
        """Whether it lies in the range of the last months."""
        return self._low <= value <= self._high

    def is_wild(self, value: float) -> bool:
        if self._low <= value <= self._high:
            return False
        leeway = min(max(14 * DAY / (self._lived + 1), 1), _YOUNG_LEEWAY)
        return self._spans_outside(value) > _WILD_SPANS * leeway

    def _is_odd(self, value: float, miss: float) -> bool:
        # A load that is usual at other hours is more likely a day off, or overtime, than a fault.
        familiar = self._low - 0.2 * abs(self._low) <= value <= self._high
        doublings = self._odd_time / _TIME_TO_DOUBLE_THE_ROOM * (8 if familiar else 1)
        room = _ODD_MISSES * 2 ** min(doublings, 60)
        return self._lived >= 7 * DAY and miss > room * max(self.worst_miss, 0.1 * self._span()) > _NOTHING

    def _span(self) -> float:
        """The range so far, or for a load that hardly moves, a part of its size."""
        return max(self._high - self._low, 0.25 * max(self._high, -self._low, 0.0))

    def _spans_outside(self, value: float) -> float:
        span = self._span()
        return max(value - self._high, self._low - value) / span if span > _NOTHING else 0.0

    def _admit(self, value: float, miss: float, step: int) -> None:
        shrink = (self._high - self._low) * step / _RANGE_MEMORY / 2 if self._lived else 0.0
        self._low, self._high = min(self._low + shrink, value), max(self._high - shrink, value)
        self.worst_miss = max(self.worst_miss * (1 - step / _MISS_MEMORY), miss)
        self._lived += step

    def _check_wild(self, value: float, miss: float, time: int, step: int) -> str:
        kind = "above" if value > self._high else "below"
        run = self._run = self._run if self._run is not None and self._run.kind == kind else ValueRun(kind)
        run.seconds, run.count = run.seconds + step, run.count + 1
        very_wild = self._spans_outside(value) > _VERY_WILD_SPANS
        # A failing meter throws lone spikes of either sign for weeks. A real change lasts, or keeps its hours.
        orderly = run.count > 1 or (time - self._last_wild_at) % DAY == 0
        if orderly and not (very_wild and value < 0 <= self._low):
            self._wild_time += step
        self._last_wild_at = time
        if kind == "below":
            self._bursts = 0
        elif run.count == 2 and value <= _LARGEST_BURST * self._high:
            is_alike = 0.7 * self._burst_size < value < 1.4 * self._burst_size
            self._burst_size, self._bursts = value, self._bursts * is_alike + 1
        patience = _LONG_PATIENCE if very_wild else _PATIENCE
        if max(self._wild_time, run.seconds) <= patience and self._bursts < _BURSTS_TO_BELIEVE:
            return "spike"
        self._run, self._wild_time, self._bursts = None, 0.0, 0
        self._admit(value, miss, step)
        return "level_shift"
