"""Turns running totals into the energy of each interval."""

import math
from collections.abc import Iterator
from datetime import datetime

from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.conversion.records import Record, Series
from kilocast.connectors.files.series.statistics import SeriesStats
from kilocast.connectors.files.skipped import SkipLog

_GRID_STEPS = (300, 900, 1800, 3600, DAY)


def register_step(stats: SeriesStats) -> int:
    """The series' own step, or for stamps that come when they like, the nearest usual one."""
    own = stats.step or 3600
    if stats.is_regular and own >= _GRID_STEPS[0]:
        return own
    return min(_GRID_STEPS, key=lambda step: abs(math.log(step / own)))


class _Register:
    def __init__(self, stats: SeriesStats, skipped: SkipLog) -> None:
        self._step = register_step(stats)
        self._needs_grid = self._step != stats.step or not stats.is_regular
        self._longest = 1.5 * max([self._step, *stats.steady_gaps])
        self._skipped = skipped
        self._last: Record | None = None
        self._last_on_grid: Record | None = None
        self._fell_from = 0.0

    def intervals(self, record: Record) -> Iterator[Record]:
        last, self._last = self._last, record
        if last and (fault := self._fault(last, record)):
            self._skipped.add(fault, record[5])
            self._last_on_grid = None
        elif last and self._needs_grid:
            yield from self._interpolated(last, record)
        elif last:
            yield _difference(last, record)

    def _fault(self, last: Record, record: Record) -> str | None:
        before, now = last[3] or 0.0, record[3] or 0.0
        if now < before:
            self._fell_from = max(before, self._fell_from)
            return "the register fell"
        # A register that read 0 for a while comes back in one leap. A new one climbs to the old total by steps.
        fell_from, self._fell_from = self._fell_from, self._fell_from if now == before else 0.0
        if fell_from and not now:
            return "the register reads 0"
        if now >= fell_from > 2 * before:
            return "the register came back from a fall"
        if record[0] == last[0]:
            return "the register has two readings for one time"
        return "the register's rise spans a gap" if record[0] - last[0] > self._longest else None

    def _interpolated(self, last: Record, record: Record) -> Iterator[Record]:
        """The intervals that end between two readings, with the total taken to rise evenly between them."""
        before, now = last[3] or 0.0, record[3] or 0.0
        offset = last[1].utcoffset()
        shift = offset.total_seconds() if offset else 0.0
        first = math.ceil((last[0] + shift) / self._step) * self._step - round(shift)
        for seconds in range(first, math.floor(record[0]) + 1, self._step):
            total = before + (now - before) * (seconds - last[0]) / (record[0] - last[0])
            point = (
                seconds,
                datetime.fromtimestamp(seconds, last[1].tzinfo),
                record[2],
                total,
                record[4],
                record[5],
            )
            if self._last_on_grid and seconds - self._last_on_grid[0] == self._step:
                yield _difference(self._last_on_grid, point)
            self._last_on_grid = point


def _difference(earlier: Record, later: Record) -> Record:
    seconds, stamp, series, total, drivers, _ = earlier
    return seconds, stamp, series, round((later[3] or 0.0) - (total or 0.0), 6), drivers, later[5]


def differences(
    records: Iterator[Record], all_stats: dict[Series, SeriesStats], skipped: SkipLog
) -> Iterator[Record]:
    """Records must come in time order. Those of other series than `all_stats` pass as they are."""
    registers = {series: _Register(stats, skipped) for series, stats in all_stats.items()}
    for record in records:
        if register := registers.get(record[2]):
            yield from register.intervals(record)
        else:
            yield record
