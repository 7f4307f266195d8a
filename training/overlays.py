"""Made-up equipment, changes and faults, laid over a window of real load.

Each function changes `load` in place. It runs on past `ORIGIN`, so that the targets change with the history.
`level` is the load's mean size.
"""

import math

import numpy as np
from numpy.random import normal, randint, random, uniform

from kilocast.models.core.compiled import kernel
from kilocast.models.pretrained.window import HOUR_BITS, ORIGIN


@kernel
def log_uniform(low, high):
    return math.exp(uniform(math.log(low), math.log(high)))


@kernel
def add_equipment(load, calendar, level):
    """Now and then, solar panels, a turbine or a car that have been there all along."""
    draw = random()
    if draw < 0.06:
        _add_solar_panels(load, calendar, level * log_uniform(0.3, 5.0))
    elif draw < 0.08:
        _add_turbine(load, level * log_uniform(0.3, 5.0))
    elif draw < 0.1:
        _add_daily_load(load, randint(24), level * log_uniform(1.0, 12.0), uniform(0.15, 0.8), uniform(0, 4))


@kernel
def _add_solar_panels(load, calendar, peak):
    noon, half_day, climate = uniform(11, 13.5), uniform(4, 8), normal(0.3, 0.7)
    weather = normal(0, 1)
    for hour in range(len(load)):
        weather = 0.96 * weather + 0.28 * normal(0, 1)
        from_noon = abs((calendar[hour] & HOUR_BITS) + 0.5 - noon) / half_day
        if from_noon < 1:
            clearness = 0.12 + 0.88 / (1 + math.exp(-2 * (climate + weather + normal(0, 0.3))))
            load[hour] -= peak * clearness * math.cos(from_noon * math.pi / 2) ** 1.4


@kernel
def _add_turbine(load, peak):
    wind, kept = normal(0, 1), uniform(0.94, 0.985)
    for hour in range(len(load)):
        wind = kept * wind + math.sqrt(1 - kept * kept) * normal(0, 1)
        load[hour] -= peak / (1 + math.exp(1 - 2 * wind))


@kernel
def _add_daily_load(load, first, power, chance, jitter):
    """A block of some hours, from hour `first` on, on a share of the days, at a time that may wander."""
    length, phase = uniform(1, 7), random() * (random() < 0.6)
    for day in range(first, len(load), 24):
        if random() < chance:
            start = day + phase + jitter * random()
            for hour in range(int(start), min(int(start + length) + 1, len(load))):
                load[hour] += power * (min(hour + 1, start + length) - max(hour, start))


@kernel
def add_change(load, level):
    """Now and then, a lasting change, or a spell that has ended. Gives the factor by which errors should change."""
    draw, when = random(), ORIGIN - int(log_uniform(10.0, 480.0))
    if draw < 0.04:
        factor = log_uniform(0.06, 0.75) if random() < 0.6 else log_uniform(1.3, 6.0)
        load[when:] *= factor
        return factor if factor < 1 else math.sqrt(factor)
    if draw < 0.07:
        steady = random() < 0.8
        when = ORIGIN - int(log_uniform(20.0, 480.0))
        _add_daily_load(
            load, when, level * log_uniform(0.4, 12.0), 1.0 if steady else 0.85, 0.0 if steady else 1.5
        )
    elif draw < 0.075:
        load[when:] += level * log_uniform(0.1, 2.0)
    elif draw < 0.095:
        _idle(load, max(when - int(log_uniform(48.0, 500.0)), 0), when, uniform(0.02, 0.3))
    elif draw < 0.1:
        _idle(load, when, when + int(log_uniform(96.0, 900.0)), uniform(0.02, 0.3))
    elif draw < 0.125:  # A dead sensor, or a meter that was not yet connected.
        for hour in range(max(when - int(log_uniform(6.0, 300.0)), 0) if draw < 0.115 else 0, when):
            load[hour] = level * uniform(-1e-5, 1e-5)
    elif draw < 0.14:  # A spike that does not come again.
        load[when : when + randint(1, 4)] += level * log_uniform(0.5, 10.0)
    return 1.0


@kernel
def _idle(load, start, end, share):
    base = np.nanmin(load) * uniform(0.5, 1.0)
    for hour in range(start, min(end, len(load))):
        load[hour] = base + share * (load[hour] - base * (share > 0.1))


@kernel
def hide_history(load):
    """Make the meter young, or leave gaps in its readings."""
    if random() < 0.3:
        load[: ORIGIN - int(log_uniform(24.0, ORIGIN) if random() < 0.93 else uniform(1, 24))] = np.nan
    if random() < 0.08:
        for _ in range(randint(1, 6)):
            end = ORIGIN + 1 - int(log_uniform(1.0, ORIGIN))
            load[max(end - int(log_uniform(1.0, 200.0)), 0) : end] = np.nan


@kernel
def coarsen(load):
    """Now and then, readings that each span several hours. Gives their length."""
    if random() > 0.02:
        return 1
    hours = (2, 3, 4, 6, 12, 24, 24, 24)[randint(8)]
    for start in range(0, len(load), hours):
        load[start : start + hours] = load[start : start + hours].mean()
    return hours
