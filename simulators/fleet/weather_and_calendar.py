"""What all the fleet's meters share: local time, days off and the weather of central Germany."""

from dataclasses import dataclass
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo

import holidays
import numpy as np

from kilocast.models.core.calendar import DAY, HOUR
from kilocast.models.core.compiled import Floats, Integers
from kilocast.simulators.fleet.random_numbers import RandomDraws

TIMEZONE = "Europe/Berlin"
COUNTRY = "DE"
LOCATION = 51.0, 10.5
_LATITUDE = np.radians(LOCATION[0])
_SOLAR_NOON_UTC = 12 - LOCATION[1] / 15
_YEAR = 365.2425 * DAY


@dataclass(frozen=True)
class Surroundings:
    """Each array has a value for each of `times`."""

    times: Integers
    stamps: list[datetime]
    hour: Floats  # Local, at the middle of the interval.
    working: Floats  # 1 on a working day.
    temperature: Floats
    felt: Floats  # The temperature that has come through a building's walls.
    cloud: Floats  # From 0 to 1.
    sun: Floats  # The share of a solar panel's rated power.


def surroundings(seed: int, times: Integers, step: int) -> Surroundings:
    sky = RandomDraws(seed, np.zeros(1, np.int64))
    stamps = [datetime.fromtimestamp(time, ZoneInfo(TIMEZONE)) for time in times.tolist()]
    middles = times + step // 2
    cloud = _cloud(sky, middles)
    lagged = [_temperature(sky, middles - hours * HOUR) for hours in (1, 3, 8)]
    return Surroundings(
        times=times,
        stamps=stamps,
        hour=np.array([stamp.hour + stamp.minute / 60 for stamp in stamps]) + step / 2 / HOUR,
        working=np.array(
            [stamp.weekday() < 5 and stamp.date() not in _holidays() for stamp in stamps], float
        ),
        temperature=_temperature(sky, middles),
        felt=np.mean(lagged, axis=0),
        cloud=cloud,
        sun=_sun_height(middles) * (1 - 0.75 * cloud**2),
    )


@cache
def _holidays() -> holidays.HolidayBase:
    return holidays.country_holidays(COUNTRY)


def _summer(times: Integers, peak_day: int) -> Floats:
    """1 on that day of the year, and -1 half a year later."""
    return np.cos(2 * np.pi * (times - peak_day * DAY) / _YEAR)


def _cloud(sky: RandomDraws, times: Integers) -> Floats:
    fronts = 0.5 * sky.drift("fronts", times, 31 * HOUR) + 0.25 * sky.drift("showers", times, 5 * HOUR)
    cover: Floats = np.clip(0.58 - 0.14 * _summer(times, 190) + fronts[0], 0, 1)
    return cover


def _temperature(sky: RandomDraws, times: Integers) -> Floats:
    summer = _summer(times, 200)
    spells = 5.5 * sky.drift("spells", times, 97 * HOUR) + 2 * sky.drift("air", times, 17 * HOUR)
    swing = (4.5 + 2 * summer) * (1 - 0.6 * _cloud(sky, times))
    degrees: Floats = 10 + 9.5 * summer + spells[0] + swing * np.cos(2 * np.pi * (times / DAY - 14 / 24))
    return degrees


def _sun_height(times: Integers) -> Floats:
    """The sine of the sun's elevation, and 0 at night."""
    tilt = np.radians(23.44) * _summer(times, 171)
    angle = 2 * np.pi * (times / DAY - _SOLAR_NOON_UTC / 24)
    height: Floats = np.sin(_LATITUDE) * np.sin(tilt) + np.cos(_LATITUDE) * np.cos(tilt) * np.cos(angle)
    return np.maximum(height, 0)
