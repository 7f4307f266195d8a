"""A layer of nonlinear ARMA neurons of orders 1, 2, 3 and so on, under one output neuron.

A neuron's weights are those of: the value a season back, the last value, its own last error, the value and
the error before those, and so on. One of order n so uses the first 2n + 1.
"""

import math

import numpy as np

from kilocast.models.core.compiled import Floats, kernel
from kilocast.models.core.state import Stateful
from kilocast.models.numerics.gauss_newton import gauss_newton_step
from kilocast.models.numerics.neurons import bipolar_sigmoid, bipolar_slope
from kilocast.models.numerics.scalars import clipped

# Values come in units of their usual size. A neuron is nearly linear on those, and never answers beyond this.
REACH = 12.0
# The first of a neuron's inputs. Each further order adds a value and an error.
_SEASON_BACK, _VALUE, _ERROR = range(3)
_FORGETTING = 1e-4
_LOSS_MEMORY = 500
# A higher order can mimic a lower one, so each must earn its place against these odds.
_PARSIMONY = 0.25


class ArmaNeurons(Stateful, tag="ArmaNeurons"):
    """Learns a series of mean zero and size one. `shares` are the output neuron's weights, by order."""

    def __init__(self, orders: int, season: int) -> None:
        size = 2 * orders + 1
        self.weights = np.zeros((orders, size))
        self.covariances = np.tile(np.diag([_prior(place) for place in range(size)]), (orders, 1, 1))
        self.inputs = np.zeros((orders, size))
        # For each neuron, the gradients of its last outputs, newest first.
        self.gradients = np.zeros((orders, orders, size))
        self.losses = np.zeros(orders)
        self.shares = np.full(orders, 1 / orders)
        self.last_season = np.zeros(season, np.float32)
        self.count = 0

    def learn(self, value: float) -> None:
        self._take(value, real=True)

    def skip(self, steps: int) -> None:
        """Pass over steps without a value. The network's own forecasts stand in for them."""
        for value in self.forecast(steps):
            self._take(value, real=False)

    def forecast(self, steps: int) -> Floats:
        return _forecast(self.weights, self.inputs, self.shares, self.last_season, self.count, steps)

    def _take(self, value: float, real: bool) -> None:
        place = self.count % len(self.last_season)
        self.inputs[:, _SEASON_BACK] = self.last_season[place] if len(self.last_season) > 1 else 0.0
        _learn(self.weights, self.covariances, self.inputs, self.gradients, self.losses, value, real)
        _share_out(self.shares, self.losses)
        self.last_season[place] = value
        self.count += 1


@kernel
def _prior(place: int) -> float:
    """A weight's variance at the start. The further back its input, the less it is likely to matter."""
    return 1.0 / ((place + 1) // 2) ** 2 if place else 0.05


@kernel
def respond(weights: Floats, inputs: Floats, neuron: int) -> float:
    total = 0.0
    for place in range(2 * neuron + 3):
        total += weights[neuron, place] * inputs[neuron, place]
    return REACH * bipolar_sigmoid(total / REACH)


@kernel
def push_gradient(weights: Floats, inputs: Floats, gradients: Floats, neuron: int, output: float) -> None:
    """Put the gradient of `output` in front. The errors that fed it depend on the weights too."""
    slope = bipolar_slope(output / REACH)
    for place in range(2 * neuron + 3):
        total = inputs[neuron, place]
        for lag in range(neuron, -1, -1):
            total -= weights[neuron, 2 * lag + _ERROR] * gradients[neuron, lag, place]
            if lag < neuron:
                gradients[neuron, lag + 1, place] = gradients[neuron, lag, place]
        # The limit acts only while a neuron's feedback is unstable.
        gradients[neuron, 0, place] = clipped(slope * total, 2 * REACH)


@kernel
def push_inputs(inputs: Floats, neuron: int, value: float, error: float) -> None:
    for place in range(2 * neuron + 2, 2, -1):
        inputs[neuron, place] = inputs[neuron, place - 2]
    inputs[neuron, _VALUE], inputs[neuron, _ERROR] = value, error


@kernel
def _learn(
    weights: Floats,
    covariances: Floats,
    inputs: Floats,
    gradients: Floats,
    losses: Floats,
    value: float,
    real: bool,
) -> None:
    for neuron in range(len(weights)):
        size = 2 * neuron + 3
        output = respond(weights, inputs, neuron)
        push_gradient(weights, inputs, gradients, neuron, output)
        error = value - output if real else 0.0
        if real:
            losses[neuron] += error * error - losses[neuron] / _LOSS_MEMORY
            gauss_newton_step(weights[neuron], covariances[neuron], gradients[neuron, 0, :size], error)
            _forget(covariances[neuron], size)
        push_inputs(inputs, neuron, value, error)


@kernel
def _forget(covariance: Floats, size: int) -> None:
    # Forgetting towards the prior keeps the covariance bounded on a series that stands still.
    for row in range(size):
        for column in range(size):
            covariance[row, column] *= 1 - _FORGETTING
        covariance[row, row] += _FORGETTING * _prior(row)


@kernel
def _share_out(shares: Floats, losses: Floats) -> None:
    """Weigh each neuron by the likelihood of its recent errors."""
    least, total = math.inf, 0.0
    for loss in losses:
        least = min(least, loss)
    for neuron in range(len(shares)):
        shares[neuron] = ((least + 1e-9) / (losses[neuron] + 1e-9)) ** (min(least + 1, _LOSS_MEMORY) / 2)
        shares[neuron] *= _PARSIMONY**neuron
        total += shares[neuron]
    for neuron in range(len(shares)):
        shares[neuron] /= total


@kernel
def _forecast(
    weights: Floats, inputs: Floats, shares: Floats, last_season: Floats, count: int, steps: int
) -> Floats:
    season, inputs, values = len(last_season), inputs.copy(), np.zeros(steps)
    for step in range(steps):
        back = last_season[(count + step) % season] if step < season else values[step - season]
        for neuron in range(len(weights)):
            inputs[neuron, _SEASON_BACK] = back if season > 1 else 0.0
            output = respond(weights, inputs, neuron)
            push_inputs(inputs, neuron, output, 0.0)
            values[step] += shares[neuron] * output
    return values
