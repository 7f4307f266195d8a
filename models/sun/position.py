"""Where the sun stands, by the Astronomical Almanac's short formulas, and what it gives under a clear sky."""

import math

from kilocast.models.core.calendar import DAY
from kilocast.models.core.compiled import inner

_NOON_OF_2000 = 946_728_000
_TILT_OF_AXIS = math.radians(23.439)


@inner
def sun_direction(time: float, latitude: float, longitude: float) -> tuple[float, float, float]:
    """The unit vector towards the sun at a Unix time: east, north and up. Refraction is left out.

    >>> [round(part, 2) for part in sun_direction(1_782_043_200, 52.0, 0.0)]  # Noon at midsummer.
    [0.01, -0.48, 0.88]
    """
    days = (time - _NOON_OF_2000) / DAY
    anomaly = math.radians(357.528 + 0.9856003 * days)
    along_orbit = math.radians(
        280.46 + 0.9856474 * days + (1.915 + 0.04 * math.cos(anomaly)) * math.sin(anomaly)
    )
    # The sun among the stars: towards the spring equinox, at right angles to that, and towards the pole.
    equinox, sine = math.cos(along_orbit), math.sin(along_orbit)
    across, polar = math.cos(_TILT_OF_AXIS) * sine, math.sin(_TILT_OF_AXIS) * sine
    sidereal = math.radians((280.46061837 + 360.98564736629 * days + longitude) % 360)
    meridian = equinox * math.cos(sidereal) + across * math.sin(sidereal)
    east = across * math.cos(sidereal) - equinox * math.sin(sidereal)
    sine, cosine = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
    return east, polar * cosine - meridian * sine, polar * sine + meridian * cosine


@inner
def clear_sky(up: float) -> float:
    """Haurwitz's irradiance on level ground, in kW/m², where `up` is the sine of the sun's height."""
    return 1.098 * up * math.exp(-0.059 / up) if up > 0.001 else 0.0
