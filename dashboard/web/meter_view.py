"""One meter: as the page draws it, and as a CSV file."""

import csv
import io
import math
from datetime import datetime
from typing import Any

import numpy as np

from kilocast.connectors.files import spreadsheet_text
from kilocast.dashboard.store import Store
from kilocast.dashboard.store.history import FORECAST, HIGH, LIMIT, LOAD, LOW, band_of, planned_rows
from kilocast.dashboard.store.meter import MeterState
from kilocast.dashboard.web.energy import meter_energy
from kilocast.dashboard.web.view_fields import View, alert_view, summary_view
from kilocast.dashboard.zones import zone_of

_PLANNED = {"forecast": FORECAST, "low": LOW, "high": HIGH, "limit": LIMIT}


def meter_view(store: Store, meter: MeterState) -> View:
    forecast = meter.latest()
    book = store.alerts.get(meter.meter_id)
    coming = planned_rows(forecast)
    return summary_view(store, meter, forecast, meter.is_silent(store.now, store.fleet_time())) | {
        "model": forecast.model,
        "members": forecast.members or {},
        "wape_by_lead": forecast.errors.wape_by_lead if forecast.errors else {},
        "band": band_of(forecast),
        "cleared": [alert_view(alert, meter) for alert in book.cleared] if book else [],
        "energy": meter_energy(meter),
        "weather": _weather(meter),
        "past": _past(meter),
        "coming": {name: coming[row] for name, row in _PLANNED.items()},
    }


def _past(meter: MeterState) -> View:
    """The steps up to the latest forecast, from the first that anything is known of."""
    history = meter.history
    first = int(np.argmax(~np.isnan(history.read).all(axis=0)))
    start = history.start + first * history.step
    return {
        "start": start,
        "load": history.read[LOAD, first:].copy(),
        "flags": sorted(item for item in history.flags.items() if item[0] >= start),
    } | {name: history.planned[row, first : history.length].copy() for name, row in _PLANNED.items()}


def _weather(meter: MeterState) -> View | None:
    if meter.weather is None:
        return None
    series = {
        name: {"start": known.start, "step": known.step, "values": known.values.copy()}
        for name, known in meter.weather.series.items()
        if not np.isnan(known.values).all()
    }
    return {"age": meter.weather_age, "source": meter.weather_source, "series": series}


def meter_csv(view: View) -> str:
    """From `meter_view`: the past steps with what had been forecast for them, then the coming ones."""
    past, coming = view["past"], view["coming"]
    loads = [*past["load"], *[math.nan] * len(coming["forecast"])]
    planned = [[*past[name], *coming[name]] for name in _PLANNED]
    flags, zone = dict(past["flags"]), zone_of(view["timezone"])
    bounds = [f"q{100 * float(level):g}" for level in view["band"] or ("0.1", "0.9")]
    meter_id, unit = spreadsheet_text(view["meter_id"]), spreadsheet_text(view["unit"] or "")

    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(["meter_id", "timestamp", "value", "forecast", *bounds, "limit", "unit", "flags"])
    for place, numbers in enumerate(zip(loads, *planned, strict=True)):
        time = past["start"] + place * view["step"]
        stamp = datetime.fromtimestamp(time, zone).isoformat()
        marks = spreadsheet_text(" ".join(flags.get(time, ())))
        writer.writerow([meter_id, stamp, *map(_cell, numbers), unit, marks])
    return text.getvalue()


def _cell(number: Any) -> str:
    return str(number) if math.isfinite(number) else ""
