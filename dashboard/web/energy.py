"""Adds load up: over a meter's day, and over the fleet. It goes by the means, since medians don't add up."""

from collections import Counter, defaultdict
from datetime import datetime, time, timedelta
from statistics import median
from typing import NamedTuple

import numpy as np

from kilocast.dashboard.store.estimates import Array
from kilocast.dashboard.store.meter import MeterState
from kilocast.dashboard.web.view_fields import View
from kilocast.dashboard.zones import zone_of
from kilocast.models.core.calendar import DAY, HOUR


class Power(NamedTuple):
    """The mean power, in W, of each `step` from `start`. NaN where it is not known."""

    start: int
    step: int
    watts: Array

    @property
    def edges(self) -> Array:
        return self.start + self.step * np.arange(len(self.watts) + 1)

    def watt_hours(self, edges: Array) -> Array:
        """Between each two of `edges`. What is not known counts as nothing."""
        running = np.concatenate([[0], np.nancumsum(self.watts, dtype=float)]) * self.step / HOUR
        return np.asarray(np.diff(np.interp(edges, self.edges, running)))


def meter_energy(meter: MeterState) -> View | None:
    if meter.watts_per_unit is None:
        return None
    expected = meter.history.expected
    power = Power(expected.start, expected.step, expected.values.astype(float) * meter.watts_per_unit)
    return _days(power, meter.history.end, meter.timezone)


def fleet_total(meters: list[MeterState], now: int) -> View | None:
    """The past day and the forecast of the meters that have a unit, as far as all of them reach."""
    meters = [meter for meter in meters if meter.watts_per_unit is not None]
    if not meters:
        return None
    # One that reports days late, or is forecast for an hour, must not cut the total of the others short.
    enough = now + (median(meter.reach for meter in meters) - now) / 2
    meters = [meter for meter in meters if meter.reach >= enough and meter.history.end <= now + DAY]
    if not meters:
        return None
    step = max(meter.history.step for meter in meters)
    now = now // step * step
    end = min(now + 2 * DAY + HOUR, *(meter.reach for meter in meters))
    edges = np.arange(now - (DAY + HOUR) // step * step, max(end, now + step) + 1, step)
    parts = _sums_by_grid(meters)
    watts = sum(part.watt_hours(edges) for part in parts) * HOUR / step
    known_from = min(part.edges[np.argmax(~np.isnan(part.watts))] for part in parts)
    total = Power(int(edges[0]), step, np.where(edges[:-1] >= known_from, watts, np.nan))
    timezone = Counter(meter.timezone for meter in meters).most_common(1)[0][0]
    view = {"meters": len(meters), "now": now, "timezone": timezone, "energy": _days(total, now, timezone)}
    return view | total._asdict()


def _sums_by_grid(meters: list[MeterState]) -> list[Power]:
    """Most meters report in step, so few sums stand for a large fleet."""
    alike = defaultdict(list)
    for meter in meters:
        alike[meter.history.expected.start, meter.history.step, meter.watts_per_unit].append(meter)
    sums = []
    for (start, step, scale), group in alike.items():
        values = np.array([meter.history.expected.values for meter in group])
        watts = np.nansum(values, axis=0, dtype=float) * (scale or 0)
        sums.append(Power(start, step, np.where(np.isnan(values).all(axis=0), np.nan, watts)))
    return sums


def _days(power: Power, now: int, timezone: str) -> View:
    """Today and tomorrow by the local clock: the energy, and the part of the day that it covers."""
    zone = zone_of(timezone)
    today = datetime.fromtimestamp(now, zone).date()
    midnights = [datetime.combine(today + timedelta(days), time(), zone).timestamp() for days in range(3)]
    starts = power.edges[:-1][~np.isnan(power.watts)]
    days: View = {"today": None, "tomorrow": None}
    for name, start, end in zip(days, midnights, midnights[1:], strict=False):
        known = starts[(starts + power.step > start) & (starts < end)]
        if len(known):
            days[name] = {
                "watt_hours": float(power.watt_hours(np.array([start, end]))[0]),
                "whole": len(known) * power.step >= end - start,
                "start": max(float(known[0]), start),
                "end": min(float(known[-1] + power.step), end),
            }
    return days
