"""The Elman network."""

import math

import numpy as np

from kilocast.models.core.calendar import KIND, REST_DAY, SATURDAY, SLOT, Calendar
from kilocast.models.core.compiled import Floats, Integers, kernel
from kilocast.models.core.drivers import BASIC_WEATHER
from kilocast.models.core.forecaster import LoadForecaster
from kilocast.models.core.timeline import LOAD, Timeline
from kilocast.models.networks.inputs import (
    LOAD_INPUTS,
    REHEARSAL_DAYS,
    REHEARSAL_HISTORY_DAYS,
    draw_sample,
    driver_departure,
    load_inputs,
    recent_departures,
    samples_per_reading,
)
from kilocast.models.networks.layers import (
    AVERAGE,
    LEARNING,
    UNITS,
    add_gradient,
    descend,
    dot_row,
    fire_layer,
    new_weights,
)
from kilocast.models.networks.parts import (
    bipolar_sigmoid,
    bipolar_slope,
    check_learning,
    clip,
    random_weights,
)
from kilocast.models.smoothing.profiles import Profiles

INPUTS = LOAD_INPUTS + 15
# The rows of the weights: W1 has one per input, W2 one per context unit, and W3 is the last.
_OUTPUT = INPUTS + UNITS
_RANGE = 16.0  # The output's sigmoid spans this many typical departures either way.
_GAIN = 0.125
_ROWS = np.arange(_OUTPUT)
_RHO = 0.8
_LEAD_IN = 4  # Steps on real readings with which a rehearsal fills its context.


class Elman(LoadForecaster, tag="Elman"):
    """A recurrent network: p(t) = f(W₁x(t) + W₂p(t−1)), y = f(W₃p(t)), with the context p starting at 0.5.

    Load goes in and comes out as the departure from the daily and weekly profiles, over its typical size.
    The calendar and the weather are inputs too. It learns by backpropagation, from each reading and from
    forecasts of past days that run on for hours without readings, so that it also learns to do that.

    Parameters
    ----------
    learning_rate
        The size of backpropagation's steps.
    step, calendar
        As for every model.

    Examples
    --------
    >>> model = Elman()
    >>> for hour in range(24 * 14):
    ...     model.learn_one(80 if 8 <= hour % 24 < 18 else 30)
    >>> [round(load, -1) for load in model.forecast(10)[6:]]
    [30.0, 30.0, 80.0, 80.0]
    """

    def __init__(
        self, learning_rate: float = 0.0005, step: int | None = None, calendar: Calendar | None = None
    ) -> None:
        super().__init__(step, calendar)
        check_learning(learning_rate)
        self.learning_rate = learning_rate

    @property
    def history_days(self) -> int:
        return REHEARSAL_HISTORY_DAYS

    @property
    def drivers(self) -> tuple[str, ...]:
        return BASIC_WEATHER

    def start(self, timeline: Timeline) -> None:
        self._profiles = Profiles(timeline, drivers=BASIC_WEATHER)
        first, recurrent = (
            random_weights(3, INPUTS, UNITS, gain=0.6),
            random_weights(4, UNITS, UNITS, gain=0.25),
        )
        self._weights = new_weights(np.vstack([first, recurrent, np.zeros(UNITS)]))
        runs = 2 * samples_per_reading(timeline.day)
        self._cursors = np.zeros((runs, 3), np.int64)
        # A context for each run that it learns from, and last the one that the averaged weights forecast from.
        self._contexts = np.zeros((runs + 1, UNITS), np.float32)
        self._readings = 0

    def update(self, timeline: Timeline) -> None:
        profiles = self._profiles
        usual = profiles.learn(timeline)
        self._readings += 1
        _learn(
            self._weights, self._contexts, self._cursors, timeline.table, profiles.places, usual, profiles.spreads,
            timeline.dates, timeline.day, timeline.seen, timeline.index, self._readings, float(self.learning_rate),
        )  # fmt: skip

    def predict(self, timeline: Timeline, horizon: int) -> Floats:
        profiles, load = self._profiles, timeline.table[LOAD].copy()
        _predict(
            self._weights[AVERAGE], self._contexts[-1].copy(), load, timeline.table, profiles.places,
            profiles.usual(timeline, horizon), profiles.spreads, timeline.dates, timeline.day, timeline.now,
        )  # fmt: skip
        return load[timeline.now + 1 : timeline.now + 1 + horizon]

    def describe(self, timeline: Timeline) -> list[str]:
        kept = np.abs(np.linalg.eigvals(self._weights[AVERAGE, INPUTS:_OUTPUT])).max()
        context = (self._contexts[-1] + 1) / 2
        inputs = ", ".join(name.replace("_", " ") for name in self._profiles.names)
        return [
            f"{UNITS} hidden neurons read {inputs}, the calendar, and their own last outputs.",
            f"They forecast the departure from the profiles, which is typically {self._profiles.spreads[0]:.4g}.",
            f"The context keeps up to {min(kept, 1):.0%} of itself from one step to the next.",
            f"Its units now lie between {context.min():.2f} and {context.max():.2f}.",
        ]


@kernel
def forward(weights: Floats, inputs: Floats, context: Floats) -> float:
    """The output. The old context joins the end of `inputs`, and the hidden layer becomes the new one.

    It is kept as 2p − 1, since a layer learns faster from inputs that centre on zero.
    """
    for unit in range(len(context)):
        inputs[INPUTS + unit] = context[unit]
    fire_layer(context, weights, _ROWS, inputs, len(inputs))
    return _RANGE * bipolar_sigmoid(_GAIN * dot_row(context, weights, len(inputs)))


@kernel
def backward(
    gradient: Floats, weights: Floats, inputs: Floats, hidden: Floats, output: float, error: float
) -> None:
    """Add `error` times the output's gradient to `gradient`. As in Elman's network, the context is an input."""
    delta = np.float32(error * _RANGE * _GAIN * bipolar_slope(output / _RANGE))
    deltas = np.empty(len(hidden), np.float32)
    for unit in range(len(hidden)):
        gradient[_OUTPUT, unit] += delta * hidden[unit]
        deltas[unit] = delta * weights[_OUTPUT, unit] * bipolar_slope(hidden[unit])
    add_gradient(gradient, _ROWS, inputs, len(inputs), deltas)


@kernel
def _other_inputs(
    inputs: Floats, table: Floats, places: Integers, usual: Floats, spreads: Floats, dates: Integers, day: int,
    lead: int, target: int,
) -> None:  # fmt: skip
    angle = 2 * math.pi * dates[SLOT, target] / day
    sine, cosine, rest = math.sin(angle), math.cos(angle), inputs[LOAD_INPUTS:]
    rest[0], rest[1] = 1, 2 * math.sqrt((lead - 1) / day) - 1
    rest[2], rest[3], rest[4], rest[5] = sine, cosine, 2 * sine * cosine, cosine * cosine - sine * sine
    rest[6], rest[7] = dates[KIND, target] == SATURDAY, dates[KIND, target] == REST_DAY
    for days in range(2):
        heating = cooling = 0.0
        if places[0, 0] >= 0:
            actual, normal = (
                table[places[0, 0], target - days * day],
                usual[places[0, 1], target - days * day],
            )
            heating, cooling = min(normal, 15.0) - min(actual, 15.0), max(actual, 18.0) - max(normal, 18.0)
        rest[8 + 2 * days], rest[9 + 2 * days] = heating / 3, cooling / 3
    for driver in range(1, len(places)):
        rest[11 + driver] = (
            driver_departure(table, usual, spreads, places[driver, 0], places[driver, 1], target) / 2
        )


@kernel
def _next_sample(
    cursors: Integers, contexts: Floats, run: int, now: int, index: int, readings: int, day: int
) -> tuple[int, int]:
    """The columns of a run's next origin and target. Run 0 follows the readings, and the others rehearse.

    A rehearsal starts somewhere in the last weeks, and forecasts up to a day from there. A cursor holds the
    indexes of its origin, of its last target, and of its end.
    """
    if run == 0:
        return now - 1, now
    if cursors[run, 1] >= cursors[run, 2] or index - cursors[run, 1] > (REHEARSAL_DAYS + 1) * day:
        origin, end = draw_sample(index, run, index, readings, day)
        cursors[run, 0], cursors[run, 1], cursors[run, 2] = origin, origin - _LEAD_IN, end
        for unit in range(contexts.shape[1]):
            contexts[run, unit] = 0
    cursors[run, 1] += 1
    target = max(now + cursors[run, 1] - index, 8 * day)
    return min(max(now + cursors[run, 0] - index, target - day), target - 1), target


@kernel
def _learn(
    weights: Floats, contexts: Floats, cursors: Integers, table: Floats, places: Integers, usual: Floats,
    spreads: Floats, dates: Integers, day: int, seen: Integers, index: int, readings: int, rate: float,
) -> None:  # fmt: skip
    inputs, load, learning = np.empty(INPUTS + UNITS, np.float32), table[LOAD], weights[LEARNING]
    gradient = np.zeros(learning.shape, np.float32)
    for run in range(len(cursors)):
        origin, target = _next_sample(cursors, contexts, run, usual.shape[1] - 1, index, readings, day)
        recent = recent_departures(load, usual[0], origin, day)
        load_inputs(inputs, load, usual[0], spreads[0], dates, day, recent, origin, target)
        _other_inputs(inputs, table, places, usual, spreads, dates, day, target - origin, target)
        if run == 0:
            forward(weights[AVERAGE], inputs, contexts[-1])
        output = forward(learning, inputs, contexts[run])
        if seen[target]:
            error = clip(output - (load[target] - usual[0, target]) / spreads[0], 0.5)
            backward(gradient, learning, inputs, contexts[run], output, error)
    descend(weights, gradient, rate, np.float64(_RHO), readings, day)


@kernel
def _predict(
    weights: Floats, context: Floats, load: Floats, table: Floats, places: Integers, usual: Floats, spreads: Floats,
    dates: Integers, day: int, now: int,
) -> None:  # fmt: skip
    inputs, usual_load = np.empty(INPUTS + UNITS, np.float32), usual[0]
    for origin in range(now, len(usual_load) - 1, day):
        recent = recent_departures(load, usual_load, origin, day)
        for target in range(origin + 1, min(origin + day + 1, len(usual_load))):
            load_inputs(inputs, load, usual_load, spreads[0], dates, day, recent, origin, target)
            _other_inputs(inputs, table, places, usual, spreads, dates, day, target - origin, target)
            load[target] = usual_load[target] + spreads[0] * forward(weights, inputs, context)
