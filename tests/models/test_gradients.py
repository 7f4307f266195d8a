"""Each hand-written gradient of the single-meter networks, against central differences."""

import numpy as np
import pytest

from kilocast.models.networks import clusters, elman, neuro_fuzzy, rule_base
from kilocast.models.networks.layers import UNITS
from kilocast.models.networks.memberships import INPUT_COUNT, SET_COUNT, fuzzify
from kilocast.models.numerics import neurons

seeds = pytest.mark.parametrize("seed", range(2))


def normal(random, *shape, scale=1.0):
    return (scale * random.randn(*shape)).astype(np.float32)


def assert_slopes(slopes, output, parameters, nudge=0.01):
    numeric = np.zeros(parameters.shape)
    for place in np.ndindex(parameters.shape):
        kept = parameters[place]
        parameters[place] = kept + nudge
        above = output()
        parameters[place] = kept - nudge
        numeric[place] = (above - output()) / (2 * nudge)
        parameters[place] = kept
    assert np.abs(numeric).max() > 0.01
    np.testing.assert_allclose(slopes, numeric, rtol=0.01, atol=2e-4)


@pytest.mark.parametrize("value", [-9.0, -0.4, 0.0, 2.0])
def test_sigmoid(value):
    numeric = (neurons.bipolar_sigmoid(value + 1e-5) - neurons.bipolar_sigmoid(value - 1e-5)) / 2e-5
    assert neurons.bipolar_slope(neurons.bipolar_sigmoid(value)) == pytest.approx(numeric, rel=1e-5)


@seeds
def test_neuro_fuzzy(seed):
    random, work = np.random.RandomState(seed), neuro_fuzzy.workspace()
    weights = normal(random, SET_COUNT + UNITS + 1, UNITS, scale=0.2)
    count, gradient = fuzzify(random.rand(INPUT_COUNT), work[0], work[1]), np.zeros_like(weights)
    neuro_fuzzy.forward(weights, work, count)
    neuro_fuzzy.backward(gradient, weights, work, count, 1.0)
    assert_slopes(gradient, lambda: neuro_fuzzy.forward(weights, work, count), weights)


@seeds
def test_elman(seed):
    random = np.random.RandomState(seed)
    weights = normal(random, elman.INPUTS + UNITS + 1, UNITS, scale=0.2)
    inputs, context = normal(random, elman.INPUTS + UNITS), normal(random, UNITS, scale=0.4)
    gradient, hidden = np.zeros_like(weights), context.copy()
    elman.backward(gradient, weights, inputs, hidden, elman.forward(weights, inputs, hidden), 1.0)
    assert_slopes(gradient, lambda: elman.forward(weights, inputs, context.copy()), weights)


@seeds
def test_rule_network(seed):
    random = np.random.RandomState(seed)
    rules = random.randint(1, 5, (20, rule_base.SUPPORT + 1)).astype(np.uint8)
    consequents, lags, log_widths = normal(random, 20), 2 + random.rand(4), 0.2 + 0.2 * random.rand(4)
    degrees, by_consequent, by_width = np.empty((4, 8)), np.empty(20), np.empty(4)

    def output():
        rule_base.memberships(lags, np.exp(log_widths), degrees)
        return rule_base.infer(rules, consequents, lags, degrees)[0]

    output()
    rule_base.gradients(rules, consequents, lags, np.exp(log_widths), degrees, by_consequent, by_width)
    assert_slopes(by_consequent, output, consequents)
    assert_slopes(by_width, output, log_widths)


@seeds
def test_wang_mendel(seed):
    random = np.random.RandomState(seed)
    centres, rules, inputs = normal(random, 5, 12), normal(random, 3, 12), normal(random, 5)
    log_widths, firings, by_width = normal(random, 5, scale=0.3), normal(random, 12), normal(random, 5)

    def output():
        clusters.fire(firings, centres, np.exp(log_widths), inputs, 12)
        return clusters.average(firings, rules, 12)[0]

    output()
    by_consequent = firings.copy()
    clusters.gradients(by_consequent, by_width, centres, np.exp(log_widths), rules, inputs, 12)
    assert_slopes(by_consequent, output, rules[clusters.CONSEQUENT])
    assert_slopes(by_width, output, log_widths)
