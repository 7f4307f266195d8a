"""Finds the columns of weather, holidays, reactive power and the user's own numbers."""

import re
from dataclasses import dataclass, replace

from kilocast.connectors.files.cells import words
from kilocast.connectors.files.cells.units import is_energy, is_power, is_reactive
from kilocast.connectors.files.layout.columns import Column, Kind, TableBody
from kilocast.connectors.files.options import ReadOptions
from kilocast.stream.errors import InputError

# The models' table of drivers takes seconds to import, so a test holds this list to it.
DRIVERS = (
    "temperature",
    "humidity",
    "wind_speed",
    "cloud_cover",
    "irradiance",
    "weather_type",
    "reactive_power",
    "holiday",
)
EXTRAS = "extras."
_FAHRENHEIT = re.compile(r"[°º˚]\s?f\b|℉|fahrenheit|deg(rees)?[ _.]?f\b|[\s_(\[]f\b|te?mpf\b", re.I)
_CELSIUS = re.compile(r"[°º˚]\s?c\b|℃|celsius|deg(rees)?[ _.]?c\b|[\s_(\[]c\b|te?mpc\b", re.I)
_KELVIN = re.compile(r"kelvin|[_(\[]k\b", re.I)
_WIND_UNITS = {"mph": 0.44704, "km/h": 1 / 3.6, "kmh": 1 / 3.6, "kph": 1 / 3.6, "knots": 1852 / 3600}
_PER_AREA = re.compile(r"(?<![^\W_])([km]?)(wh?|j)[ _]?(?:/|per|[ _·.*])?[ _]?(c?m)\^?[-⁻]?[2²]", re.I)


@dataclass(frozen=True)
class Driver:
    """A column, and what turns its numbers into °C, m/s or W/m²: `(number - zero) * scale`."""

    name: str
    column: Column
    unit: str | None = None
    zero: float = 0.0
    scale: float = 1.0
    is_per_interval: bool = False
    """Whether it is a sum over the interval, as sunshine in J/cm² is, and `scale` gives the sum in J/m²."""

    def at_step(self, step: int | None) -> "Driver":
        if not self.is_per_interval:
            return self
        if step is None:
            raise InputError(
                f"{self.column} is a sum over an interval, and one stamp does not tell its length"
            )
        return replace(self, scale=self.scale / step, is_per_interval=False)


def find_drivers(body: TableBody, free: list[Column], options: ReadOptions) -> list[Driver]:
    extras = {body.column(name, "--extra"): name for name in options.extras}
    for column, name in extras.items():
        if column.kind not in (Kind.NUMBER, Kind.EMPTY):
            raise InputError(f"--extra {name!r} holds no numbers")
    extras |= {column: column.title[len(EXTRAS) :] for column in free if column.name.startswith(EXTRAS)}
    drivers = []
    for name in DRIVERS:
        fitting = [column for column in free if column not in extras and driver_in(column) == name]
        if fitting := [column for column in fitting if column.name == name] or fitting:
            drivers.append(_with_unit(name, fitting[0], options))
    return drivers + [Driver(EXTRAS + name, column) for column, name in extras.items()]


def driver_in(column: Column) -> str | None:
    """The driver that a column seems to hold."""
    title = column.title
    if column.name in DRIVERS:
        return column.name
    if words.HOLIDAY.make_up(title) and not words.NOT_LOAD.make_up(title):
        return "holiday"
    if words.WEATHER_TYPE.make_up(title) and column.name.startswith(("weather", "condition", "wetter")):
        return "weather_type"
    if column.kind is not Kind.NUMBER:
        return None
    if _is_sunshine(column):
        return "other" if words.OTHER_IRRADIANCE.found_in(title) else "irradiance"
    if is_reactive(column.unit) or words.REACTIVE.found_in(title):
        return "reactive_power"
    if is_energy(column.unit) or is_power(column.unit):
        return None
    if words.TEMPERATURE.found_in(title) or re.search("[°º][CF]", f"{title} {column.suffix}"):
        return "other" if words.OTHER_TEMPERATURE.found_in(title) else "temperature"
    weather = {"humidity": words.HUMIDITY, "wind_speed": words.WIND_SPEED, "cloud_cover": words.CLOUD_COVER}
    return next((name for name, known in weather.items() if known.found_in(title)), None)


def _is_sunshine(column: Column) -> bool:
    """`Solar` alone may be what panels make, and kWh/m² alone what a building uses."""
    per_area = _PER_AREA.search(f"{column.title} {column.note}")
    if per_area is None:
        return words.IRRADIANCE.found_in(column.title) and not column.unit
    return not words.LOAD.found_in(column.title) or words.SUN.found_in(column.title)


def _irradiance(column: Column) -> Driver:
    found = _PER_AREA.search(f"{column.title} {column.note}")
    if found is None:
        return Driver("irradiance", column)
    prefix, quantity, length = map(str.lower, found.groups())
    scale = (
        {"": 1, "k": 1e3, "m": 1e6}[prefix]
        * (3600 if quantity == "wh" else 1)
        * (1e4 if length == "cm" else 1)
    )
    return Driver("irradiance", column, found[0], scale=scale, is_per_interval=quantity != "w")


def _with_unit(name: str, column: Column, options: ReadOptions) -> Driver:
    said = f"{column.title} {column.note} {column.suffix}"
    if name == "wind_speed":
        unit = next((unit for unit in _WIND_UNITS if unit in said.lower()), None)
        return Driver(name, column, unit, scale=_WIND_UNITS[unit]) if unit else Driver(name, column)
    if name == "irradiance":
        return _irradiance(column)
    if name != "temperature":
        return Driver(name, column)
    if options.temperature_unit == "F" or (not options.temperature_unit and _FAHRENHEIT.search(said)):
        return Driver(name, column, "°F", 32.0, 5 / 9)
    if options.temperature_unit == "C" or _CELSIUS.search(said):
        return Driver(name, column, "°C")
    return Driver(name, column, "K", 273.15) if _KELVIN.search(said) else Driver(name, column)
