"""Made-up windows, on which the kernels are held to the training framework's outputs."""

from pathlib import Path

import numpy as np

from kilocast.models.pretrained.features import CONTEXT_FEATURES, NO_WEATHER, TOKEN_FEATURES, TOKENS, describe
from kilocast.models.pretrained.summary import summarise
from kilocast.models.pretrained.window import OFF_BIT, ORIGIN
from tests.models.auto.support import heated_site

REFERENCE = Path(__file__).with_name("reference.npy")
LEADS = np.array([1, 2, 5, 12, 24, 25, 48, 100])


def inputs():
    """Tokens and contexts: of a grown meter with weather, a young one without, and one with a gap and a fall."""
    load, temperature = (values.astype(np.float32) for values in heated_site(33))
    days = np.arange(len(load)) // 24
    calendar = (np.arange(len(load)) % 24 + days % 7 * 32 + OFF_BIT * (days % 7 >= 5)).astype(np.int16)
    young = np.where(days < 26, np.nan, load)
    fallen = np.where(days == 20, np.nan, np.where(days > 24, load / 10, load))
    tokens = np.zeros((3, len(LEADS), TOKENS, TOKEN_FEATURES), np.float32)
    context, centres = (
        np.zeros((3, len(LEADS), CONTEXT_FEATURES), np.float32),
        np.empty(len(LEADS), np.float32),
    )
    for case, (loads, foreseen) in enumerate([(load, 48), (young, NO_WEATHER), (fallen, 0)]):
        summary = summarise(loads[:ORIGIN].astype(np.float32), temperature, calendar, foreseen != NO_WEATHER)
        describe(tokens[case], context[case], centres, LEADS, *summary, temperature, calendar, foreseen, 1.0)
    return np.concatenate(tokens), np.concatenate(context)
