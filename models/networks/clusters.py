"""Rules whose centres are found by adaptive clustering. A table of centres has a row per input."""

import numpy as np

from kilocast.models.core.compiled import Floats, kernel
from kilocast.models.numerics.scalars import clipped

# The rows of a table of rules, which has a column per rule.
CONSEQUENT, SAMPLES, USE = range(3)
# A sample is far from a rule that it fires less than this.
_NEAR = 0.1
_SLOWEST_MOVE = 0.002
_WIDTH_RATE = 0.02  # Against the consequents'.
_ONE = np.float32(1)


@kernel
def fire(firings: Floats, centres: Floats, widths: Floats, inputs: Floats, count: int) -> None:
    """Each rule's product of generalised Gaussians, 1 / (1 + |(x − c) / σ|^2b), with b = 1."""
    for rule in range(count):
        firings[rule] = _ONE
    for place in range(len(inputs)):
        value, sharpness, row = inputs[place], _ONE / widths[place], centres[place]
        for rule in range(count):
            distance = (value - row[rule]) * sharpness
            firings[rule] *= _ONE + distance * distance
    for rule in range(count):
        firings[rule] = _ONE / min(firings[rule], np.float32(1e30))


@kernel
def average(firings: Floats, rules: Floats, count: int) -> tuple[float, float]:
    """The consequents' mean, weighted by the firings, and the sum of those."""
    total, strength = np.float32(0), np.float32(1e-30)
    for rule in range(count):
        total += firings[rule] * rules[CONSEQUENT, rule]
        strength += firings[rule]
    return total / strength, strength  # type: ignore[return-value]


@kernel
def gradients(
    firings: Floats,
    by_width: Floats,
    centres: Floats,
    widths: Floats,
    rules: Floats,
    inputs: Floats,
    count: int,
) -> float:
    """The output, after `fire`. Turns `firings` into its slopes by the consequents, and fills in those by log σ."""
    output, strength = average(firings, rules, count)
    for rule in range(count):
        firings[rule] /= strength
    for place in range(len(inputs)):
        slope = np.float32(0)
        for rule in range(count):
            distance = (inputs[place] - centres[place, rule]) / widths[place]
            square = distance * distance
            slope += firings[rule] * (rules[CONSEQUENT, rule] - output) * square / (_ONE + square)
        by_width[place] = 2 * slope
    return output


@kernel
def learn(
    centres: Floats, widths: Floats, rules: Floats, count: int, inputs: Floats, wanted: float, rate: float,
    forgetting: float,
) -> int:  # fmt: skip
    """Descend on one sample, then cluster it. Returns the new number of rules."""
    firings, by_width = np.empty(rules.shape[1], np.float32), np.empty(len(inputs), np.float32)
    fire(firings, centres, widths, inputs, count)
    nearest = _extreme(firings, count, 1.0)
    far = count == 0 or firings[nearest] < _NEAR
    output = gradients(firings, by_width, centres, widths, rules, inputs, count)
    error = clipped(output - wanted, 0.5)  # Clipped, so that it aims near the median.
    for rule in range(count):
        rules[CONSEQUENT, rule] -= rate * error * firings[rule]
        rules[USE, rule] += forgetting * (firings[rule] - rules[USE, rule])
    for place in range(len(inputs)):
        widths[place] = min(
            max(widths[place] * np.exp(-_WIDTH_RATE * rate * error * by_width[place]), 0.3), 30.0
        )
    idlest = count if count < rules.shape[1] else _extreme(rules[USE], count, -1.0)
    if far and (idlest == count or rules[USE, idlest] < 0.2 / count):
        nearest, count = idlest, max(count, idlest + 1)
        rules[CONSEQUENT, nearest], rules[SAMPLES, nearest], rules[USE, nearest] = (
            output - error,
            0,
            1 / len(firings),
        )
    rules[SAMPLES, nearest] += 1
    for place in range(len(inputs)):
        move = max(1 / rules[SAMPLES, nearest], _SLOWEST_MOVE)
        centres[place, nearest] += move * (inputs[place] - centres[place, nearest])
    return count


@kernel
def _extreme(values: Floats, count: int, sign: float) -> int:
    """The place of the greatest of the first `count` values, or with a negative `sign` the least."""
    best = 0
    for place in range(count):
        if sign * values[place] > sign * values[best]:
            best = place
    return best
