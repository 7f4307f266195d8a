"""Finds the hours and days in which a site runs furthest and most steadily above its norm."""

from typing import NamedTuple

import numpy as np

from kilocast.models.core.compiled import Floats
from kilocast.studies.norms import mean_known
from kilocast.studies.series import Flags

# A row for each part of the day that is tried: five hours, from each hour on.
_PARTS = (np.arange(24)[:, None] + np.arange(5)) % 24
# In the site's mean loads: the least that counts as above the norm, and the least scatter credited to a site.
_ABOVE, _LEAST_SCATTER = 0.02, 0.04
_SCATTER_DAYS = 120
_FEWEST_DAYS = 4


class Finding(NamedTuple):
    """`cells` marks the audited days and hours that `reason` names."""

    score: float
    steadiness: float
    reason: str
    cells: Flags


NO_EXCESS = Finding(0.0, 0.0, "no steady excess", np.zeros((0, 0), bool))


def find_excess(departures: Floats, working: Flags, learnt: int) -> Finding:
    """`departures` are from the norm, in the site's mean loads, for days by 24 hours."""
    parts = mean_known(departures[:, _PARTS], 2)
    scatter = 1.5 * np.nan_to_num(_median_known(np.abs(parts[:learnt][-_SCATTER_DAYS:]))) + _LEAST_SCATTER
    departures, working = departures[learnt:], working[learnt:]
    # A shift of the whole day counts a third: occupancy and weather cause those far more often than waste does.
    parts = parts[learnt:] - 2 / 3 * _median_known(departures.T)[:, None]
    kinds = {"days": np.ones_like(working), "working days": working, "days off": ~working}
    scores = {name: _scores(parts[days]) * np.sqrt(days.mean()) / scatter for name, days in kinds.items()}
    kind = max(scores, key=lambda name: scores[name].max())
    levels, part = np.nan_to_num(_median_known(departures[kinds[kind]])), int(scores[kind].argmax())
    peak = int(_PARTS[part, levels[_PARTS[part]].argmax()])
    if scores[kind].max() <= 0 or levels[peak] <= _ABOVE:
        return NO_EXCESS._replace(cells=np.zeros(departures.shape, bool))
    hours = _run_around(levels > levels[peak] / 2, peak)
    daily = mean_known(departures[kinds[kind]][:, hours], 1)
    above, read = int((daily > _ABOVE).sum()), int(np.isfinite(daily).sum())
    when = "all day" if len(hours) == 24 else f"{hours[0]:02}:00–{hours[-1] + 1:02}:00"
    return Finding(
        float(scores[kind].max()),
        above / read,
        f"{when}, up by {levels[hours].mean():.0%} of its mean load, on {above} of {read} {kind}",
        np.outer(kinds[kind], np.isin(np.arange(24), hours)),
    )


def _scores(parts: Floats) -> Floats:
    """For each part of the day: how far above the norm, times how much more often than by chance."""
    read = np.isfinite(parts).sum(axis=0)
    steadiness = (parts > _ABOVE).sum(axis=0) / np.maximum(read, 1)
    return np.where(
        (read >= _FEWEST_DAYS) & (steadiness > 0.5), _median_known(parts) * (2 * steadiness - 1), 0.0
    )


def _run_around(high: Flags, peak: int) -> list[int]:
    """The unbroken run of `high` hours that holds `peak`, which may cross midnight."""
    if high.all():
        return list(range(24))
    start = end = peak
    while high[(start - 1) % 24]:
        start -= 1
    while high[(end + 1) % 24]:
        end += 1
    return [hour % 24 for hour in range(start, end + 1)]


def _median_known(table: Floats) -> Floats:
    """The median of each column's known values, or NaN."""
    ordered, counts = (
        np.sort(np.vstack([table, np.full(table.shape[1], np.nan)]), axis=0),
        np.isfinite(table).sum(0),
    )
    return np.asarray(
        np.take_along_axis(ordered, np.array([(counts - 1) // 2, counts // 2]), axis=0).mean(axis=0)
    )
