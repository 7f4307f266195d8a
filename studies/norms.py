"""What a site would have used, going by its own past and by what its peers did."""

from dataclasses import dataclass

import numpy as np

from kilocast.models.core.calendar import HOUR, REST_DAY, SATURDAY, WORKING_DAY, Calendar
from kilocast.models.core.compiled import Floats, Integers
from kilocast.studies.series import Flags, Series, kinds_of_days

_HALF_LIFE_DAYS = 120
_RIDGE = 1.0
# The level may step every so many days. The smaller the drift, the harder the ridge holds those steps back.
_LEVEL_DAYS, _DRIFT = 14, 0.6
_FEWEST_PEERS = 3


@dataclass(frozen=True)
class Site:
    """Tables of days by 24 local hours, NaN where nothing was read. `kinds` holds the kind of each day."""

    load: Floats
    temperatures: Floats
    kinds: Integers

    @property
    def working(self) -> Flags:
        return np.equal(self.kinds, WORKING_DAY)


def site_of(series: Series, unit: str | None, calendar: Calendar, first_day: int, days: int) -> Site:
    inside = (series.days >= first_day) & (series.days < first_day + days)
    cells = (series.days - first_day) * 24 + series.hours

    def hourly(values: Floats) -> Floats:
        known = inside & np.isfinite(values)
        sums, counts = (np.bincount(cells[known], weights, days * 24) for weights in (values[known], None))
        return (sums / np.where(counts, counts, np.nan)).reshape(days, 24)

    kinds = kinds_of_days(series, calendar, first_day, days)
    return Site(hourly(series.energies(unit) * HOUR / series.step), hourly(series.temperatures), kinds)


def mean_known(table: Floats, axis: int | None = None) -> Floats:
    """`np.nanmean`, without a warning where nothing is known."""
    counts = np.isfinite(table).sum(axis)
    return np.asarray(np.nansum(table, axis) / np.where(counts, counts, np.nan))


def own_norm(site: Site, learnt_days: int) -> Floats:
    """A regression for each hour, on the kind of day and the weather, of the first `learnt_days` alone.

    It is frozen there, since a model that went on learning would take waste for the new normal.
    """
    inputs = _inputs(site, learnt_days)
    load = site.load[:learnt_days].T
    recency = np.isfinite(load) * 0.5 ** (np.arange(learnt_days)[::-1] / _HALF_LIFE_DAYS)
    past, load, weights = inputs[:, :learnt_days], np.nan_to_num(load), recency
    ridge = np.diag([1e-9] + [_RIDGE] * (inputs.shape[2] - 1))
    for _ in range(4):
        weighted = past.transpose(0, 2, 1) * weights[:, None]
        slopes = np.linalg.solve(weighted @ past + ridge, weighted @ load[..., None])
        # Huber's weights keep shutdowns and stray days from bending the norm.
        errors = np.abs(load - (past @ slopes)[..., 0])
        usual = np.median(errors[recency > 0]) + 1e-12
        weights = recency * 2 * usual / np.maximum(errors, 2 * usual)
    norm: Floats = (inputs @ slopes)[..., 0].T
    norm[:, ~recency.any(axis=1)] = np.nan
    return norm if (load < 0).any() else np.maximum(norm, 0)


def _inputs(site: Site, learnt_days: int) -> Floats:
    """Hours by days by inputs."""
    columns: list[Floats | Flags] = [np.ones(site.load.shape)]
    columns += [
        np.broadcast_to((site.kinds == kind)[:, None], site.load.shape) for kind in (SATURDAY, REST_DAY)
    ]
    # The level may have shifted in the past. Without these the weather would be blamed for it.
    days = np.broadcast_to(np.arange(len(site.load))[:, None], site.load.shape)
    columns += [_DRIFT * (days < edge) for edge in range(learnt_days - _LEVEL_DAYS, 0, -_LEVEL_DAYS)]
    temperatures = site.temperatures.ravel()
    known = np.flatnonzero(np.isfinite(temperatures))
    if len(known) >= np.isfinite(site.load).sum() / 2:
        filled = np.interp(np.arange(len(temperatures)), known, temperatures[known])
        # A building feels the last hours' weather, not the moment's.
        felt = np.convolve(np.pad(filled, (11, 0), "edge"), np.arange(12, 0, -1) / 78, "valid")
        ramps = [
            np.maximum(ramp, 0).reshape(site.load.shape) / 10
            for ramp in (6 - felt, 15 - felt, felt - 15, felt - 22)
        ]
        columns += [*ramps, *(ramp * site.working[:, None] for ramp in ramps[1:3])]
    return np.stack(columns, axis=2).astype(float).transpose(1, 0, 2)


def peer_shifts(departures: Floats, clusters: Integers) -> Floats:
    """For each site, day and hour, how far its peers ran from their own norms, in their mean loads.

    Peers are the others in its cluster, or all others where those are too few. The median, with a zero
    thrown in, follows only what most of them share, such as a holiday week, and never one peer's waste.
    """
    shifts = np.zeros_like(departures)
    departures = np.nan_to_num(departures)
    for number in np.unique(clusters):
        members = np.flatnonzero(clusters == number)
        peers = members if len(members) > _FEWEST_PEERS else np.arange(len(clusters))
        if len(peers) > _FEWEST_PEERS:
            pool = np.sort(np.concatenate([departures[peers], np.zeros_like(departures[:1])]), axis=0)
            for site in members:
                shifts[site] = _median_without(pool, departures[site])
    return shifts


def _median_without(ordered: Floats, own: Floats) -> Floats:
    """The median along the first axis of `ordered`, once `own` is taken out of it."""
    count = len(ordered) - 1
    middles = [
        np.where(own <= ordered[at], ordered[at + 1], ordered[at]) for at in ((count - 1) // 2, count // 2)
    ]
    return np.asarray((middles[0] + middles[1]) / 2)
