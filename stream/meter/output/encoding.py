"""Writes the `Forecast` message. It is the hottest path, so it goes from arrays to bytes without pydantic."""

from datetime import UTC, timedelta, timezone
from functools import lru_cache
from math import isfinite
from typing import Any

import numpy as np
import orjson

from kilocast.models.core.compiled import Floats, kernel
from kilocast.models.core.leads import BANDS
from kilocast.models.core.timeline import Timeline
from kilocast.stream.messages import utc_text
from kilocast.stream.meter.model_factory import tracked_levels
from kilocast.stream.settings import MeterSettings
from kilocast.stream.tally import ABSOLUTE, LOAD_SUM, NAIVE


def encode_forecast(
    head: dict[str, Any], rows: Floats, timeline: Timeline, settings: MeterSettings, **optional: Any
) -> bytes:
    """`head` holds meter_id, model, status and last. Optional fields that are None are left out."""
    head["issued_at"] = utc_text(timeline.time_of(timeline.index + 1))
    head["step_seconds"] = timeline.step
    head["values"] = rows[0]
    head["quantiles"] = {name: rows[row] for name, row in _published_rows(settings.quantiles)}
    head["timezone"] = zone_text(settings, timeline)
    for name, value in optional.items():
        if value is not None:
            head[name] = value
    return orjson.dumps(head, option=orjson.OPT_SERIALIZE_NUMPY)


def zone_text(settings: MeterSettings, timeline: Timeline) -> str:
    return settings.timezone or _offset_text(timeline.utc_offset)


def recent_errors(sums: Floats) -> dict[str, Any] | None:
    wape, naive_wape, *by_band = _wapes(sums).tolist()
    if wape < 0:
        return None
    by_lead = {band: value / 1e5 for band, value in zip(BANDS, by_band, strict=True) if value >= 0}
    return {"wape": wape / 1e5, "naive_wape": naive_wape / 1e5, "wape_by_lead": by_lead}


def short_shares(shares: dict[str, float]) -> dict[str, float] | None:
    """To five decimals, several times quicker than `round`."""
    return {name: int(share * 1e5 + 0.5) / 1e5 for name, share in shares.items() if isfinite(share)} or None


@kernel
def _wapes(sums: Floats) -> Floats:
    """The model's WAPE, seasonal naive's, then the model's in each band. -1 where there has been no load."""
    wapes, load, error, naive = np.empty(2 + len(sums)), 0.0, 0.0, 0.0
    for band in range(len(sums)):
        wapes[2 + band] = _ratio(sums[band, ABSOLUTE], sums[band, LOAD_SUM])
        load, error = load + sums[band, LOAD_SUM], error + sums[band, ABSOLUTE]
        naive += sums[band, ABSOLUTE + NAIVE]
    wapes[0], wapes[1] = _ratio(error, load), _ratio(naive, load)
    return wapes


@kernel
def _ratio(error: float, load: float) -> float:
    """In whole hundred-thousandths, which are printed short once Python has divided them."""
    return np.rint(1e5 * min(error / load, 1e9)) if load > 1e-30 else -1.0


@lru_cache(maxsize=256)
def _published_rows(published: tuple[float, ...]) -> tuple[tuple[str, int], ...]:
    return tuple((str(level), 1 + tracked_levels(published).index(level)) for level in published)


@lru_cache(maxsize=256)
def _offset_text(offset: int) -> str:
    return "UTC" if not offset else str(timezone(timedelta(seconds=offset))).removeprefix(str(UTC))
