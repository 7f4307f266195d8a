"""The load of each kind of site, in kW, with a row for each meter and a column for each time."""

import numpy as np

from kilocast.models.core.calendar import DAY, HOUR
from kilocast.models.core.compiled import Floats
from kilocast.simulators.fleet.random_numbers import RandomDraws
from kilocast.simulators.fleet.weather_and_calendar import Surroundings

# The evening melt takes the plant to about the lower limit, which holds in the grid's peak hours.
PLANT_SETTINGS = {
    "limit": {"00:00": "1300 kW", "17:00": "950 kW", "20:00": "1300 kW"},
    "sheddable": [
        {"name": "forklift chargers", "size": "40 kW", "priority": 1},
        {"name": "hall ventilation", "size": "60 kW", "priority": 2},
        {"name": "compressor 2", "size": "110 kW", "priority": 3},
        {"name": "furnace", "size": "330 kW", "priority": 9},
    ],
}


def office(draws: RandomDraws, around: Surroundings) -> Floats:
    times, hour = around.times, around.hour
    opens, closes = draws.trait("opens", 6.5, 8.5), draws.trait("closes", 16.5, 19)
    present = around.working * _between(hour, opens, closes, 0.6) * (1 - 0.1 * _bump(hour, 12.5, 0.7))
    present = present * (1 + 0.06 * draws.drift("attendance", times, DAY))
    ventilated = 0.3 + 0.7 * around.working * _between(hour, opens - 1.5, closes, 0.15)
    climate = draws.trait("cooling", 0.015, 0.04) * _over(around.felt, 17)
    climate = climate + draws.trait("heating", 0.004, 0.018) * _over(13, around.felt)
    standby = draws.trait("standby", 0.2, 0.35) * (1 + 0.2 * draws.steps("tenants", times, 50 * DAY))
    events = 0.12 * draws.pulses("events", times, 2 * HOUR, 0.02) * _between(hour, 8, 22, 0.2)
    share = standby + present * (0.55 + 0.1 * (1 - around.sun)) + ventilated * climate + events
    return np.exp(draws.trait("size", np.log(40), np.log(400))) * share * _noise(draws, around, 0.03)


def home(draws: RandomDraws, around: Surroundings) -> Floats:
    times, hour, off = around.times, around.hour, 1 - around.working
    rises, dines = draws.trait("rises", 6, 7.5) + 2 * off, draws.trait("dines", 18, 20)
    daytime = (draws.trait("daytime", 0.05, 0.3) + 0.25 * off) * _between(hour, rises, 22.5, 0.4)
    active = daytime + 0.5 * _bump(hour, rises, 0.8) + _bump(hour, dines, 1.7)
    active = active * (1 - draws.pulses("away", times, 4 * DAY, 0.04))
    appliances = 1.2 * draws.pulses("cooking", times, HOUR // 4, 0.12 * active)
    appliances = appliances + 0.8 * draws.pulses("washing", times, HOUR, 0.05 * active)
    heat_pump = _over(draws.trait("heat pump", -0.05, 0.05), 0) * _over(15, around.felt)
    standby = 0.13 + 0.03 * draws.steps("gadgets", times, 70 * DAY)
    steady = standby + active * (0.55 - 0.25 * around.sun) + heat_pump
    return draws.trait("size", 0.7, 1.6) * steady * _noise(draws, around, 0.15) + appliances


def plant(draws: RandomDraws, around: Surroundings) -> Floats:
    """A foundry. The early shift keeps working days; the late one, with its melt, works every day."""
    times, hour = around.times, around.hour
    orders = 1 + 0.08 * draws.steps("orders", times, 21 * DAY)
    early = around.working * _between(hour, 6, 14, 0.12) * (1 - 0.35 * _between(hour, 11.5, 12, 0.05))
    late = _between(hour, 14, 22, 0.12) * (1 - 0.35 * _between(hour, 19.5, 20, 0.05))
    melts = around.working * _between(hour, 8.5, 10.5, 0.06) + _between(hour, 16.5, 18.5, 0.06)
    stoppages = draws.pulses("stoppages", times, HOUR // 2, 0.015)
    lines = (640 * orders * early + 410 * late) * (1 - 0.5 * stoppages)
    services = 210 + 3 * _over(around.felt, 18) + 1.2 * _over(10, around.felt)
    load: Floats = services + lines + 330 * melts
    return load * _noise(draws, around, 0.025)


def solar_feeder(draws: RandomDraws, around: Surroundings) -> Floats:
    """A village with panels on its roofs, which exports at noon on a bright day."""
    times, hour, off = around.times, around.hour, 1 - around.working
    awake = _between(hour, 6 + 1.5 * off, 22.5, 0.6)
    demand = 0.35 + (0.25 + 0.06 * off) * awake + 0.35 * _bump(hour, 19, 1.8) + 0.014 * _over(14, around.felt)
    flicker = 1 + 0.9 * around.cloud * (1 - around.cloud) * draws.drift("clouds", times, HOUR // 2)
    panels = draws.trait("panels", 1.8, 2.4) * (1 + 0.05 * draws.steps("roofs", times, 90 * DAY))
    net: Floats = demand * _noise(draws, around, 0.04) - panels * around.sun * flicker
    return draws.trait("size", 150, 400) * net


def _noise(draws: RandomDraws, around: Surroundings, size: float) -> Floats:
    """A factor near 1: part of it lasts for hours, and part is new at each reading."""
    lasting = draws.drift("lasting noise", around.times, 3 * HOUR)
    return 1 + size * (lasting + draws.uniform("noise", around.times, -1, 1))


def _between(hour: Floats, start: Floats | float, end: Floats | float, ramp: float) -> Floats:
    """About 1 from `start` to `end`, and 0 outside, with edges that take about `ramp` hours."""
    inside: Floats = (np.tanh((hour - start) / ramp) - np.tanh((hour - end) / ramp)) / 2
    return inside


def _bump(hour: Floats, centre: Floats | float, width: float) -> Floats:
    distance: Floats = (hour - centre + 12) % 24 - 12
    return np.exp(-0.5 * (distance / width) ** 2)


def _over(value: Floats | float, threshold: Floats | float) -> Floats:
    excess: Floats = np.maximum(value - threshold, 0)
    return excess
