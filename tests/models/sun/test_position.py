import numpy as np
import pandas as pd
import pytest

from kilocast.models import Calendar
from kilocast.models.core.timeline import Timeline
from kilocast.models.sun.position import clear_sky, sun_direction
from kilocast.models.sun.sky import CLEAR, DARK, sky_of

pvlib = pytest.importorskip("pvlib")

PLACES = [(52.1, 5.2), (-35.3, 149.1), (0.0, -78.5), (78.2, 15.6), (21.3, -157.9), (-90.0, 180.0)]


def reference(times, place):
    return pvlib.solarposition.get_solarposition(pd.to_datetime(times, unit="s", utc=True), *place)


@pytest.mark.parametrize("place", PLACES)
def test_the_sun_stands_where_pvlib_puts_it(place):
    times = np.random.RandomState(0).randint(631_152_000, 2_840_140_800, 300)  # 1990 to 2060.
    theirs = reference(times, place)
    height, azimuth = np.radians(theirs.elevation), np.radians(theirs.azimuth)
    expected = np.array([np.cos(height) * np.sin(azimuth), np.cos(height) * np.cos(azimuth), np.sin(height)])
    ours = np.array([sun_direction(float(time), *place) for time in times])
    assert np.degrees(np.linalg.norm(ours - expected.T, axis=1)).max() < 0.03


def test_the_clear_sky_is_pvlibs():
    zeniths = np.arange(0.0, 100.0, 7)
    expected = pvlib.clearsky.haurwitz(pd.Series(zeniths)).ghi.to_numpy()
    assert [1000 * clear_sky(up) for up in np.cos(np.radians(zeniths))] == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("step", [300, 3600, 6 * 3600, 86_400])
def test_a_step_has_its_mean_light_and_is_dark_only_if_it_is_throughout(step):
    start, place = 1_772_323_200, PLACES[0]
    timeline = Timeline(
        step, start, calendar=Calendar(location=place), utc_offset=0, history_days=8, horizon=300, wanted=()
    )
    first = timeline.column_of(timeline.first_index)
    sky = sky_of(timeline)[:, first : first + timeline.day]
    minutes = reference(start + 30 + 60 * np.arange(1440), place)
    light = pvlib.clearsky.haurwitz(minutes.zenith).ghi.to_numpy().reshape(timeline.day, -1).mean(axis=1)
    highest = minutes.elevation.to_numpy().reshape(timeline.day, -1).max(axis=1)
    assert 1000 * sky[CLEAR] == pytest.approx(light, abs=3)
    assert (highest[sky[DARK] > 0] < -3).all() and sky[DARK, highest < -10].all()
