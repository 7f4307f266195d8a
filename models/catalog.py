"""The models that a user can name in the settings or with `--model`."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from kilocast import models
from kilocast.models.core.forecaster import LoadForecaster


class Entry(NamedTuple):
    # Takes the meter's `model_options` as keyword arguments, and works with none.
    build: Callable[..., LoadForecaster]
    summary: str


def _combination(build: Callable[..., LoadForecaster], members: Any = None, **options: Any) -> LoadForecaster:
    """Lets settings name the members: as a list of names, or as a table of each name's options."""
    if members is None:
        return build(**options)
    if not isinstance(members, list | tuple | dict):
        raise ValueError(f"members must be a list of models' names, not {members!r}")
    for name in members:
        if not isinstance(name, str) or name not in CATALOG:
            raise ValueError(f"no member can be {name!r}; the models are {', '.join(CATALOG)}")
    chosen = members if isinstance(members, dict) else {name: {} for name in members}
    return build({name: CATALOG[name].build(**own) for name, own in chosen.items()}, **options)


CATALOG: dict[str, Entry] = {
    "auto": Entry(models.Auto, "The default: the pretrained network, and the meter's own regressions."),
    "pretrained": Entry(
        models.Pretrained, "A network trained on other meters: small, and good from the start."
    ),
    "light": Entry(models.Light, "A small model for fleets of homes. It reads no weather."),
    "smoothing": Entry(models.Smoothing, "Adaptive smoothing on top of daily and weekly profiles."),
    "harmonic": Entry(models.HarmonicTracker, "Finds and tracks harmonics of unknown periods."),
    "neuro-fuzzy": Entry(models.NeuroFuzzy, "A network on fuzzy sets of load, weather and calendar."),
    "combined": Entry(partial(_combination, models.Combined), "Weighs other models by their last errors."),
    "selective": Entry(partial(_combination, models.Selective), "Uses whichever of other models is best."),
    "elman": Entry(models.Elman, "A recurrent network."),
    "fuzzy-rules": Entry(models.FuzzyRules, "Rules that a person can read, for each kind of day."),
    "wang-mendel": Entry(models.WangMendel, "A fuzzy network for plants, with reactive power and extras."),
    "narma": Entry(models.Narma, "ARMA neurons of several orders, for short series of totals."),
    "trend-seasonal": Entry(
        models.TrendSeasonal, "A trend and harmonics of unknown periods, for long horizons."
    ),
    "seasonal-naive": Entry(models.SeasonalNaive, "The same time last week. The baseline."),
    "seasonal-naive-day": Entry(partial(models.SeasonalNaive, days=1), "The same time yesterday."),
}
