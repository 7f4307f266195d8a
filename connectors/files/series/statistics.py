"""One pass over a whole file, for what its first rows cannot tell: steps, order, spans and running totals."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from kilocast.connectors.files.cells.dates import DAY
from kilocast.connectors.files.conversion.records import Record, Series

_MOST_GAPS_KEPT = 300
_STEADY_RUN = 24


class SeriesStats:
    """The span, gaps and rises of one series. It takes the same memory however long that is."""

    def __init__(self, seconds: float, stamp: datetime) -> None:
        self.first = self.last = self._seconds = seconds
        self.first_stamp = self.last_stamp = stamp
        self.rows = self.readings = self.forward = self.backward = self.rises = self.falls = self.bends = 0
        self.total = self.rise = 0.0
        self.gaps: Counter[int] = Counter()
        self.steady_gaps: list[int] = []
        """The gaps that held for a good while, in the order met. There are several if the step changed."""
        self._gap = self._change = 0.0
        self._run = 0
        self._value: float | None = None

    def add(self, seconds: float, stamp: datetime, value: float | None) -> None:
        gap = seconds - self._seconds
        self._seconds = seconds
        self.rows += 1
        if gap != self._gap:
            self.end_run()
            self._gap = gap
        self._run += 1
        if seconds > self.last:
            self.last, self.last_stamp = seconds, stamp
        elif seconds < self.first:
            self.first, self.first_stamp = seconds, stamp
        if value is not None:
            self.readings += 1
            self.total += value
            if self._value is not None and (change := (value - self._value) * gap):
                self.rises += change > 0
                self.rise += change / abs(gap)
                self.falls += change < 0
                self.bends += abs(change - self._change) > 1e-6 * abs(change)
                self._change = change
            self._value = value

    def end_run(self) -> None:
        gap, run, self._run = round(abs(self._gap)), self._run, 0
        if gap > DAY / 2 and (gap + 3600) % DAY <= 7200:
            # Days, give or take a clock change.
            gap = round(gap / DAY) * DAY
        self.forward += run * (self._gap > 0)
        self.backward += run * (self._gap < 0)
        if gap and (gap in self.gaps or len(self.gaps) < _MOST_GAPS_KEPT):
            self.gaps[gap] += run
        if run >= _STEADY_RUN and 0 < gap <= 3600 and gap not in self.steady_gaps:
            self.steady_gaps.append(gap)

    @cached_property
    def step(self) -> int | None:
        return usual_gap(self.gaps)

    @cached_property
    def is_regular(self) -> bool:
        step = self.step or 1
        on_grid = sum(count for gap, count in self.gaps.items() if gap % step == 0)
        return step >= DAY or len(self.steady_gaps) > 1 or on_grid >= 0.9 * (self.forward + self.backward)

    @property
    def repeats_stamps(self) -> bool:
        """Whether it has far more rows than its span has room for, as two meters would that were taken for one."""
        step = min([self.step or math.inf, *self.steady_gaps])
        room = (self.last - self.first) / step + 1
        stood_still = self.rows - 1 - self.forward - self.backward
        return stood_still > 0.3 * self.rows + 1 or (self.is_regular and self.rows > 1.3 * room + 4)


def usual_gap(gaps: Counter[int]) -> int | None:
    """The commonest gap, or the median one if none stands out, as with stamps that jitter."""
    if not gaps:
        return None
    commonest = max(gaps, key=lambda gap: (gaps[gap], -gap))
    if gaps[commonest] >= 0.3 * gaps.total():
        return commonest
    below = 0
    return next(gap for gap in sorted(gaps) if (below := below + gaps[gap]) >= gaps.total() / 2)


def common_step(all_stats: list[SeriesStats]) -> int | None:
    gaps: Counter[int] = Counter()
    for stats in all_stats:
        gaps.update(stats.gaps)
    return usual_gap(gaps)


@dataclass
class FileStats:
    series: dict[Series, SeriesStats]
    records: int
    naive: int
    """How many records have a stamp without an offset."""
    in_order: bool
    too_warm: float
    """The share of temperatures that are believable in °F only."""

    @property
    def is_shuffled(self) -> bool:
        forward = sum(stats.forward for stats in self.series.values())
        backward = sum(stats.backward for stats in self.series.values())
        return min(forward, backward) > 0.1 * (forward + backward)


def collect_stats(records: Iterator[Record]) -> FileStats:
    all_stats: dict[Series, SeriesStats] = {}
    count = naive = temperatures = too_warm = 0
    in_order, latest = True, -math.inf
    for seconds, stamp, series, value, drivers, _ in records:
        count += 1
        stats = all_stats.get(series) or all_stats.setdefault(series, SeriesStats(seconds, stamp))
        stats.add(seconds, stamp, value)
        if seconds < latest:
            in_order = False
        latest = seconds
        if stamp.tzinfo is None:
            naive += 1
        if drivers:
            temperatures += 1
            too_warm += 57 < drivers["temperature"] < 135
    for stats in all_stats.values():
        stats.end_run()
    return FileStats(all_stats, count, naive, in_order, too_warm / (temperatures or 1))
