"""From each set's original files, in the order of sources.json, to `meter_id,timestamp,value` and drivers."""

from typing import BinaryIO

import pandas as pd


def steel_plant(file: BinaryIO) -> pd.DataFrame:
    table = pd.read_csv(file)
    ends = pd.DatetimeIndex(pd.to_datetime(table.date, format="%d/%m/%Y %H:%M"))
    # A day's last row is stamped 00:00 of the same date, and means 24:00.
    ends += pd.to_timedelta((ends == ends.normalize()).astype(int), unit="D")
    table.index = (ends - pd.Timedelta(minutes=15)).tz_localize("Asia/Seoul")
    return _readings({"steel": table.Usage_kWh}, reactive_power=table.Lagging_Current_Reactive_Power_kVarh)


def tetouan_zones(file: BinaryIO) -> pd.DataFrame:
    table = pd.read_csv(file)
    table.index = pd.to_datetime(table.pop("DateTime"), format="%m/%d/%Y %H:%M", utc=True)
    table = table.resample("30min").mean().round(2)
    zones = {f"zone{number}": table.filter(like=f"Zone {number}").squeeze() for number in (1, 2, 3)}
    return _readings(
        zones, temperature=table.Temperature, humidity=table.Humidity, wind_speed=table["Wind Speed"]
    )


def ukraine(file: BinaryIO) -> pd.DataFrame:
    table = pd.read_csv(file)
    # A stamp is an hour's end, from 1 to 24, and then its local date.
    hours, days = (part for _, part in table.date_time.str.split("-", expand=True).items())
    starts = pd.to_datetime(days, format="%d.%m.%Y") + pd.to_timedelta(hours.astype(int) - 1, unit="h")
    # The file does not say what it did with the hour from 03:00 when the clocks changed.
    table.index = pd.DatetimeIndex(starts).tz_localize("Europe/Kyiv", ambiguous="NaT", nonexistent="NaT")
    return _readings({"UA": table.CONSUMPTION[(table.index.year >= 2014) & (table.index.year <= 2016)]})


def bulgaria(*years: BinaryIO) -> pd.DataFrame:
    table = pd.concat(pd.read_csv(file, na_values="-") for file in years)
    table.columns = ["span", "forecast", "load"]
    starts = pd.DatetimeIndex(pd.to_datetime(table.span.str[:16], format="%d.%m.%Y %H:%M"))
    table.index = starts.tz_localize("CET", ambiguous=~starts.duplicated(), nonexistent="NaT")
    table = table.tz_convert("Europe/Sofia")
    table = table[table.index.year >= 2018]
    return _readings({"BG": table.load}, operator_forecast=table.forecast)


def devon_substation(*files: BinaryIO) -> pd.DataFrame:
    demand, solar, weather = (
        pd.read_csv(file, index_col=0, parse_dates=True).tz_localize("UTC").tz_convert("Europe/London")
        for file in files
    )
    load = demand.demand_MW["2018-07-01":]
    # The mean of six points, with each hour's value on both of its halves.
    temperature = weather.filter(like="temp_").mean(axis=1).round(2)
    return _readings(
        {"substation": load, "substation_minus_pv": (load - solar.pv_power_mw).round(2)},
        temperature=temperature.reindex(load.index, method="ffill", limit=1),
    )


def _readings(loads: dict[str, pd.Series], **drivers: pd.Series) -> pd.DataFrame:
    """In time order, without the steps that have no load."""
    meters = [
        pd.DataFrame({"meter_id": name, "value": load.dropna()}).assign(**drivers)
        for name, load in loads.items()
    ]
    table = pd.concat(meters).sort_index(kind="stable")
    table.insert(1, "timestamp", [stamp.isoformat() for stamp in table.index])
    return table


CONVERSIONS = {
    "steel-plant": steel_plant,
    "tetouan-zones": tetouan_zones,
    "ukraine": ukraine,
    "bulgaria": bulgaria,
    "devon-substation": devon_substation,
}
