"""Runs the long-range networks through a meter's history, forecasting as they go."""

import math
from dataclasses import dataclass

import numpy as np

from kilocast.models.core.calendar import DAY
from kilocast.models.core.compiled import Floats, Integers
from kilocast.models.long_range.narma import SeasonalArma
from kilocast.models.long_range.trend_seasonal import WINDOW, TrendAndHarmonics
from kilocast.studies.periods import Period, Totals

FEWEST_PERIODS = 3
COVERAGE = 0.8
# A total with more missing than this is good enough to learn from, but not to judge by.
_SCORED_COVERAGE = 0.95
_MOST_FORECASTS = 20_000
_FEWEST_ERRORS = 4
_ERROR_YEARS = 6


@dataclass(frozen=True)
class Backtest:
    """Tables with a row for each origin and a column for each lead. NaN stands for unknown.

    An origin is the number of periods that were over. The last row is the forecast from the end of the file.
    """

    origins: Integers
    forecasts: Floats
    margins: Floats
    actuals: Floats
    year_before: Floats
    learnt: list[str]


def backtest(totals: Totals, period: Period, model: str) -> Backtest:
    """Nothing in a row rests on a period at or after its origin, save `actuals`."""
    whole, leads = totals.whole(), np.arange(len(totals.lengths) - totals.ended)
    origins = _origins(whole, totals.ended, len(leads))
    targets = origins[:, None] + leads
    actuals = totals.whole(_SCORED_COVERAGE)[targets]
    recurrent, seasonal, learnt = _run_networks(totals, period, origins)
    shares = np.full(len(origins), float(model == "trend-seasonal"))
    if model == "both":
        shares = _seasonal_shares(recurrent - actuals, seasonal - actuals, origins, period)
        learnt["mix"] = [f"The forecast is {1 - shares[-1]:.0%} narma and {shares[-1]:.0%} trend-seasonal."]
    forecasts = recurrent + shares[:, None] * (seasonal - recurrent)
    earlier = targets - (leads // period.in_year + 1) * period.in_year
    return Backtest(
        origins,
        forecasts,
        _margins(forecasts, actuals, origins, period),
        actuals,
        np.where(earlier >= 0, whole[np.maximum(earlier, 0)], np.nan),
        [line for name, lines in learnt.items() if model in (name, "both") for line in lines],
    )


def _origins(whole: Floats, ended: int, leads: int) -> Integers:
    first = int(np.flatnonzero(np.isfinite(whole))[FEWEST_PERIODS - 1]) + 1
    stride = math.ceil((ended - first + 1) * leads / _MOST_FORECASTS)
    stride += stride % 7 == 0  # Or daily forecasts would all start on one weekday.
    return np.append(np.arange(first, ended, stride), ended)


def _run_networks(
    totals: Totals, period: Period, origins: Integers
) -> tuple[Floats, Floats, dict[str, list[str]]]:
    """The recurrent network learns periods, as their mean day. The trend-seasonal one learns the days."""
    recurrent = SeasonalArma(max_order=5, short=period.short_season, long=period.in_year)
    seasonal = TrendAndHarmonics(harmonics=12, degree=1, window=WINDOW, season=365.25)
    lengths, edges, leads = totals.lengths, totals.edges, len(totals.lengths) - totals.ended
    means = totals.whole() / lengths
    forecasts = np.empty((2, len(origins), leads))
    for row, (start, origin) in enumerate(zip([0, *origins.tolist()], origins.tolist(), strict=False)):
        for number in (start + np.flatnonzero(np.isfinite(means[start:origin]))).tolist():
            recurrent.learn(number, number, float(means[number]))
        for day in (
            edges[start] + np.flatnonzero(np.isfinite(totals.daily[edges[start] : edges[origin]]))
        ).tolist():
            seasonal.learn(day, float(totals.daily[day]))
        ahead = np.arange(origin, origin + leads)
        forecasts[0, row] = recurrent.forecast(origin, ahead) * lengths[ahead]
        days = seasonal.forecast(int(edges[origin]), int(lengths[ahead].sum()))
        forecasts[1, row] = np.add.reduceat(days, edges[ahead] - edges[origin])
    # A meter that has never exported is not forecast to.
    exported = np.logical_or.accumulate(totals.daily < 0)[edges[origins] - 1]
    forecasts = np.maximum(forecasts, np.where(exported, -np.inf, 0.0)[:, None])
    return (
        forecasts[0],
        forecasts[1],
        {"narma": recurrent.describe(), "trend-seasonal": seasonal.describe(DAY)},
    )


def _resolved(errors: Floats, origins: Integers, row: int, period: Period) -> Floats:
    """The errors known at an origin, of forecasts from its last years. NaN elsewhere."""
    targets = origins[:row, None] + np.arange(errors.shape[1])
    recent = origins[:row, None] >= origins[row] - _ERROR_YEARS * period.in_year
    return np.where((targets < origins[row]) & recent, errors[:row], np.nan)


def _seasonal_shares(recurrent: Floats, seasonal: Floats, origins: Integers, period: Period) -> Floats:
    """The trend-seasonal network's share at each origin. It is given none before it has seen a year."""
    shares = np.zeros(len(origins))
    grown = origins >= period.in_year
    squares = [np.where(grown[:, None], errors**2, np.nan) for errors in (recurrent, seasonal)]
    for row in np.flatnonzero(grown).tolist():
        first, second = (np.nansum(_resolved(table, origins, row, period)) for table in squares)
        shares[row] = first / (first + second) if first + second else 0.5
    return shares


def _margins(forecasts: Floats, actuals: Floats, origins: Integers, period: Period) -> Floats:
    """Half the width of each interval, from the earlier errors at like leads."""
    sizes = np.maximum(np.abs(forecasts), 0.5 * np.abs(forecasts).mean(axis=1, keepdims=True))
    errors = np.abs(forecasts - actuals) / np.where(sizes > 0, sizes, np.nan)
    bands = np.log2(np.arange(errors.shape[1]) + 1).astype(int)
    margins = np.empty_like(errors)
    for row in range(len(origins)):
        known = _resolved(errors, origins, row, period)
        # Forecasts made before a year was seen were blind to its seasons, and say little of later ones.
        sighted = known[origins[:row] >= period.in_year]
        known = sighted if np.isfinite(sighted[:, 0]).sum() >= 2 * _FEWEST_ERRORS else known
        widths = [_bound(known[:, bands == band]) for band in range(bands[-1] + 1)]
        # Leads too long to have been tried take the width of the longest that have.
        for band in range(1, len(widths)):
            widths[band] = widths[band - 1] if math.isnan(widths[band]) else widths[band]
        margins[row] = np.array(widths)[bands] * sizes[row]
    return margins


def _bound(errors: Floats) -> float:
    """The size that a new error stays under with the probability `COVERAGE`."""
    # Errors from one origin go together, so it is the origins that count as samples.
    samples = int(np.isfinite(errors).any(axis=1).sum())
    if samples < _FEWEST_ERRORS:
        return math.nan
    return float(np.quantile(errors[np.isfinite(errors)], min(COVERAGE * (1 + 1 / samples), 1.0)))
