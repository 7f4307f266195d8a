"""Runs Chronos-2, zero-shot, on a fixed sample of the protocol, and keeps its forecasts beside the data.

    python -m benchmarks.accuracy.chronos [SET ...] [--cases 40] [--cold]

It needs the package chronos-forecasting, which downloads the model. A forecast takes about 1.5 s of CPU.
`python -m benchmarks.accuracy.field chronos` then scores Kilocast on the same cases.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.accuracy.grid import WEATHER, Grid
from benchmarks.accuracy.protocol import DAY, DataSet, add_data_arguments, chosen_sets

# Steps of history, by step: 85, 43 and 28 days.
CONTEXT = {3600: 2048, 1800: 2048, 900: 2688}
COLD_DAYS = (1, 3, 7, 14, 28)
GOLDEN = (5**0.5 - 1) / 2


def _path(data: DataSet, cold: bool) -> Path:
    return data.path.parent / "chronos" / f"{data.name}{'.cold' if cold else ''}.csv.gz"


def kept_forecasts(data: DataSet, cold: bool) -> pd.DataFrame | None:
    path = _path(data, cold)
    return pd.read_csv(path, dtype={"meter_id": str}) if path.exists() else None


def sample(data: DataSet, count: int) -> list[tuple[str, int]]:
    """Meters in turn, at origins spread by the golden ratio. A larger sample holds every smaller one."""
    meters, cases = list(data.targets().groupby("meter_id").origin.unique().items()), []
    for number in range(count):
        meter, origins = meters[number % len(meters)]
        cases.append((meter, int(origins[int((0.5 + number * GOLDEN) % 1 * len(origins))])))
    return list(dict.fromkeys(cases))


def forecast(model, grid: Grid, weather: pd.DataFrame, origin: int, steps: int) -> pd.DataFrame:
    """The day after `origin`, from the `steps` before it. Weather and days off are known ahead."""
    place = int(np.searchsorted(grid.time, origin))
    past, future = slice(max(place - steps, 0), place), slice(place, place + grid.horizon)
    load = np.where(grid.known, grid.load, np.nan)[past]
    # Each covariate costs as much as the load, so wind and humidity are kept for meters that export.
    wanted = WEATHER if (load < 0).any() else ("temperature", "cloud_cover")
    known = {name: weather[name].to_numpy() for name in wanted if name in weather}
    _, weekday, _ = grid.calendar
    known["day_off"] = np.maximum(grid.holiday, weekday >= 5)
    task = {
        "target": load,
        "past_covariates": {name: values[past] for name, values in known.items()},
        "future_covariates": {name: values[future] for name, values in known.items()},
    }
    (quantiles,), _ = model.predict_quantiles([task], prediction_length=grid.horizon, quantile_levels=[0.5])
    return pd.DataFrame({"origin": origin, "time": grid.time[future], "forecast": quantiles[0, :, 0].numpy()})


def run(model, data: DataSet, count: int, cold: bool) -> pd.DataFrame:
    cases, parts = sample(data, count), []
    for meter, rows in data.readings().groupby("meter_id"):
        grid = Grid(data, rows)
        table = rows.set_index("time").reindex(grid.time)
        weather = table.filter(WEATHER).dropna(axis=1, how="all").ffill().bfill()
        for origin in (origin for name, origin in cases if name == meter):
            for days in COLD_DAYS if cold else (None,):
                own = forecast(
                    model, grid, weather, origin, days * DAY // data.step if days else CONTEXT[data.step]
                )
                parts.append(own.assign(meter_id=meter, **({"history_days": days} if days else {})))
    return pd.concat(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    add_data_arguments(parser)
    parser.add_argument("--cases", type=int, default=40, help="pairs of meter and origin in each set")
    parser.add_argument("--cold", action="store_true", help=f"give only the last {COLD_DAYS} days of history")
    arguments = parser.parse_args()
    from chronos import Chronos2Pipeline

    model = Chronos2Pipeline.from_pretrained("amazon/chronos-2", device_map="cpu")
    for data in chosen_sets(arguments):
        path = _path(data, arguments.cold)
        path.parent.mkdir(exist_ok=True)
        run(model, data, arguments.cases, arguments.cold).to_csv(path, index=False)
        print(path, flush=True)


if __name__ == "__main__":
    main()
