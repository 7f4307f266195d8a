import numpy as np
import pytest
from scipy.signal import lfilter

from kilocast.models import Narma, TrendSeasonal
from kilocast.models.long_range import arma_neurons, harmonic_fit
from kilocast.models.numerics.gauss_newton import gauss_newton_step
from tests.studies.support import finite_differences


def arma(autoregression, moving_average=(), count=1_200, seed=0):
    noise = np.random.default_rng(seed).normal(size=count)
    return 100 + lfilter([1, *moving_average], [1, *(-weight for weight in autoregression)], noise)


def taught(model, values):
    for value in values:
        model.learn_one(value)
    return model


@pytest.mark.parametrize(
    ("autoregression", "moving_average"),
    [
        ([0.7], []),
        ([1.2, -0.7], []),
        ([0.6, -0.5], [0.5, 0.4]),
        ([0.5, -0.3, 0.5], []),
        ([0.3, 0, 0, -0.6], []),
    ],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_narma_finds_the_true_order(autoregression, moving_average, seed):
    assert taught(Narma(season=1), arma(autoregression, moving_average, seed=seed)).order == len(
        autoregression
    )


def test_narma_follows_a_change_of_order_with_weights_that_sum_to_one():
    model = taught(Narma(season=1), arma([0.7]))
    assert model.order == 1
    assert taught(model, arma([0.3, 0, 0, -0.6], seed=1)).order == 4
    assert model._network.neurons.shares.sum() == pytest.approx(1)


def test_narma_forecasts_nearly_as_well_as_the_true_model():
    values = arma([1.2, -0.7], count=900)
    model, errors = taught(Narma(season=1), values[:500]), []
    for value in values[500:]:
        errors.append(model.forecast(1)[0] - value)
        model.learn_one(value)
    assert np.std(errors) < 1.08  # The noise is 1, and the series 2.


def test_a_gap_does_not_shift_the_season():
    model = taught(Narma(season=12), [*[10.0 + month % 12 for month in range(36)], *[np.nan] * 125])
    assert model.forecast(12) == pytest.approx([10 + month % 12 for month in range(161, 173)], abs=0.1)


def test_the_recurrent_gradient_matches_finite_differences():
    random = np.random.default_rng(0)
    values, weights = 3 * random.normal(size=30), 0.2 * random.normal(size=7)

    def run(own):
        table, inputs, gradients = np.tile(own, (3, 1)), np.zeros((3, 7)), np.zeros((3, 3, 7))
        for value in values:
            inputs[2, 0] = 0.5
            output = arma_neurons.respond(table, inputs, 2)
            arma_neurons.push_gradient(table, inputs, gradients, 2, output)
            arma_neurons.push_inputs(inputs, 2, value, value - output)
        return output, gradients[2, 0]

    assert run(weights)[1] == pytest.approx(finite_differences(lambda own: run(own)[0], weights), abs=1e-5)


def test_the_harmonic_gradient_matches_finite_differences():
    weights, time, gradient = (
        np.array([1, 0.3, -0.2, 0.5, -0.4, 21, 0.1, 0.7, 55]),
        np.array([-0.37]),
        np.empty((1, 9)),
    )
    expected = finite_differences(lambda own: harmonic_fit.evaluate(own, 3, time, gradient)[0], weights)
    harmonic_fit.evaluate(weights, 3, time, gradient)
    assert gradient[0] == pytest.approx(expected, abs=1e-6)


def test_recursive_steps_on_a_linear_model_are_least_squares():
    random = np.random.default_rng(0)
    inputs, targets = random.normal(size=(40, 3)), random.normal(size=40)
    weights, covariance = np.zeros(3), 1e6 * np.eye(3)
    for row, target in zip(inputs, targets, strict=True):
        gauss_newton_step(weights, covariance, row, target - row @ weights)
    assert weights == pytest.approx(np.linalg.lstsq(inputs, targets)[0], abs=1e-5)


def seasons(count):
    steps = np.arange(count)
    waves = [(30, 12, 0), (20, 41.7, 1), (10, 5.3, 2)]
    return (
        500
        + 0.5 * steps
        + sum(size * np.sin(2 * np.pi * steps / period + phase) for size, period, phase in waves)
    )


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_trend_seasonal_finds_the_periods_through_noise_and_gaps(seed):
    random = np.random.default_rng(seed)
    values = seasons(300) + 5 * random.normal(size=300)
    values[random.choice(np.arange(1, 300), 30)] = np.nan
    model = taught(TrendSeasonal(harmonics=3), values)
    assert model.periods == pytest.approx([12, 41.7, 5.3], rel=0.01)
    assert np.abs(model.forecast(36) - seasons(336)[300:]).mean() < 3


def test_trend_seasonal_follows_a_curved_trend():
    curve = 100 + 0.01 * np.arange(210) ** 2
    assert taught(TrendSeasonal(degree=2), curve[:200]).forecast(10) == pytest.approx(curve[200:], rel=0.002)


def test_trend_seasonal_carries_no_trend_forward_from_noise():
    model = taught(TrendSeasonal(), 100 + np.random.default_rng(0).normal(size=200))
    assert np.abs(np.array(model.forecast(2_000)) - 100).max() < 1


@pytest.mark.parametrize(
    "build", [lambda: Narma(max_order=0), lambda: Narma(season=0), lambda: TrendSeasonal(degree=9)]
)
def test_bad_parameters_are_refused(build):
    with pytest.raises(ValueError, match="must be"):
        build()
