"""The audit queue: which sites run above their norm, how far, how steadily and when."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from kilocast.connectors.rows import Row
from kilocast.models.core.calendar import HOUR, Calendar
from kilocast.models.core.compiled import Floats
from kilocast.stream.errors import InputError
from kilocast.studies.clusters import cluster
from kilocast.studies.excess import NO_EXCESS, Finding, find_excess
from kilocast.studies.norms import Site, mean_known, own_norm, peer_shifts, site_of
from kilocast.studies.results import Audit, Cluster, SiteAudit
from kilocast.studies.series import Series, date_of, energy_unit, gather

MAX_SITES = 2_000
_LEARNT_DAYS = 365
_FEWEST_LEARNT_DAYS = 28
_FEWEST_DAYS, _MOST_DAYS = 7, 366


def audit(
    rows: Iterable[Row],
    *,
    unit: str | None = None,
    days: int = 60,
    calendar_of: Callable[[str], Calendar] = lambda meter: Calendar(),
) -> Audit:
    """Rank the sites by their last `days`, against norms learnt from up to a year before those."""
    if not _FEWEST_DAYS <= days <= _MOST_DAYS:
        raise InputError(f"--days must be {_FEWEST_DAYS} to {_MOST_DAYS}, not {days}")
    return audit_series(gather(rows, unit), unit, days, calendar_of)


def audit_series(
    meters: dict[str, Series], unit: str | None, days: int, calendar_of: Callable[[str], Calendar]
) -> Audit:
    if len(meters) > MAX_SITES:
        raise InputError(f"an audit takes at most {MAX_SITES:,} sites, not {len(meters):,}")
    # One site that runs on, or has a wrong stamp, must not move the audit past all others.
    end = sorted(int(series.days[-1]) for series in meters.values())[len(meters) // 2] + 1
    first = max(min(int(series.days[0]) for series in meters.values()), end - days - _LEARNT_DAYS)
    learnt = max(end - days - first, 0)
    sites, left_out = {}, {}
    for meter, series in meters.items():
        site = site_of(series, unit, calendar_of(meter), first, end - first)
        if reason := _unfit(series, site, learnt, days):
            left_out[meter] = reason
        else:
            sites[meter] = site
    if not sites:
        meter, reason = next(iter(left_out.items()))
        raise InputError(f"no site can be audited; {meter!r}: {reason}")
    clusters, queue = _rank(sites, learnt)
    dates = [date_of(day) for day in range(first, end)]
    return Audit(dates, dates[learnt], energy_unit(unit), clusters, queue, left_out)


def _unfit(series: Series, site: Site, learnt: int, days: int) -> str | None:
    if series.step > HOUR:
        return "its readings are more than an hour apart, so its day has no profile"
    read = np.isfinite(site.load).mean(axis=1) >= 0.5
    if (before := int(read[:learnt].sum())) < _FEWEST_LEARNT_DAYS:
        return f"it has {before} days before the {days} audited, and needs {_FEWEST_LEARNT_DAYS}; try fewer --days"
    if (during := int(read[learnt:].sum())) < days / 3:
        return f"it was read on only {during} of the {days} audited days"
    return None if np.nansum(np.abs(site.load[:learnt])) else "it used nothing before the audited days"


def _rank(sites: dict[str, Site], learnt: int) -> tuple[list[Cluster], list[SiteAudit]]:
    loads = np.array([site.load for site in sites.values()])
    sizes = np.nanmean(np.abs(loads[:, :learnt]), axis=(1, 2), keepdims=True)
    profiles = np.array([_profile(site, learnt) for site in sites.values()]) / sizes[:, 0]
    numbers = cluster(profiles)
    norms = np.array([own_norm(site, learnt) for site in sites.values()])
    norms[:, learnt:] += sizes * peer_shifts((loads - norms)[:, learnt:] / sizes, numbers)
    norms = np.where((loads < 0).any(axis=(1, 2), keepdims=True), norms, np.maximum(norms, 0))
    entries = [
        _entry(
            meter,
            int(number),
            site,
            norm,
            learnt,
            find_excess((site.load - norm) / size, site.working, learnt),
        )
        for (meter, site), number, norm, size in zip(sites.items(), numbers, norms, sizes, strict=True)
    ]
    entries.sort(key=lambda entry: -entry.score)
    clusters = [
        Cluster(
            number,
            [meter for meter, its in zip(sites, numbers, strict=True) if its == number],
            *profiles[numbers == number].mean(axis=0).reshape(2, 24).tolist(),
        )
        for number in range(1, numbers.max() + 1)
    ]
    return clusters, [replace(entry, rank=rank) for rank, entry in enumerate(entries, 1)]


def _profile(site: Site, learnt: int) -> Floats:
    """The mean working day, then the mean day off."""
    load, working = site.load[:learnt], site.working[:learnt]
    profile = np.concatenate([mean_known(load[working], 0), mean_known(load[~working], 0)])
    return np.where(np.isfinite(profile), profile, mean_known(load))


def _entry(meter: str, number: int, site: Site, norm: Floats, learnt: int, finding: Finding) -> SiteAudit:
    known = np.isfinite(site.load + norm)
    load, norm = np.where(known, site.load, np.nan), np.where(known, norm, np.nan)
    excess = float(np.nansum((load - norm)[learnt:][finding.cells]))
    finding, excess = (finding, excess) if excess > 0 else (NO_EXCESS, 0.0)
    whole_norm = float(np.nansum(np.abs(norm[learnt:])))
    return SiteAudit(
        rank=0,
        meter_id=meter,
        cluster=number,
        score=finding.score,
        load=float(np.nansum(load[learnt:])),
        norm=float(np.nansum(norm[learnt:])),
        excess=excess,
        excess_percent=100 * excess / (whole_norm or excess or 1.0),
        steadiness=finding.steadiness,
        reason=finding.reason,
        daily_load=_listed(24 * mean_known(load, 1)),
        daily_norm=_listed(24 * mean_known(norm, 1)),
        hourly_load=_listed(mean_known(load[learnt:], 0)),
        hourly_norm=_listed(mean_known(norm[learnt:], 0)),
    )


def _listed(values: Floats) -> list[float | None]:
    return [value if math.isfinite(value) else None for value in values.tolist()]
