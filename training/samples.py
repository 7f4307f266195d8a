"""Draws random meters, origins and leads, and describes them by the kernels that forecasts use."""

from typing import NamedTuple

import numpy as np
from numpy.random import normal, randint, random

from kilocast.models.core.compiled import kernel
from kilocast.models.pretrained.features import (
    CONTEXT_FEATURES,
    LONGEST_LEAD,
    NO_WEATHER,
    TOKEN_FEATURES,
    TOKENS,
    describe,
)
from kilocast.models.pretrained.summary import summarise
from kilocast.models.pretrained.window import HOURS_BEYOND, ORIGIN
from training.corpus import Corpus
from training.overlays import add_change, add_equipment, coarsen, hide_history

TARGETS_AN_ORIGIN = 4
_HEAVIEST = 5.0


class Batch(NamedTuple):
    tokens: np.ndarray
    context: np.ndarray
    # The load to forecast, in the network's unit, and what turns that unit into the meter's usual error.
    outcome: np.ndarray
    weight: np.ndarray


def draw(corpus: Corpus, size: int, seed: int, overlays: bool = True) -> Batch:
    shapes = (size, TOKENS, TOKEN_FEATURES), (size, CONTEXT_FEATURES), size, size
    batch = Batch(*(np.zeros(shape, np.float32) for shape in shapes))
    _fill(tuple(batch), tuple(corpus), seed, overlays)
    return batch


@kernel
def _fill(batch, corpus, seed, overlays):
    tokens, context, outcome, weight = batch
    loads, temperatures, calendars, first, last, thermal, odds = corpus
    np.random.seed(seed)
    row, centres = 0, np.empty(TARGETS_AN_ORIGIN, np.float32)
    while row < len(outcome):
        meter, leads = np.searchsorted(odds, random()), _draw_leads()
        origin = randint(first[meter] + 24, last[meter])
        start, end = origin - ORIGIN, origin + leads.max() + HOURS_BEYOND
        load, temperature, calendar = (
            loads[start:end].copy(),
            temperatures[start:end].copy(),
            calendars[start:end],
        )
        level, step_hours = _mean_change(load, 0), 1
        if overlays:
            add_equipment(load, calendar, level)
            step_hours = coarsen(load)
        usual_error = min(_mean_change(load, 24), _mean_change(load, 168)) + 0.004 * level
        if overlays:
            usual_error *= add_change(load, level)
            hide_history(load)
        if not (level > 0.02 and usual_error < np.inf and _mean_change(load[:ORIGIN], 0) < np.inf):
            continue
        foreseen = _vary_weather(temperature, overlays) if thermal[meter] else NO_WEATHER
        rows = slice(row, row + TARGETS_AN_ORIGIN)
        hours, days, totals = summarise(load[:ORIGIN], temperature, calendar, foreseen != NO_WEATHER)
        scale = describe(
            tokens[rows], context[rows], centres, leads, hours, days, totals, temperature, calendar, foreseen,
            float(step_hours),
        )  # fmt: skip
        for place, lead in enumerate(leads):
            above = (load[ORIGIN + lead - 1] - centres[place]) / scale
            if abs(above) < 1e4:
                outcome[row + place], weight[row + place] = above, min(scale / usual_error, _HEAVIEST)
        row += TARGETS_AN_ORIGIN


@kernel
def _draw_leads():
    leads = np.empty(TARGETS_AN_ORIGIN, np.int64)
    for place in range(len(leads)):
        draw = random()
        if draw < 0.75:
            leads[place] = 1 + int(24 * random() ** 1.3)
        else:
            leads[place] = randint(25, 49) if draw < 0.97 else randint(49, LONGEST_LEAD + 1)
    return leads


@kernel
def _mean_change(load, lag):
    """The mean size of the change over `lag` hours, or of the load itself for a lag of 0. Infinite if unknown."""
    total, count = np.float32(0), 0
    for hour in range(np.uint64(lag), np.uint64(len(load))):
        size = abs(load[hour] - load[hour - np.uint64(lag)]) if lag else abs(load[hour])
        total, count = total + (size if size < np.inf else np.float32(0)), count + (size < np.inf)
    return total / count if count else np.inf


@kernel
def _vary_weather(temperature, overlays):
    """Hide the weather, or its forecast, or give that errors. Gives the hours for which there is a forecast."""
    draw = random() if overlays else 1.0
    if draw < 0.12:
        return NO_WEATHER
    if draw < 0.2:
        foreseen = 0 if random() < 0.7 else randint(48)
        for hour in range(ORIGIN + foreseen, len(temperature)):
            temperature[hour] = temperature[hour - 24]
        return foreseen
    if draw < 0.35:
        error = 0.0
        for hour in range(ORIGIN, len(temperature)):
            error = 0.95 * error + normal(0, 0.4)
            temperature[hour] += error
    if overlays:  # So that the network cannot tell a day of the corpus by its temperature.
        temperature += normal(0, 1)
    return LONGEST_LEAD
