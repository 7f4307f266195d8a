"""The one protocol by which Kilocast and every peer are scored.

Every 25 hours of Unix time, once a set's warm-up is over, the next 24 hours are forecast. The interval is not a
whole day, so that the origins visit every hour of the clock. WAPE is the summed absolute error over the summed
absolute load; it is taken per meter, and then averaged.
"""

import argparse
import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.datasets import add_folder_argument, path_of, required

HERE = Path(__file__).resolve().parent
HOUR, DAY = 3_600, 86_400
ISSUE_EVERY, HORIZON = 25 * HOUR, DAY
KEYS = ["meter_id", "origin", "time"]


@dataclass(frozen=True)
class DataSet:
    name: str
    path: Path
    timezone: str
    country: str | None
    step: int
    warm_up_days: int
    location: str | None = None

    def readings(self) -> pd.DataFrame:
        table = pd.read_csv(self.path, dtype={"meter_id": str})
        return table.assign(time=unix(table.timestamp))

    def targets(self) -> pd.DataFrame:
        """Each meter, origin and time that is scored, with the load. An origin needs a reading that ends there."""
        parts = []
        for _, rows in self.readings().groupby("meter_id"):
            ends = rows.time.to_numpy() + self.step
            origins = ends[(ends % ISSUE_EVERY == 0) & (ends >= rows.time.min() + self.warm_up_days * DAY)]
            rows = rows.assign(origin=rows.time // ISSUE_EVERY * ISSUE_EVERY)
            scored = rows.origin.isin(origins) & (rows.time - rows.origin < HORIZON)
            parts.append(rows.loc[scored, [*KEYS, "value"]])
        return pd.concat(parts, ignore_index=True)


def add_data_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="*", metavar="SET", help="default: all in the index")
    add_folder_argument(parser)
    parser.add_argument(
        "--sets", type=Path, default=HERE / "sets.json", help="the index; peers.json lies beside it"
    )


def chosen_sets(arguments: argparse.Namespace) -> list[DataSet]:
    index = json.loads(arguments.sets.read_text())
    if unknown := set(arguments.names) - set(index):
        raise SystemExit(f"no set is called {', '.join(sorted(unknown))}; there are {', '.join(index)}")
    names = required(arguments.data, arguments.names or index)
    return [DataSet(name, path_of(arguments.data, name), **index[name]) for name in names]


def unix(stamps: pd.Series) -> np.ndarray:
    return pd.to_datetime(stamps, utc=True, format="ISO8601").dt.as_unit("s").astype("int64").to_numpy()


def score(data: DataSet, forecasts: pd.DataFrame) -> dict[str, float]:
    """The errors, in percent. A target without a forecast stops the run, so that none can be dodged."""
    rows = data.targets().merge(forecasts, on=KEYS, how="left", validate="1:1")
    if (absent := ~np.isfinite(rows.forecast)).any():
        raise ValueError(
            f"{data.name}: {absent.sum()} targets have no forecast. The first:\n{rows[absent].head(1)}"
        )

    def relative(loss: pd.Series) -> float:
        load = rows.value.abs()[loss.index]
        return 100 * (loss.groupby(rows.meter_id).sum() / load.groupby(rows.meter_id).sum()).mean()

    error, lead = (rows.value - rows.forecast).abs(), rows.time - rows.origin
    leads = {"first_hour": lead < HOUR, "last_6h": lead >= HORIZON - 6 * HOUR}
    result = {"wape": relative(error)} | {
        f"wape_{name}": relative(error[part]) for name, part in leads.items()
    }
    if (rows.value > 0).all():
        result["mape"] = 100 * (error / rows.value).mean()
    if {"q10", "q90"} <= set(rows):
        covered = rows.value.between(rows.q10, rows.q90)
        result["pinball"] = relative(
            (_pinball(rows.value - rows.q10, 0.1) + _pinball(rows.value - rows.q90, 0.9)) / 2
        )
        result["coverage_80"] = 100 * covered.mean()
        result |= {f"coverage_{name}": 100 * covered[part].mean() for name, part in leads.items()}
    return {name: round(float(value), 3) for name, value in result.items()}


def _pinball(error: pd.Series, level: float) -> pd.Series:
    return np.maximum(level * error, (level - 1) * error)
