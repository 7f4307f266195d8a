"""Sums and gradients of layers of `UNITS` neurons, whose weights are rows of one table: a row per input."""

import numpy as np

from kilocast.models.core.compiled import Floats, Integers, kernel
from kilocast.models.numerics.neurons import bipolar_sigmoid, regularised_step

# Loops run to an array's length, never to this constant: the compiler would unroll them, and not vectorise.
UNITS = 32
# A network keeps three tables: the weights that learn, their last moves, and their average over some days.
# The average forecasts, since the weights that learn are shaken by every sample.
LEARNING, _MOVES, AVERAGE = range(3)
_AVERAGE_DAYS = 3


def new_weights(first: Floats) -> Floats:
    return np.array([first, np.zeros_like(first), first], np.float32)


@kernel
def descend(weights: Floats, gradient: Floats, rate: float, rho: float, readings: int, day: int) -> None:
    learning, moves = weights[LEARNING].ravel(), weights[_MOVES].ravel()
    regularised_step(learning, moves, gradient.ravel(), np.float32(rate), np.float32(rho))  # type: ignore[arg-type]
    average, share = weights[AVERAGE].ravel(), np.float32(1 / min(1 + readings / 8, _AVERAGE_DAYS * day))
    for place in range(len(average)):
        average[place] += share * (learning[place] - average[place])


@kernel
def fire_layer(outputs: Floats, weights: Floats, rows: Integers, inputs: Floats, count: int) -> None:
    """The sigmoid outputs of a layer, from `count` inputs whose weights are in `rows`."""
    for unit in range(len(outputs)):
        outputs[unit] = 0
    # Four inputs to a pass, since a pass is so short that starting it costs as much as its sums.
    for first in range(0, count - 3, 4):
        a, b, c, d = rows[first], rows[first + 1], rows[first + 2], rows[first + 3]
        w, x, y, z = inputs[first], inputs[first + 1], inputs[first + 2], inputs[first + 3]
        for unit in range(len(outputs)):
            outputs[unit] += (
                w * weights[a, unit] + x * weights[b, unit] + y * weights[c, unit] + z * weights[d, unit]
            )
    for place in range(count - count % 4, count):
        a, w = rows[place], inputs[place]
        for unit in range(len(outputs)):
            outputs[unit] += w * weights[a, unit]
    for unit in range(len(outputs)):
        outputs[unit] = bipolar_sigmoid(outputs[unit])


@kernel
def add_gradient(gradient: Floats, rows: Integers, inputs: Floats, count: int, deltas: Floats) -> None:
    """Add a layer's share, given the slopes by its neurons' sums."""
    for place in range(count):
        row, value = rows[place], inputs[place]
        for unit in range(len(deltas)):
            gradient[row, unit] += value * deltas[unit]


@kernel
def dot_row(values: Floats, weights: Floats, row: int) -> float:
    total = np.float32(0)
    for unit in range(len(values)):
        total += values[unit] * weights[row, unit]
    return total  # type: ignore[return-value]
