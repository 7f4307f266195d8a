"""Tells a stuck meter from a site that is idle."""

import math

from kilocast.models.core.calendar import DAY, HOUR
from kilocast.models.core.migrations import Added
from kilocast.models.core.state import Stateful

_SHORTEST_FAULT = 2 * HOUR
_FEWEST_REPEATS = 3
_MARGIN = 1.5
_MEMORY = 60 * DAY
_BUSY, _IDLE = 0, 1


class Flatline(Stateful, tag="Flatline"):
    """A meter is stuck when it repeats a value for clearly longer than it has been known to.

    Runs at the bottom of its range are judged apart from others, since many sites rest there every night.
    """

    migrations = (Added("_nothing", lambda _: 0.0),)

    def __init__(self) -> None:
        self.value: float | None = None
        self.stuck = False
        self._run = 0
        self._kind = _BUSY
        self._longest = [0.0, 0.0]
        self._lowest, self._highest = math.inf, -math.inf
        self._lived = 0
        # In a run at zero, the size up to which a value is a dead sensor's noise.
        self._nothing = 0.0

    def check(self, value: float, step: int, working_day: bool, nothing: float, is_rise: bool) -> bool:
        """Values up to the size `nothing` count as zero. A register that rises is not stuck, however evenly."""
        self._lived += step
        repeats = abs(value) <= self._nothing if self.value == 0 else value == self.value and not is_rise
        if not repeats:
            self._end_run(step)
            self._nothing = nothing if abs(value) <= nothing else 0.0
            self._begin_run(0.0 if self._nothing else value)
            return False
        rests = self._kind == _IDLE and (self._lived < 8 * DAY or self._longest[_IDLE] > _SHORTEST_FAULT)
        # A site that rests at night may well rest through a weekend or a holiday.
        if working_day or not rests:
            self._run += step
        # The differences of a steady register's totals vary in their last digits, which is no variety.
        has_varied = self._highest - self._lowest > 1e-6 * abs(self._highest)
        knows_its_habits = self._lived - self._run >= 2 * DAY and has_varied
        self.stuck = knows_its_habits and self._run >= self._allowed(step)
        return self.stuck

    def _allowed(self, step: int) -> float:
        return max(_SHORTEST_FAULT, _FEWEST_REPEATS * step, _MARGIN * self._longest[self._kind] + 2 * step)

    def _end_run(self, step: int) -> None:
        # A fault stretches what is allowed by a little only: a new habit is learnt in days, one outage is not.
        run = min(self._run, self._allowed(step)) if self.stuck else self._run
        kept = 1 - step / _MEMORY
        self._longest[_IDLE] *= kept
        self._longest[_BUSY] *= kept
        self._longest[self._kind] = max(self._longest[self._kind], run)

    def _begin_run(self, value: float) -> None:
        self.value, self.stuck, self._run = value, False, 0
        self._lowest, self._highest = min(self._lowest, value), max(self._highest, value)
        self._kind = _IDLE if value == 0 or value <= self._lowest + 0.05 * abs(self._lowest) else _BUSY
