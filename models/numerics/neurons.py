"""The starting weights, the activation and the learning rule that the networks share."""

import math

import numpy as np

from kilocast.models.core.compiled import Floats, kernel


def check_learning(learning_rate: float, rho: float = 0.0) -> None:
    if not 0 < learning_rate <= 1:
        raise ValueError(f"learning_rate must be above 0 and at most 1, not {learning_rate}")
    if not 0 <= rho < 1:
        raise ValueError(f"rho must be from 0 to below 1, not {rho}")


def random_weights(seed: int, *shape: int, gain: float = 1.0) -> Floats:
    """Starting weights for a layer whose last axis runs over its inputs."""
    # RandomState's stream is frozen, so a meter starts from the same weights under any version of numpy.
    return np.random.RandomState(seed).uniform(-1, 1, shape) * gain * math.sqrt(3 / shape[-1])


@kernel
def bipolar_sigmoid(value: float) -> float:
    """A sigmoid from -1 to 1. It is algebraic, so that loops over it use vector instructions."""
    return value / np.sqrt(np.float32(1) + value * value)


@kernel
def bipolar_slope(output: float) -> float:
    """The slope of `bipolar_sigmoid` where it gives `output`."""
    rest = max(np.float32(1) - output * output, np.float32(0))
    return rest * np.sqrt(rest)


@kernel
def regularised_step(weights: Floats, moves: Floats, gradient: Floats, rate: float, rho: float) -> None:
    """The rule w(k+1) = w(k) − rate·gradient + rho·Δw(k), on flat arrays. `moves` holds Δw.

    With 0 < rho < 1 a weight keeps moving where the gradient vanishes, as it does on a sigmoid's flats.
    """
    for place in range(len(weights)):
        move = rho * moves[place] - rate * gradient[place]
        # A move left to decay would end among the denormal numbers, which processors handle slowly.
        moves[place] = move if abs(move) > 1e-20 else 0.0
        weights[place] += move
