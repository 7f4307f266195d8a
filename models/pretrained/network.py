"""The trained network: it adjusts each earlier day's load, and attends to the days that it trusts.

`training/network.py` is the same in JAX, and a test holds the two together.
"""

import zlib
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kilocast.models.core.compiled import Floats, inner, kernel
from kilocast.models.numerics.matrices import TILE_COLUMNS, multiply
from kilocast.models.pretrained.features import ADJUSTMENTS, CHOICES, RECENCY, THAT_LOAD, TOKENS

WEIGHTS_FILE = Path(__file__).with_name("weights.npz")
# The heads of attention, and the units of a token's two layers.
HEADS, WIDE, NARROW = 4, 48, 32
# What the network gives for a target: the median, and how far below and above it the 0.1 and 0.9 quantiles lie.
MEDIAN, BELOW, ABOVE = range(3)

_ZERO, _ONE, _HALF, _LARGEST = np.float32(0), np.float32(1), np.float32(0.5), np.float32(60)


class Layers(NamedTuple):
    context: Floats
    context_to_token: Floats
    token: Floats
    mix: Floats
    all_tokens: Floats
    attend: Floats
    first: Floats
    second: Floats
    out: Floats


class Weights(NamedTuple):
    # A checksum of the numbers, by which saved state tells the weights that it was made with.
    name: str
    layers: Layers


def read_weights(path: Path) -> Weights:
    with np.load(path, allow_pickle=False) as stored:
        matrices = [stored[layer].astype("<f4") for layer in Layers._fields]
    name = f"{zlib.crc32(b''.join(matrix.tobytes() for matrix in matrices)):08x}"
    return Weights(name, Layers(*(np.pad(m, [(0, 0), (0, -m.shape[1] % TILE_COLUMNS)]) for m in matrices)))


@cache
def shipped_weights() -> Weights:
    """The one copy that all the meters of a process share."""
    return read_weights(WEIGHTS_FILE)


def forward(tokens: Floats, context: Floats, layers: Layers) -> Floats:
    """MEDIAN, BELOW and ABOVE for each target. Their count must be a multiple of `TILE_ROWS`.

    This is Python, since a kernel would compile all the kernels that it calls once more.
    """
    tokens = tokens.reshape(-1, tokens.shape[2])
    setting = _rectified(_times(_squashed(context), layers.context))
    wide = _times(_squashed(tokens), layers.token)
    _add_to_tokens(wide, _times(setting, layers.context_to_token))
    narrow = _times(wide, layers.mix)
    _add_to_tokens(narrow, _times(_pool_evenly(wide, tokens, setting), layers.all_tokens))
    pooled, offers = _attend(narrow, _times(narrow, layers.attend), tokens, setting)
    hidden = _rectified(_times(_rectified(_times(pooled, layers.first)), layers.second))
    return _choose(_times(hidden, layers.out), offers, context)


def _times(left: Floats, right: Floats) -> Floats:
    out = np.empty((len(left), right.shape[1]), np.float32)
    multiply(out, left, right, False)
    return out


def _rectified(values: Floats) -> Floats:
    return np.maximum(values, _ZERO, out=values)


@inner
def _squash(value: float) -> float:
    value = min(max(value, -_LARGEST), _LARGEST)  # type: ignore[assignment]
    return value / np.sqrt(_ONE + abs(value))


def _squashed(values: Floats) -> Floats:
    out = values.copy()
    _squash_all(out.ravel())
    return out


@kernel
def _squash_all(values: Floats) -> None:
    for place in range(len(values)):
        values[place] = _squash(values[place])


@kernel
def _add_to_tokens(units: Floats, shared: Floats) -> None:
    """Add to each token its target's row, and rectify."""
    for token in range(len(units)):
        for unit in range(units.shape[1]):
            units[token, unit] = max(units[token, unit] + shared[token // TOKENS, unit], _ZERO)


@kernel
def _pool_evenly(units: Floats, tokens: Floats, setting: Floats) -> Floats:
    """For each target, the mean of its tokens' units, and then its setting."""
    out = np.zeros((len(setting), WIDE + setting.shape[1]), np.float32)
    for target in range(len(out)):
        count = _tokens_filled(tokens, target)
        share = np.float32(1 / (count + 1e-3))
        for token in range(target * TOKENS, target * TOKENS + count):
            for unit in range(units.shape[1]):
                out[target, unit] += share * units[token, unit]
        _append_setting(out, setting, target)
    return out


@inner
def _tokens_filled(tokens: Floats, target: int) -> int:
    count = 0
    for token in range(target * TOKENS, (target + 1) * TOKENS):
        count += tokens[token, RECENCY] > 0
    return count


@inner
def _append_setting(out: Floats, setting: Floats, target: int) -> None:
    start = np.uint64(out.shape[1] - setting.shape[1])
    for unit in range(np.uint64(setting.shape[1])):
        out[target, start + unit] = setting[target, unit]


@inner
def _adjusted_load(tokens: Floats, scores: Floats, token: int) -> float:
    load = tokens[token, THAT_LOAD]
    for adjustment in range(ADJUSTMENTS):
        score = scores[token, HEADS + adjustment] - _ONE
        share = _HALF + _HALF * score / np.sqrt(_ONE + score * score)
        load += share * tokens[token, THAT_LOAD + 1 + adjustment]
    return load


@inner
def _softmax(out: Floats, count: int) -> None:
    """Turn the first `count` scores into shares."""
    largest, total = out[0], _ZERO
    for place in range(count):
        largest = max(largest, out[place])
    for place in range(count):
        # The floor keeps the shares out of the slow subnormal range.
        out[place] = np.exp(max(out[place] - largest, np.float32(-30)))
        total += out[place]
    for place in range(count):
        out[place] /= total


@kernel
def _attend(units: Floats, scores: Floats, tokens: Floats, setting: Floats) -> tuple[Floats, Floats]:
    """For each target: what each head sees, the loads that they offer, squashed, and its setting. And those loads."""
    out = np.zeros((len(setting), HEADS * NARROW + HEADS + setting.shape[1]), np.float32)
    offers = np.zeros((len(setting), HEADS), np.float32)
    loads, shares, seen = (
        np.empty(TOKENS, np.float32),
        np.empty(TOKENS, np.float32),
        np.empty(NARROW, np.float32),
    )
    for target in range(len(out)):
        first, count = target * TOKENS, _tokens_filled(tokens, target)
        for token in range(count):
            loads[token] = _adjusted_load(tokens, scores, first + token)
        for head in range(HEADS):
            for token in range(count):
                shares[token] = scores[first + token, head]
            _softmax(shares, count)
            for unit in range(NARROW):
                seen[unit] = 0
            for token in range(count):
                share = shares[token]
                offers[target, head] += share * loads[token]
                for unit in range(NARROW):
                    seen[unit] += share * units[first + token, unit]
            for unit in range(NARROW):
                out[target, head * NARROW + unit] = seen[unit]
            out[target, HEADS * NARROW + head] = _squash(offers[target, head])
        _append_setting(out, setting, target)
    return out, offers


@kernel
def _choose(outputs: Floats, offers: Floats, context: Floats) -> Floats:
    """The median is a mix of the loads on offer, plus a correction in proportion to the interval."""
    result, shares = np.empty((len(outputs), ABOVE + 1), np.float32), np.empty(HEADS + CHOICES, np.float32)
    for target in range(len(outputs)):
        for side in range(BELOW, ABOVE + 1):
            result[target, side] = np.exp(min(max(outputs[target, side], np.float32(-8)), np.float32(5)))
        median = outputs[target, MEDIAN] * (result[target, BELOW] + result[target, ABOVE]) * _HALF
        for choice in range(len(shares)):
            shares[choice] = outputs[target, ABOVE + 1 + choice]
        _softmax(shares, len(shares))
        for choice in range(len(shares)):
            median += shares[choice] * (
                offers[target, choice] if choice < HEADS else context[target, choice - HEADS]
            )
        result[target, MEDIAN] = median
    return result
