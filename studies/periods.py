"""Days, weeks and months, and a meter's totals over them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from kilocast.models.core.calendar import DAY
from kilocast.models.core.compiled import Floats, Integers
from kilocast.studies.series import Series, is_power

# A day or a period with less than this share of its readings has no total.
ENOUGH = 0.8


class Period(NamedTuple):
    """`in_year` periods back is the same period a year before. Days go by 364, to keep the weekday."""

    days: int
    in_year: int
    short_season: int


PERIODS = {"day": Period(1, 364, 7), "week": Period(7, 52, 52), "month": Period(28, 12, 12)}


@dataclass(frozen=True)
class Totals:
    """`daily` starts on day `first_day`, with NaN for a day without a total.

    Period k runs from `edges[k]` to `edges[k + 1]` in it. The first `ended` periods are over; the rest are to be
    forecast, and the first of those may have begun. `metered` is the energy of the days that have a total.
    """

    first_day: int
    daily: Floats
    edges: Integers
    ended: int
    metered: Floats
    metered_days: Integers
    coverage: Floats

    @property
    def lengths(self) -> Integers:
        return np.diff(self.edges)

    def whole(self, least_coverage: float = ENOUGH) -> Floats:
        """The totals of the periods that are over, scaled up for missing days. NaN for all others."""
        usable = (self.coverage >= least_coverage) & (self.metered_days > 0)
        usable[self.ended :] = False
        return np.where(usable, self.metered * self.lengths / np.maximum(self.metered_days, 1), np.nan)


def totals(series: Series, unit: str | None, period: str, ahead: int) -> Totals:
    """A meter's totals, with room for `ahead` periods more."""
    first, known, coverage = (_spread_days if series.step > DAY else _sum_days)(series, unit)
    last = first + len(known) - 1
    starts = _starts(period, first, last + 31 + ahead * (PERIODS[period].days + 3))
    # A last day that is still being metered is not over, and neither is its period.
    ended = int(np.searchsorted(starts, last + (coverage[-1] >= ENOUGH), side="right")) - 1
    edges = starts[: ended + ahead + 1] - starts[0]
    daily, shares = np.full(edges[-1], np.nan), np.zeros(edges[-1])
    place = slice(first - starts[0], last + 1 - starts[0])
    daily[place] = np.where(coverage >= ENOUGH, known / np.maximum(coverage, ENOUGH), np.nan)
    shares[place] = np.minimum(coverage, 1.0)
    return Totals(
        int(starts[0]),
        daily,
        edges,
        ended,
        np.add.reduceat(np.nan_to_num(daily), edges[:-1]),
        np.add.reduceat(np.isfinite(daily).astype(np.int64), edges[:-1]),
        np.add.reduceat(shares, edges[:-1]) / np.diff(edges),
    )


def _starts(period: str, first: int, last: int) -> Integers:
    """The first days of the periods that hold the days `first` to `last`. Weeks start on Monday."""
    if period == "month":
        months = np.array([first, last], "datetime64[D]").astype("datetime64[M]")
        return np.arange(months[0], months[1] + 1).astype("datetime64[D]").astype(np.int64)
    return np.arange(first - (first + 3) % 7 if period == "week" else first, last + 1, PERIODS[period].days)


def _sum_days(series: Series, unit: str | None) -> tuple[int, Floats, Floats]:
    """The first day, and from it on each day's energy and the share of the day that this covers."""
    days = series.days
    first = int(days.min())
    seconds = np.bincount(days - first) * float(series.step)
    lengths = np.full(len(seconds), float(DAY))
    if series.step < DAY:
        # A day on which the clocks change has 23 or 25 hours.
        changes = np.diff(series.offsets) * (np.diff(series.times) < DAY // 4)
        lengths -= np.bincount(days[1:] - first, changes, len(lengths))
    return (
        first,
        np.bincount(days - first, series.energies(unit)).astype(float),
        np.minimum(seconds / lengths, 1.0),
    )


def _spread_days(series: Series, unit: str | None) -> tuple[int, Floats, Floats]:
    """Like `_sum_days`, for weekly or monthly readings: each is spread evenly over its days."""
    days, usual = series.days, series.step // DAY
    lengths = np.full(len(days), usual)
    if 28 <= usual <= 31:
        months = days.astype("datetime64[D]").astype("datetime64[M]")
        lengths = ((months + 1).astype("datetime64[D]") - months.astype("datetime64[D]")).astype(np.int64)
    gaps = np.diff(days)
    lengths[:-1] = np.where(gaps < 1.5 * usual, gaps, lengths[:-1])
    rates = 24 * series.values if is_power(unit) else series.values / lengths
    energies, coverage = np.zeros((2, days[-1] + lengths[-1] - days[0]))
    for start, length, rate in zip(days - days[0], lengths, rates, strict=True):
        energies[start : start + length], coverage[start : start + length] = rate, 1.0
    return int(days[0]), energies, coverage
