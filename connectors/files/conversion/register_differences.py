"""Turns running totals into the energy of each interval."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any, NamedTuple

from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.conversion.records import Record, Series
from kilocast.connectors.files.series.statistics import SHORTEST_STEP, SeriesStats
from kilocast.connectors.files.skipped import SkipLog

_GRID_STEPS = (300, 900, 1800, 3600, DAY)
_LONGEST_REST = 100 * DAY


@dataclass(frozen=True)
class RegisterRule:
    stats: SeriesStats
    grid: int | None
    """The step to interpolate to, or None to take the readings as they come."""
    resets_daily: bool


def grid_for(stats: SeriesStats, sample_step: int) -> int | None:
    """None for a regular series. A log that turns from hours to seconds stays hourly, so that it has one step."""
    own = stats.step or 3600
    if stats.is_regular and own >= SHORTEST_STEP:
        return None
    steady = [step for _, step in stats.steady_steps if 3600 % step == 0]
    nearest = min(_GRID_STEPS, key=lambda step: abs(math.log(step / own)))
    return max([sample_step if own < SHORTEST_STEP else nearest, *steady])


class _Reading(NamedTuple):
    """A record of a register."""

    seconds: float
    stamp: datetime
    series: Series
    total: float
    drivers: dict[str, Any]
    line: int

    @property
    def offset(self) -> float:
        offset = self.stamp.utcoffset()
        return offset.total_seconds() if offset else 0.0

    def moved(self, seconds: float, total: float) -> "_Reading":
        stamp = datetime.fromtimestamp(seconds, self.stamp.tzinfo)
        return _Reading(seconds, stamp, self.series, total, self.drivers, self.line)

    def rise_to(self, later: "_Reading") -> Record:
        rise = round(later.total - self.total, 6)
        return self.seconds, self.stamp, self.series, rise, self.drivers, later.line


class _Register:
    def __init__(self, rule: RegisterRule, skipped: SkipLog) -> None:
        self._rule, self._stats, self._skipped = rule, rule.stats, skipped
        stats = rule.stats
        pauses = {gap: count for gap, count in stats.gaps.items() if gap > 1.5 * max(stats.steps, default=0)}
        is_often_silent = sum(pauses.values()) > 2 and sum(map(math.prod, pauses.items())) > stats.span / 10
        self._logs_on_change = rule.grid is not None or is_often_silent
        self._pace = float(stats.step or 1)
        self._held: _Reading | None = None
        self._last: _Reading | None = None
        self._last_on_grid: _Reading | None = None
        self._fell_from = 0.0

    def add(self, reading: _Reading | None) -> Iterator[Record]:
        """None is the end. A reading waits for the next, since of two for one time the later counts."""
        held, self._held = self._held, reading
        if held and reading and reading.seconds == held.seconds:
            self._skipped.add("the register has a later reading for this time", held.line)
        elif held:
            if self._last is None:
                self._last = self._at_near_edge(held, -1)
            yield from self._advance(held)
            if reading is None and (edge := self._at_near_edge(held, 1)):
                yield from self._advance(edge)

    def _at_near_edge(self, reading: _Reading, side: int) -> _Reading | None:
        """A log that begins or ends moments inside an interval still gives that interval."""
        grid = self._rule.grid
        away = -side * (reading.seconds + reading.offset) % grid if grid else 0
        is_near = grid and 0 < away <= grid / 10
        return reading.moved(reading.seconds + side * away, reading.total) if is_near else None

    def _advance(self, reading: _Reading) -> Iterator[Record]:
        last, self._last = self._last, reading
        if last is None:
            return
        by_the_file = reading.seconds + (0 if self._stats.first_stamp.tzinfo else reading.offset)
        step = self._rule.grid or self._stats.step_before(by_the_file) or 3600
        now = reading.total
        # Where the reading at midnight is 0, the day's last rise is lost, unless the log is much finer.
        if self._rule.resets_daily and now < last.total / 4 and (now or step > 2 * self._pace):
            last = self._counted_from_zero(last)
        before, gap = last.total, reading.seconds - last.seconds
        fault = self._fault(before, now)
        if fault or (gap > 1.5 * step and not self._rests(gap, now - before, step)):
            self._skipped.add(fault or "the register's rise spans a gap", reading.line)
            self._last_on_grid = None
            return
        readings = [last, reading]
        if gap > 1.5 * step:
            # The rise belongs to the last step, which in a fine log is the one that this reading falls in.
            is_fine = self._rule.grid and min(self._pace, self._stats.step or step) < step / 2
            woke = reading.seconds - ((reading.seconds + reading.offset) % step or step if is_fine else step)
            count = math.ceil((woke - last.seconds) / step)
            readings[1:1] = [last.moved(woke - back * step, before) for back in reversed(range(count))]
        else:
            self._pace = gap
        for earlier, later in pairwise(readings):
            yield from self._between(earlier, later)

    def _counted_from_zero(self, last: _Reading) -> _Reading:
        if point := self._last_on_grid:
            self._last_on_grid = point._replace(total=point.total - last.total)
        return last._replace(total=0.0)

    def _fault(self, before: float, now: float) -> str | None:
        if now < before:
            self._fell_from = max(before, self._fell_from)
            return "the register fell"
        # A register that read 0 for a while comes back in one leap. A new one climbs to the old total by steps.
        fell_from, self._fell_from = self._fell_from, self._fell_from if now == before else 0.0
        if self._rule.resets_daily:
            return None
        if fell_from and not now:
            return "the register reads 0"
        if now >= fell_from > before and fell_from - before > min(before, now - fell_from):
            return "the register came back from a fall"
        # A wrong reading is taken back by the next. A new meter's is not, but no other rise comes near it.
        following = self._held.total if self._held else None
        is_taken_back = following is not None and before <= following < (before + now) / 2 and before > 0
        return "the register leapt" if is_taken_back or self._stats.is_leap(now - before) else None

    def _rests(self, gap: float, rise: float, step: int) -> bool:
        """Whether nothing was used during a gap. A log of changes ends a rest with one reading's rise."""
        if gap > _LONGEST_REST or step >= DAY:
            return False
        stats = self._stats
        usual, rate = stats.climb / (stats.rises or 1), stats.climb / (stats.span or 1)
        is_small = rise <= 1.5 * usual or rise <= min(5 * max(usual, rate * self._pace), rate * gap / 2)
        return not rise or (self._logs_on_change and is_small)

    def _between(self, last: _Reading, reading: _Reading) -> Iterator[Record]:
        """The intervals that end between two readings, with the total taken to rise evenly between them."""
        grid = self._rule.grid
        if grid is None:
            yield last.rise_to(reading)
            return
        rise, gap, shift = reading.total - last.total, reading.seconds - last.seconds, round(last.offset)
        first = math.ceil((last.seconds + shift) / grid) * grid - shift
        for seconds in range(first, math.floor(reading.seconds) + 1, grid):
            point = reading.moved(seconds, last.total + rise * (seconds - last.seconds) / gap)
            if self._last_on_grid and seconds - self._last_on_grid.seconds == grid:
                yield self._last_on_grid.rise_to(point)
            self._last_on_grid = point


def differences(
    records: Iterator[Record], rules: dict[Series, RegisterRule], skipped: SkipLog
) -> Iterator[Record]:
    """Records must come in time order. Those of series without a rule pass as they are."""
    registers = {series: _Register(rule, skipped) for series, rule in rules.items()}
    for record in records:
        if register := registers.get(record[2]):
            yield from register.add(_Reading._make(record))
        else:
            yield record
    for register in registers.values():
        yield from register.add(None)
