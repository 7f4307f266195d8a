"""The stages of the cascade. Each is a phasor that turns at a frequency of its own, and tracks both."""

import math

import numpy as np

from kilocast.models.core.calendar import KIND, WEEKDAY
from kilocast.models.core.compiled import Floats, Integers, kernel
from kilocast.models.profiles.like_days import clock_change

# The rows of a table of stages, which has a column per stage. REAL is the harmonic's present value. FREQUENCY
# is in radians a step. AGE counts the readings that the estimates rest on.
REAL, IMAGINARY, FREQUENCY, AGE = range(4)
# Of time under a Hann taper, in squared windows.
_TAPER_VARIANCE = 1 / 12 - 1 / (2 * math.pi**2)


@kernel
def track(stages: Floats, value: float, ticks: int, memory: float, weight: float) -> float:
    """Turn the stages on by `ticks` steps, and correct them by `value`. Returns what they left of it.

    The gains are those of a least-squares line through the last n phases, 4/n and 6/n². n grows as a stage
    ages, up to `memory`. All stages learn from the last remainder, since one that learnt
    from its own input would be shaken by the weaker harmonics still in it.
    """
    rest, total_gain = value, 0.0
    for stage in range(stages.shape[1]):
        _turn(stages, stage, stages[FREQUENCY, stage] * ticks)
        rest -= stages[REAL, stage]
        total_gain += 8 / min(stages[AGE, stage], memory)
    for stage in range(stages.shape[1]):
        gain = weight * 4 / min(stages[AGE, stage], memory) / max(total_gain, 1.0)
        power = stages[REAL, stage] ** 2 + stages[IMAGINARY, stage] ** 2
        if power > 0:
            # A remainder larger than the harmonic says little of its phase.
            lag = -2 * rest * stages[IMAGINARY, stage] / (power + rest * rest)
            frequency = stages[FREQUENCY, stage] + 0.375 * gain * gain * lag
            stages[FREQUENCY, stage] = min(max(frequency, 1e-6), math.pi)
        stages[REAL, stage] += 2 * gain * rest
        stages[AGE, stage] += weight
    return rest


@kernel
def extend(
    out: Floats, stages: Floats, ticks: int, dates: Integers, stood_for: Integers, now: int, day: int
) -> None:
    """Add the harmonics to `out`, at the steps after the column `now`, which is `ticks` after their last."""
    real, imaginary = np.empty(stages.shape[1]), np.empty(stages.shape[1])
    cosine, sine = np.empty(stages.shape[1]), np.empty(stages.shape[1])
    for stage in range(stages.shape[1]):
        cosine[stage], sine[stage] = math.cos(stages[FREQUENCY, stage]), math.sin(stages[FREQUENCY, stage])
    previous = 0
    for place in range(len(out)):
        column = now + 1 + place
        # A holiday is forecast as the last day of rest, and a working Saturday as the last midweek day.
        days_back = (dates[WEEKDAY, column] - stood_for[dates[WEEKDAY, column], dates[KIND, column]]) % 7
        tick = ticks + place + 1 + clock_change(dates, now, column, day) - days_back * day
        if place == 0 or tick != previous + 1:
            _place_phasors(real, imaginary, stages, tick - 1)
        total = 0.0
        for stage in range(stages.shape[1]):
            turned = real[stage] * cosine[stage] - imaginary[stage] * sine[stage]
            imaginary[stage] = real[stage] * sine[stage] + imaginary[stage] * cosine[stage]
            real[stage] = turned
            total += turned
        out[place] += total
        previous = tick


@kernel
def take_out(window: Floats, taper: Floats, frequency: float) -> complex:
    """Subtract the harmonic that fits `window` best at `frequency`. Returns its phasor at the window's end."""
    turn, phasor, total, weight = complex(math.cos(frequency), math.sin(frequency)), 1 + 0j, 0j, 0.0
    for place in range(len(window) - 1, -1, -1):
        total += window[place] * taper[place] * phasor
        weight += taper[place]
        phasor *= turn
    found = phasor = total * (2 / weight)
    for place in range(len(window) - 1, -1, -1):
        window[place] -= phasor.real
        phasor *= turn.conjugate()
    return found


@kernel
def refine(window: Floats, taper: Floats, frequency: float) -> tuple[float, float]:
    """One Newton step from `frequency` towards the nearest peak of the window's spectrum.

    Also returns how far the harmonic's weight lies from the window's middle: 0 if it is steady, and up to 0.5.
    """
    turn, phasor = complex(math.cos(frequency), math.sin(frequency)), 1 + 0j
    total = first = second = 0j
    for place in range(len(window) - 1, -1, -1):
        term, time = window[place] * taper[place] * phasor, place / len(window) - 0.5
        total, first, second = total + term, first + term * time, second + term * time * time
        phasor *= turn
    if abs(total) == 0:
        return frequency, 0.0
    centre = first / total
    curvature = max((second / total - centre * centre).real, _TAPER_VARIANCE / 8)
    move = min(max(centre.imag / curvature, -math.pi), math.pi)
    return min(max(frequency + move / len(window), 1e-6), math.pi), min(abs(centre.real), 0.5)


@kernel
def _turn(stages: Floats, stage: int, angle: float) -> None:
    real, imaginary = stages[REAL, stage], stages[IMAGINARY, stage]
    stages[REAL, stage] = real * math.cos(angle) - imaginary * math.sin(angle)
    stages[IMAGINARY, stage] = real * math.sin(angle) + imaginary * math.cos(angle)


@kernel
def _place_phasors(real: Floats, imaginary: Floats, stages: Floats, tick: int) -> None:
    for stage in range(stages.shape[1]):
        cosine, sine = math.cos(stages[FREQUENCY, stage] * tick), math.sin(stages[FREQUENCY, stage] * tick)
        real[stage] = stages[REAL, stage] * cosine - stages[IMAGINARY, stage] * sine
        imaginary[stage] = stages[REAL, stage] * sine + stages[IMAGINARY, stage] * cosine
