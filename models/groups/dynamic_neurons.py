"""The arithmetic of the network for related series.

Each input series passes through a neuro-fuzzy element: triangular memberships, each with a learnt weight.
The dynamic neurons' synapses are FIR filters on the elements' outputs. The output neuron's weights vary with
the lead, through triangular memberships too, and are the group's plus the member's own. All weights lie in one
flat array, in that order.
"""

import math
from functools import lru_cache

import numpy as np

from kilocast.models.core.compiled import Floats, Integers, kernel
from kilocast.models.numerics.fuzzy_sets import triangular_sets
from kilocast.models.numerics.neurons import bipolar_sigmoid, bipolar_slope, random_weights, regularised_step
from kilocast.models.numerics.scalars import clipped

# The input series, each a departure from the usual in units of its typical size.
OWN, PEERS, TEMPERATURE = range(3)
# The columns of a table of samples, and those of the taps.
ORIGIN, TARGET = range(2)
_SERIES, _DELAY = range(2)
LIMIT = 8.0
_SETS, _NEURONS, _LEAD_SETS = 9, 6, 5
# The filters' taps: the series, the delay in days and the steps on top of that.
_FROM_ORIGIN = (
    *((OWN, 0, steps) for steps in (0, 1, 2)),
    *((OWN, days, 2) for days in (1 / 12, 1 / 6, 1 / 3, 2 / 3)),
    (OWN, 1, 0),
    *((PEERS, 0, steps) for steps in (0, 1)),
    *((PEERS, days, 1) for days in (1 / 12, 1 / 3)),
    (TEMPERATURE, 0, 0),
)
_FROM_TARGET = (
    *((OWN, days, 0) for days in (1, 2, 7)),
    (OWN, 1, 1),
    (PEERS, 1, 0),
    *((TEMPERATURE, days, 0) for days in (0, 1 / 6, 1)),
)
_EARLY, _TAPS = len(_FROM_ORIGIN), len(_FROM_ORIGIN) + len(_FROM_TARGET)
_FILTERS = 3 * _SETS
_OUTPUT = _FILTERS + _TAPS * _NEURONS
OWN_WEIGHTS = _LEAD_SETS * _NEURONS
# What a network for one series has no use for: an output neuron twice over, and all that takes in the peers.
GROUP_WEIGHTS = (
    OWN_WEIGHTS + _SETS + _NEURONS * sum(tap[_SERIES] == PEERS for tap in _FROM_ORIGIN + _FROM_TARGET)
)
# The neurons work on the straight part of their sigmoids for usual inputs.
_GAIN = 8.0


def starting_weights() -> Floats:
    """The shared weights. The elements start as straight lines, and a departure as one that fades."""
    elements = np.tile(np.linspace(-LIMIT, LIMIT, _SETS), 3)
    filters, output = random_weights(5, _NEURONS, _TAPS, gain=0.5), np.zeros((_LEAD_SETS, _NEURONS))
    last, smoothed = range(
        2
    )  # The neurons that start as the last departure, and as a mean of the last day's.
    newest, last_day = (
        _FROM_ORIGIN.index((OWN, 0, 0)),
        slice(_FROM_ORIGIN.index((OWN, 0, 2)), _FROM_ORIGIN.index((OWN, 1, 0)) + 1),
    )
    filters[[last, smoothed]] = 0
    filters[last, newest], filters[smoothed, last_day] = 1, 1 / 6
    output[:, last], output[:, smoothed] = np.linspace(1, 0, _LEAD_SETS), np.linspace(0, 0.4, _LEAD_SETS)
    return np.concatenate([elements, filters.T.ravel(), output.ravel()])


@lru_cache(maxsize=16)
def taps_of(day: int) -> Integers:
    """A row for each tap: its series, and its delay in steps. The result is shared: never write to it."""
    return np.array(
        [(series, round(days * day) + steps) for series, days, steps in _FROM_ORIGIN + _FROM_TARGET]
    )


@kernel
def _memberships(
    series: Floats, taps: Integers, tap: int, origin: int, target: int, day: int
) -> tuple[int, float]:
    """The place of the first of the two weights that a tap's value touches, and its degree in the second."""
    row, column = taps[tap, _SERIES], (origin if tap < _EARLY else target) - taps[tap, _DELAY]
    if column > origin and row != TEMPERATURE:
        column -= (column - origin + day - 1) // day * day
    first, degree = triangular_sets(np.float64(series[row, column]), -LIMIT, LIMIT, _SETS)
    return row * _SETS + first, degree


@kernel
def _lead_memberships(lead: int, day: int) -> tuple[int, float]:
    first, degree = triangular_sets(math.log(lead), 0.0, math.log(max(day, 2)), _LEAD_SETS)
    return _OUTPUT + first * _NEURONS, degree


@kernel
def _filter(
    sums: Floats,
    weights: Floats,
    series: Floats,
    taps: Integers,
    early: bool,
    origin: int,
    target: int,
    day: int,
) -> None:
    """Add to the neurons' `sums` what comes through the taps that count from the origin, or from the target."""
    for tap in range(0 if early else _EARLY, _EARLY if early else _TAPS):
        place, degree = _memberships(series, taps, tap, origin, target, day)
        element = weights[place] + degree * (weights[place + 1] - weights[place])
        for neuron in range(_NEURONS):
            sums[neuron] += weights[_FILTERS + tap * _NEURONS + neuron] * element


@kernel
def _output_weight(weights: Floats, place: int, degree: float) -> float:
    near = weights[place] + weights[place + OWN_WEIGHTS]
    far = weights[place + _NEURONS] + weights[place + _NEURONS + OWN_WEIGHTS]
    return near + degree * (far - near)


@kernel
def _output(sums: Floats, weights: Floats, lead: int, day: int) -> float:
    """Turns `sums` into the neurons' outputs on the way."""
    place, degree = _lead_memberships(lead, day)
    total = 0.0
    for neuron in range(_NEURONS):
        sums[neuron] = bipolar_sigmoid(sums[neuron] / _GAIN)
        total += sums[neuron] * _output_weight(weights, place + neuron, degree)
    return _GAIN * total


@kernel
def departures_ahead(
    weights: Floats, series: Floats, taps: Integers, origin: int, steps: int, day: int
) -> Floats:
    early, sums, departures = np.zeros(_NEURONS), np.zeros(_NEURONS), np.zeros(steps)
    _filter(early, weights, series, taps, True, origin, origin, day)
    for step in range(steps):
        for neuron in range(_NEURONS):
            sums[neuron] = early[neuron]
        _filter(sums, weights, series, taps, False, origin, origin + 1 + step, day)
        # It learns up to a day ahead. Beyond that, what it knows fades towards the usual.
        departures[step] = _output(sums, weights, step + 1, day) * min(day / (step + 1), 1.0)
    return departures


@kernel
def output_and_gradient(
    gradient: Floats, weights: Floats, series: Floats, taps: Integers, origin: int, target: int, day: int
) -> float:
    neurons = np.zeros(_NEURONS)
    _filter(neurons, weights, series, taps, True, origin, target, day)
    _filter(neurons, weights, series, taps, False, origin, target, day)
    output = _output(neurons, weights, target - origin, day)
    for place in range(len(weights)):
        gradient[place] = 0.0
    place, degree = _lead_memberships(target - origin, day)
    for neuron in range(_NEURONS):
        near, far = place + neuron, place + _NEURONS + neuron
        gradient[near], gradient[far] = (
            _GAIN * neurons[neuron] * (1 - degree),
            _GAIN * neurons[neuron] * degree,
        )
        gradient[near + OWN_WEIGHTS], gradient[far + OWN_WEIGHTS] = gradient[near], gradient[far]
        neurons[neuron] = bipolar_slope(neurons[neuron]) * _output_weight(weights, near, degree)
    for tap in range(_TAPS):
        place, degree = _memberships(series, taps, tap, origin, target, day)
        element, by_element = weights[place] + degree * (weights[place + 1] - weights[place]), 0.0
        for neuron in range(_NEURONS):
            gradient[_FILTERS + tap * _NEURONS + neuron] = neurons[neuron] * element
            by_element += neurons[neuron] * weights[_FILTERS + tap * _NEURONS + neuron]
        gradient[place] += by_element * (1 - degree)
        gradient[place + 1] += by_element * degree
    return output


@kernel
def learn(
    weights: Floats,
    moves: Floats,
    series: Floats,
    taps: Integers,
    samples: Integers,
    day: int,
    rate: float,
    rho: float,
) -> None:
    """A step of the regularised rule for each row of `samples`: the columns of an origin and a target."""
    gradient = np.zeros(len(weights))
    for row in range(len(samples)):
        origin, target = samples[row, ORIGIN], samples[row, TARGET]
        output = output_and_gradient(gradient, weights, series, taps, origin, target, day)
        # A clipped error aims near the median, and keeps a spike from throwing the whole group.
        error, steepness = clipped(output - series[OWN, target], 0.1) / 0.1, 0.0
        for slope in gradient:
            steepness += slope * slope
        regularised_step(weights, moves, gradient, rate * error / math.sqrt(1 + steepness), rho)
