"""Means add up to the energy used."""

import numpy as np
import pytest

from kilocast.models import Auto, LikeDayMedian, Quantiles
from kilocast.models.catalog import CATALOG
from tests.models.auto.support import begin, steps

RANDOM = np.random.RandomState(0)
HOURS = np.arange(24 * 300)
HOME = (0.3 + 0.3 * (HOURS % 24 >= 17)) * np.exp(0.8 * RANDOM.randn(len(HOURS)))
# 7 kW for three hours on two nights a week.
CAR = np.zeros(len(HOURS))
for week in range(42):
    for night in RANDOM.choice(7, 2, replace=False):
        CAR[24 * (7 * week + night) + RANDOM.randint(17, 25) :][:3] = 7


def biases(model, loads, after_days):
    """Of the medians and of the means, as shares of the energy."""
    timeline, sums = begin(model := Quantiles(model)), np.zeros(3)
    for place in steps(model, timeline, loads[:-24]):
        if place >= 24 * after_days and place % 5 == 0:
            rows = model.predict_quantiles(timeline, 24)
            sums += (
                rows[0].sum(),
                model.predict_means(timeline, rows).sum(),
                loads[place + 1 : place + 25].sum(),
            )
    return sums[:2] / sums[2] - 1


@pytest.mark.parametrize("name", CATALOG)
def test_every_models_means_add_up(name):
    _, means = biases(CATALOG[name].build(), HOME[: 24 * 80], after_days=35)
    assert abs(means) < 0.05


@pytest.mark.parametrize("loads", [HOME + CAR, CAR], ids=["a home with a car", "a charger alone"])
def test_a_rare_large_load_is_part_of_the_mean(loads):
    medians, means = biases(Auto(), loads, after_days=100)
    assert medians < -0.3
    assert abs(means) < 0.1


def test_the_mean_is_raised_at_the_hours_of_the_rare_load():
    model = Quantiles(LikeDayMedian())
    for load in 1 + CAR[: 24 * 200]:
        model.learn_one(load)
    means = np.array(model.forecast_means(24))
    assert means[6:16] == pytest.approx(1)
    assert means[20:].min() > 1.3


@pytest.mark.parametrize("factor", [0.1, 10])
def test_the_means_follow_a_lasting_change(factor):
    loads = (HOME * np.where(HOURS < 24 * 70, 1, factor))[: 24 * 130]
    assert abs(biases(Auto(), loads, after_days=90)[1]) < 0.1


@pytest.mark.parametrize("factor", [0.1, 2, 10])
def test_intervals_hold_again_within_days_of_a_lasting_change(factor):
    loads = (10 + 5 * (HOURS % 24 >= 8) + HOME) * np.where(HOURS < 24 * 70, 1, factor)
    timeline, inside, widths = begin(model := Quantiles(Auto())), [], []
    for place in steps(model, timeline, loads[: 24 * 88]):
        if place >= 24 * 74:
            (_, low, high), coming = model.predict_quantiles(timeline, 24), loads[place + 1 : place + 25]
            inside.append((low <= coming) & (coming <= high))
            widths.append((high - low) / coming)
    assert 0.7 < np.mean(inside) < 0.95
    assert np.mean(widths) < 0.5


def test_means_are_there_from_the_start_and_at_given_times():
    model = Quantiles(LikeDayMedian())
    assert model.forecast_means(2) == [0.0, 0.0]
    for hour, load in enumerate(HOME[:500]):
        model.learn_one(load, {"timestamp": 3600 * hour})
    means = model.forecast_means(60)
    assert model.forecast_means(1, [{"timestamp": 3600 * 559}]) == means[-1:]
    assert min(means) >= 0
