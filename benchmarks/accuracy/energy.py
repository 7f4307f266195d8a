"""How far the sums of the means, and of the medians, are from the energy that homes used.

    python -m benchmarks.accuracy.energy [--options="--model light"]

Each set is replayed and scored as in score.py. london-homes is run again with a car at each home, which charges at
7 kW for three hours on two random nights a week, from a random hour between 17:00 and midnight. That run is scored
on its last six months. A bias is in percent of the energy used.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from benchmarks.accuracy.protocol import DAY, HOUR, KEYS, DataSet
from benchmarks.accuracy.score import replay
from benchmarks.datasets import add_folder_argument, path_of, required

# The time zone, country, step and days of warm-up.
_HOMES = {"london-homes": ("Europe/London", "GB", 1800, 56), "swiss-homes": ("Europe/Zurich", "CH", 3600, 21)}
_CHARGER_KW = 7


def with_cars(data: DataSet, readings: pd.DataFrame) -> pd.DataFrame:
    random, charging = np.random.default_rng(0), pd.Series(False, readings.index)
    for _, rows in readings.groupby("meter_id"):
        for week in range(rows.time.min() // DAY * DAY, rows.time.max(), 7 * DAY):
            for night in random.choice(7, 2, replace=False):
                start = week + night * DAY + random.integers(17, 25) * HOUR
                charging[rows.index[rows.time.between(start, start + 3 * HOUR, inclusive="left")]] = True
    return readings.assign(value=readings.value + charging * _CHARGER_KW * data.step / HOUR)


def biases(data: DataSet, readings: pd.DataFrame, options: str) -> dict[tuple[str, str], float]:
    rows = data.targets()[KEYS].merge(readings, on=["meter_id", "time"])
    rows = rows.merge(replay(data, readings, options), on=KEYS, validate="1:1")
    sums = rows.assign(used=rows.value.abs()).groupby("meter_id")[["mean", "forecast", "value", "used"]].sum()
    result = {}
    for name, column in (("means", "mean"), ("medians", "forecast")):
        surplus = 100 * (sums[column] - sums.value)
        homes = (surplus / sums.used)[sums.used > 0].abs()
        result[name, "total"] = surplus.sum() / sums.used.sum()
        result[name, "median home"], result[name, "worst home"] = homes.median(), homes.max()
    return result


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add_folder_argument(parser)
    parser.add_argument("--options", default="", help="more flags for replay")
    arguments, table = parser.parse_args(), {}
    for name in required(arguments.data, _HOMES):
        data = DataSet(name, path_of(arguments.data, name), *_HOMES[name])
        readings = data.readings()
        table[name] = biases(data, readings, arguments.options)
        if name == "london-homes":
            late = replace(data, warm_up_days=int(np.ptp(readings.time)) // DAY - 182)
            table[f"{name} with cars"] = biases(late, with_cars(data, readings), arguments.options)
    print(pd.DataFrame(table).T.round(1).to_string())


if __name__ == "__main__":
    main()
