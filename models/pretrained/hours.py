"""From a window to the network's forecast of its hours, in the load's own unit."""

import numpy as np

from kilocast.models.core.compiled import Floats, Integers, kernel
from kilocast.models.numerics.matrices import TILE_ROWS
from kilocast.models.pretrained.features import CONTEXT_FEATURES, NO_WEATHER, TOKEN_FEATURES, TOKENS, describe
from kilocast.models.pretrained.network import ABOVE, BELOW, MEDIAN, forward, shipped_weights
from kilocast.models.pretrained.summary import summarise
from kilocast.models.pretrained.window import ORIGIN, Window

# Beside the median, an hour has half the width of its 80% interval.
WIDTH = MEDIAN + 1
_FEWEST_HOURS = 3
# Bounds the memory that a very long horizon takes.
_HOURS_AT_A_TIME = 256


def forecast_hours(
    window: Window, count: int, effect: Floats, temperature: Floats, foreseen: int, step_hours: float
) -> tuple[Floats, float] | None:
    """A row for each of `count` hours, and the window's scale. None if there are too few loads to go on.

    The network forecasts the load less `effect`, which is known for every hour of the window.
    """
    load = np.empty(ORIGIN, np.float32)
    if not (sign := _take_out(load, window.load, effect)):
        return None
    by_hour, by_day, totals = summarise(load, temperature, window.calendar, foreseen != NO_WEATHER)
    hours = np.empty((count, WIDTH + 1), np.float32)
    for done in range(0, count, _HOURS_AT_A_TIME):
        leads = np.arange(done + 1, min(done + _HOURS_AT_A_TIME, count) + 1)
        rows = len(leads) + -len(leads) % TILE_ROWS
        tokens = np.zeros((rows, TOKENS, TOKEN_FEATURES), np.float32)
        context, centres = np.zeros((rows, CONTEXT_FEATURES), np.float32), np.empty(rows, np.float32)
        scale = describe(
            tokens,
            context,
            centres,
            leads,
            by_hour,
            by_day,
            totals,
            temperature,
            window.calendar,
            foreseen,
            step_hours,
        )
        _put_back(
            hours, leads, forward(tokens, context, shipped_weights().layers), centres, scale, sign, effect
        )
    return hours, scale


@kernel
def _take_out(out: Floats, load: Floats, effect: Floats) -> int:
    """Gives the sign that the load was taken with, or 0 if there is too little of it."""
    seen = negative = 0
    for hour in range(ORIGIN):
        seen, negative = seen + (abs(load[hour]) < np.inf), negative + (load[hour] < 0)
    # The network has met no load that is always negative, as a generator's is, so it gets the mirror image.
    sign = -1 if negative == seen else 1
    for hour in range(ORIGIN):
        out[hour] = sign * (load[hour] - effect[hour])
    return sign if seen >= _FEWEST_HOURS else 0


@kernel
def _put_back(
    out: Floats, leads: Integers, outputs: Floats, centres: Floats, scale: float, sign: int, effect: Floats
) -> None:
    for row in range(len(leads)):
        hour = leads[row] - 1
        out[hour, MEDIAN] = sign * (centres[row] + scale * outputs[row, MEDIAN]) + effect[ORIGIN + hour]
        out[hour, WIDTH] = scale * (outputs[row, BELOW] + outputs[row, ABOVE]) / 2
