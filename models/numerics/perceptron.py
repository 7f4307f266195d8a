"""A network of two hidden layers of rectifiers, run on a batch of rows at a time.

Its weights are one matrix with a column per unit: the first layer's rows, the second's, and the output's one row.
The first unit of each layer is always 1, and so gives the next its bias.
"""

import numpy as np

from kilocast.models.core.compiled import Floats, kernel
from kilocast.models.numerics.matrices import TILE_COLUMNS, multiply

UNITS = TILE_COLUMNS
# The layers of the state: the weights in training, their mean squared gradients, and their average, for use.
TRAINING, SQUARES, AVERAGED = range(3)
_RATE, _DECAY = 1e-3, 0.3
# An error counts in full up to this size, and beyond it by its sign alone, which aims at the median.
KNEE = 0.3
# Plain constants would have `multiply` compiled once for each.
_AS_IS, _TRANSPOSED = np.bool_(False), np.bool_(True)


def new_weights(inputs: int) -> Floats:
    sizes = np.repeat([0.5 / inputs**0.5, 1 / UNITS**0.5, 0.0], [inputs, UNITS, 1])
    weights = np.random.RandomState(0).randn(len(sizes), UNITS) * sizes[:, None]
    return np.array([weights, np.zeros_like(weights), weights], np.float32)


@kernel
def _layer(inputs: Floats, weights: Floats) -> Floats:
    out = np.empty((len(inputs), UNITS), np.float32)
    multiply(out, inputs, weights, _AS_IS)
    for row in range(len(out)):
        for unit in range(UNITS):
            out[row, unit] = max(out[row, unit], np.float32(0))
        out[row, 0] = 1
    return out


@kernel
def forward(out: Floats, inputs: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Fill `out` from as many rows of `inputs`, and return the hidden layers."""
    first = _layer(inputs, weights[: inputs.shape[1]])
    second = _layer(first, weights[inputs.shape[1] : -1])
    for row in range(len(out)):
        total = np.float32(0)
        for unit in range(UNITS):
            total += second[row, unit] * weights[-1, unit]
        out[row] = total
    return first, second


@kernel
def gradient(inputs: Floats, targets: Floats, weights: Floats) -> Floats:
    """The gradient of the batch's summed loss."""
    width, slopes, outputs = inputs.shape[1], np.zeros(weights.shape, np.float32), np.empty_like(targets)
    first, second = forward(outputs, inputs, weights)
    at_first, at_second = np.empty(first.shape, np.float32), np.empty(first.shape, np.float32)
    for row in range(len(inputs)):
        pull = min(max((outputs[row] - targets[row]) / KNEE, -1.0), 1.0)
        for unit in range(UNITS):
            slopes[-1, unit] += pull * second[row, unit]
            at_second[row, unit] = pull * weights[-1, unit] * (unit > 0 and second[row, unit] > 0)
        for unit in range(UNITS):
            total = np.float32(0)
            for later in range(UNITS):
                total += at_second[row, later] * weights[width + unit, later]
            at_first[row, unit] = total * (unit > 0 and first[row, unit] > 0)
    multiply(slopes[width:-1], first, at_second, _TRANSPOSED)
    multiply(slopes[:width], inputs, at_first, _TRANSPOSED)
    return slopes


@kernel
def train(state: Floats, inputs: Floats, targets: Floats, batches: int) -> None:
    """One step of RMSprop with weight decay. `batches` counts this one, and a day has 24."""
    slopes = gradient(inputs, targets, state[TRAINING])
    squares_rate, average_rate = np.float32(max(1 / batches, 0.002)), np.float32(max(1 / batches, 1 / 24))
    for row in range(len(slopes)):
        for unit in range(UNITS):
            # The constant keeps the squares and weights of idle inputs out of the slow subnormal range.
            slope, weight = slopes[row, unit] + np.float32(1e-10), state[TRAINING, row, unit]
            square = state[SQUARES, row, unit] + squares_rate * (slope * slope - state[SQUARES, row, unit])
            weight -= np.float32(_RATE) * (
                slope / (np.sqrt(square) + np.float32(1e-4)) + np.float32(_DECAY) * weight
            )
            state[TRAINING, row, unit], state[SQUARES, row, unit] = weight, square
            state[AVERAGED, row, unit] += average_rate * (weight - state[AVERAGED, row, unit])
