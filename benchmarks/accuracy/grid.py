"""A meter's readings as the batch peers want them: on a regular grid, with no gaps."""

import holidays
import numpy as np
import pandas as pd

from benchmarks.accuracy.protocol import DAY, HORIZON, DataSet

WEATHER = ["temperature", "humidity", "wind_speed", "cloud_cover", "irradiance"]


class Grid:
    """Gaps in the load are filled from the past alone. `known` tells the real readings."""

    def __init__(self, data: DataSet, rows: pd.DataFrame) -> None:
        self.day, self.horizon = DAY // data.step, HORIZON // data.step
        self.time = np.arange(rows.time.min(), rows.time.max() + HORIZON + 1, data.step)
        table = rows.set_index("time").reindex(self.time)
        self.known = table.value.notna().to_numpy()
        self.load = table.value.to_numpy(dtype=float, copy=True)
        for gap in np.flatnonzero(~self.known):
            self.load[gap] = self.load[gap - next(lag for lag in (7 * self.day, self.day, 1) if gap >= lag)]
        self._total = np.concatenate([[0], np.cumsum(self.load)])
        clock = pd.to_datetime(self.time, unit="s", utc=True).tz_convert(data.timezone)
        self.calendar = np.stack([clock.hour * 60 + clock.minute, clock.day_of_week, clock.day_of_year])
        self.holiday = _holidays(data, table, clock)
        self.drivers = _drivers(table, self.day)

    def mean_before(self, end: np.ndarray, steps: int) -> np.ndarray:
        return (self._total[end] - self._total[end - steps]) / steps


def _holidays(data: DataSet, table: pd.DataFrame, clock: pd.DatetimeIndex) -> np.ndarray:
    if "holiday" in table:
        return table.holiday.fillna(0).to_numpy(dtype=float)
    days_off = holidays.country_holidays(data.country) if data.country else {}
    return np.array([day in days_off for day in clock.date], dtype=float)


def _drivers(table: pd.DataFrame, day: int) -> list[np.ndarray]:
    weather = table[[name for name in WEATHER if name in table and table[name].notna().any()]].ffill().bfill()
    drivers = [series for _, series in weather.items()]
    if "temperature" in weather:
        drivers += [weather.temperature.ewm(halflife=days * day).mean() for days in (0.125, 1)]
    return [series.to_numpy() for series in drivers]
