"""Made-up loads, and the finite differences that gradients are checked against."""

from datetime import UTC, datetime, timedelta

import numpy as np

from kilocast.connectors.rows import Row

START = datetime(2024, 1, 1, tzinfo=UTC)  # A Monday.


def rows_of(loads, step=timedelta(hours=1), start=START):
    """Rows in time order from {meter: values}. A NaN is a reading that never came."""
    count = max(map(len, loads.values()))
    stamps = [(start.astimezone(UTC) + at * step).astimezone(start.tzinfo) for at in range(count)]
    return [
        Row(meter, stamp, float(values[at]), {})
        for at, stamp in enumerate(stamps)
        for meter, values in loads.items()
        if at < len(values) and np.isfinite(values[at])
    ]


def write_rows(path, rows):
    lines = [f"{row.meter_id},{row.timestamp.isoformat()},{row.value}\n" for row in rows]
    path.write_text("meter_id,timestamp,value\n" + "".join(lines))
    return path


def hourly_load(days, peak_hour, size=100.0, seed=0, noise=0.02):
    hours = np.arange(24 * days)
    shape = 1 + 0.5 * np.cos(2 * np.pi * (hours - peak_hour) / 24)
    return size * (shape + noise * np.random.default_rng(seed).normal(size=len(hours)))


def nodes(days):
    return {
        "homes": hourly_load(days, 19, 100, seed=1),
        "offices": hourly_load(days, 12, 60, seed=2),
        "works": hourly_load(days, 3, 40, seed=3),
    }


def finite_differences(function, weights, nudge=1e-6):
    return np.array(
        [
            (function(weights + move) - function(weights - move)) / (2 * nudge)
            for move in nudge * np.eye(len(weights))
        ]
    )
