"""Checks each single-meter method against the figure that it must reach on public data.

    python -m benchmarks.methods [--data FOLDER]

Day-ahead errors are measured as in compare_models.py. Exits with status 1 if a figure is missed.
"""

import argparse
import sys
import time
from functools import partial

import numpy as np

from benchmarks.compare_models import day_ahead, forecast, meters
from benchmarks.datasets import add_folder_argument, present
from kilocast import models
from kilocast.models.catalog import CATALOG
from kilocast.models.core.forecaster import LoadForecaster
from kilocast.models.core.timeline import LOAD


class Autoregression(LoadForecaster):
    """The linear peer: every lag of the last 8 days, by least squares on all the past, refitted every 4 weeks."""

    def start(self, timeline):
        self.order, self.loads, self.fitted = 8 * timeline.day, [], 0
        self.products = np.zeros((self.order + 2, self.order + 2))

    def update(self, timeline):
        missing = timeline.age - len(self.loads)
        self.loads += timeline.table[LOAD, timeline.now + 1 - missing : timeline.now + 1].tolist()
        if len(self.loads) - self.fitted >= self.order + 28 * timeline.day:
            windows = np.lib.stride_tricks.sliding_window_view(self.loads[self.fitted :], self.order + 1)
            rows = np.column_stack([np.ones(len(windows)), windows])
            self.products += rows.T @ rows
            self.weights = np.linalg.solve(self.products[:-1, :-1], self.products[:-1, -1])
            self.fitted += len(rows)

    def predict(self, timeline, horizon):
        loads = np.concatenate([self.loads[-self.order :], np.empty(horizon)])
        for lead in range(horizon):
            loads[self.order + lead] = self.weights[0] + self.weights[1:] @ loads[lead : self.order + lead]
        return loads[self.order :]


class WithoutWeather(models.NeuroFuzzy):
    drivers = ()


def neuro_fuzzy_and_selective(folder):
    for name in present(folder, ["new-england", "victoria"]):
        builds = {
            "autoregression": Autoregression,
            "neuro-fuzzy, no weather": WithoutWeather,
            "neuro-fuzzy, rho = 0": partial(models.NeuroFuzzy, rho=0.0),
            **{
                model: CATALOG[model].build for model in ("neuro-fuzzy", "smoothing", "harmonic", "selective")
            },
            "selective, criterion K": partial(models.Selective, criterion="K"),
        }
        mape = {label: day_ahead(build, meters(folder, name))["mape"] for label, build in builds.items()}
        show(f"{name}, day-ahead MAPE", mape)
        best = min(mape["neuro-fuzzy"], mape["smoothing"], mape["harmonic"])
        yield check("neuro-fuzzy over autoregression", mape["neuro-fuzzy"] / mape["autoregression"], 0.8)
        yield check("selective over its best member", mape["selective"] / best, 1.03)


def elman(folder):
    if not present(folder, ["ukraine"]):
        return
    (meter,) = meters(folder, "ukraine")
    model, errors, started = models.Elman(), [], time.process_time()
    for timeline in meter.feed(model, 24):
        if timeline.count >= 0.7 * len(meter.loads):
            errors.append(np.abs(forecast(model, timeline, 10) / meter.actual(timeline.index, 10) - 1))
    mape = 100 * np.nanmean(errors, axis=0)
    show("ukraine, Elman's MAPE on the last 30%", {f"{lead} h ahead": mape[lead - 1] for lead in (1, 5, 10)})
    yield check("an hour ahead", mape[0], 1.19)
    yield check("CPU seconds", time.process_time() - started, 60)


def against_naives(folder, model, name):
    if not present(folder, [name]):
        return
    labels = (model, "seasonal-naive", "seasonal-naive-day")
    wape = {label: day_ahead(CATALOG[label].build, meters(folder, name))["wape"] for label in labels}
    show(f"{name}, day-ahead WAPE", wape)
    yield check(f"{model} over the better naive", wape[model] / min(wape[label] for label in labels[1:]), 1)


def show(title, figures):
    print(f"\n{title}", *(f"  {value:6.2f}%  {label}" for label, value in figures.items()), sep="\n")


def check(label, value, limit):
    print(f"  {label}: {value:.3f}, {'within' if value <= limit else 'MISSES'} {limit}", flush=True)
    return value <= limit


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    add_folder_argument(parser)
    folder = parser.parse_args().data
    reached = [
        *neuro_fuzzy_and_selective(folder),
        *elman(folder),
        *against_naives(folder, "fuzzy-rules", "campus-buildings"),
        *against_naives(folder, "wang-mendel", "steel-plant"),
    ]
    sys.exit(0 if reached and all(reached) else 1)


if __name__ == "__main__":
    main()
