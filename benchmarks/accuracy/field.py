"""Scores `kilocast replay` where the main protocol does not look.

    python -m benchmarks.accuracy.field young|far|chronos [SET ...] [--options="--model pretrained"]

young    the WAPE of meters in their first four weeks, by age, over that of the first release
far      the same for leads of 24 to 48 hours, on the first three meters of each set
chronos  the WAPE over Chronos-2's, on the forecasts that `benchmarks.accuracy.chronos` has kept
"""

import argparse
import json
from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.accuracy.chronos import GOLDEN, kept_forecasts
from benchmarks.accuracy.protocol import DAY, HERE, KEYS, DataSet, add_data_arguments, chosen_sets
from benchmarks.accuracy.score import replay

AGES = {"days 2-3": (1, 3), "days 4-7": (3, 7), "week 2": (7, 14), "weeks 3-4": (14, 28)}
STRETCHES, STRETCH_DAYS, FAR_METERS = 12, 29, 3


def wape(rows: pd.DataFrame, column: str = "forecast") -> float:
    """A stretch named METER@... counts towards its meter."""
    meters = rows.meter_id.str.split("@").str[0]
    errors, loads = ((rows.value - rows[column]).abs(), rows.value.abs())
    return 100 * (errors.groupby(meters).sum() / loads.groupby(meters).sum()).mean()


def scored(data: DataSet, readings: pd.DataFrame, options: str) -> pd.DataFrame:
    forecasts = replay(data, readings.drop(columns="age", errors="ignore"), options)
    return forecasts.merge(readings.drop(columns="timestamp"), on=["meter_id", "time"])


def stretches(data: DataSet) -> Iterator[pd.DataFrame]:
    """Stretches spread over the set's meters and seasons, each as a new meter, with its `age` in days."""
    meters = list(data.readings().groupby("meter_id"))
    for number in range(STRETCHES):
        name, rows = meters[number % len(meters)]
        room = rows.time.max() - rows.time.min() - STRETCH_DAYS * DAY
        start = rows.time[rows.time >= rows.time.min() + (0.3 + number * GOLDEN) % 1 * room].min()
        rows = rows[rows.time.between(start, start + STRETCH_DAYS * DAY)]
        yield rows.assign(meter_id=f"{name}@{number}", age=(rows.time - start) / DAY)


def young(data: DataSet, options: str) -> dict[str, float]:
    readings = pd.concat(stretches(data)).sort_values("time", kind="stable")
    rows = scored(data, readings, f"--issue-every 5h {options}")
    age = rows.age - (rows.time - rows.origin) / DAY
    return {name: wape(rows[age.between(*span, inclusive="left")]) for name, span in AGES.items()}


def far(data: DataSet, options: str) -> dict[str, float]:
    readings = data.readings()
    readings = readings[readings.meter_id.isin(sorted(readings.meter_id.unique())[:FAR_METERS])]
    rows = scored(data, readings, f"--horizon 48h {options}")
    warm = rows.origin >= readings.time.min() + data.warm_up_days * DAY
    return {"24-48h": wape(rows[warm & (rows.time - rows.origin >= DAY)])}


def chronos(data: DataSet, options: str) -> dict[str, float]:
    readings, figures = data.readings(), {}

    def ratio(own: pd.DataFrame, theirs: pd.DataFrame, keys: list[str]) -> float:
        rows = theirs.merge(readings, on=["meter_id", "time"])
        rows = rows.merge(own, on=keys, suffixes=("_chronos", ""), validate="1:1")
        return wape(rows) / wape(rows, "forecast_chronos")

    if (grown := kept_forecasts(data, cold=False)) is not None:
        figures["grown"] = ratio(replay(data, readings, options), grown, KEYS)
    if (cold := kept_forecasts(data, cold=True)) is not None:
        own = replay(data, cold_readings(readings, cold), options)
        case = own.meter_id.str.rsplit("@", n=2, expand=True)
        own = own.assign(meter_id=case[0], history_days=case[2].astype(int))[
            own.origin == case[1].astype(int)
        ]
        for days, theirs in cold.groupby("history_days"):
            figures[f"{days} d"] = ratio(own, theirs, [*KEYS, "history_days"])
    if not figures:
        raise SystemExit(f"Chronos-2 has not been run on {data.name}: see benchmarks/accuracy/chronos.py")
    return figures


def cold_readings(readings: pd.DataFrame, cases: pd.DataFrame) -> pd.DataFrame:
    """Each case as a new meter. The day after its origin is included, since replay takes the weather from there."""
    parts = []
    for meter, origin, days in cases[["meter_id", "origin", "history_days"]].drop_duplicates().to_numpy():
        within = readings.time.between(origin - days * DAY, origin + DAY, inclusive="left")
        parts.append(
            readings[within & (readings.meter_id == meter)].assign(meter_id=f"{meter}@{origin}@{days}")
        )
    return pd.concat(parts).sort_values("time", kind="stable")


def main() -> None:
    checks = {check.__name__: check for check in (young, far, chronos)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("check", choices=checks)
    add_data_arguments(parser)
    parser.add_argument("--options", default="", help="more flags for replay")
    arguments = parser.parse_intermixed_args()
    table = {data.name: checks[arguments.check](data, arguments.options) for data in chosen_sets(arguments)}
    rows = pd.DataFrame.from_dict(table, orient="index")
    if released := json.loads((HERE / "released.json").read_text()).get(arguments.check):
        rows /= pd.DataFrame.from_dict(released, orient="index").loc[rows.index]
    print(rows.round(3).to_string())
    print(json.dumps(np.exp(np.log(rows).mean()).round(3).to_dict()))


if __name__ == "__main__":
    main()
