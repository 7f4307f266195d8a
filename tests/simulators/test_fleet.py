from collections import defaultdict
from datetime import UTC, date, datetime, timedelta
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kilocast.simulators.fleet import MAX_METERS, Fleet
from kilocast.stream.errors import InputError
from kilocast.stream.settings import Settings

START = datetime(2026, 1, 1, tzinfo=UTC)


@pytest.fixture(scope="module")
def year():
    rows = defaultdict(list)
    for row in Fleet(4).rows(START, START + timedelta(days=365)):
        rows[row.meter_id].append(row)
    return rows


def mean(rows, condition):
    return np.mean([row.value for row in rows if condition(row.timestamp)])


@settings(max_examples=8, deadline=None, derandomize=True)
@given(cut=st.integers(0, 3 * 86_400), meters=st.integers(1, 60), step=st.sampled_from([300, 900, 3_600]))
def test_a_reading_is_the_same_however_the_fleet_is_cut(cut, meters, step):
    middle, end = START + timedelta(seconds=cut), START + timedelta(days=3)
    small = Fleet(meters, step=step)
    whole = [row for row in Fleet(60, step=step).rows(START, end) if row.meter_id in small.meter_ids]
    assert [*small.rows(START, middle), *small.rows(middle, end)] == whole


def test_the_seed_and_the_meter_both_matter():
    rows = [row for seed in (1, 2) for row in islice(Fleet(50, seed).rows(START), 50)]
    offices = [row.value for row in rows if row.meter_id.startswith("office")]
    assert len(set(offices)) == len(offices) == 12


def test_the_largest_fleet_has_distinct_ids_and_a_larger_is_refused():
    rows = list(islice(Fleet(MAX_METERS).rows(START), MAX_METERS))
    assert len({row.meter_id for row in rows}) == MAX_METERS
    with pytest.raises(InputError, match="10,000"):
        Fleet(MAX_METERS + 1)


def test_rows_keep_their_step_through_both_clock_changes(year):
    stamps = [row.timestamp for row in year["office-1"]]
    assert set(np.diff([stamp.timestamp() for stamp in stamps])) == {900}
    assert sum(stamp.date() == date(2026, 3, 29) for stamp in stamps) == 23 * 4
    assert sum(stamp.date() == date(2026, 10, 25) for stamp in stamps) == 25 * 4


def test_an_office_rests_on_sundays_and_holidays(year):
    office = year["office-1"]
    tuesdays = mean(office, lambda stamp: stamp.weekday() == 1 and stamp.hour == 10)
    assert mean(office, lambda stamp: stamp.weekday() == 6 and stamp.hour == 10) < tuesdays / 2
    assert mean(office, lambda stamp: stamp.date() == date(2026, 5, 1) and stamp.hour == 10) < tuesdays / 2


def test_only_the_solar_feeder_exports_and_clouds_cut_its_export(year):
    assert {name for name, rows in year.items() if min(row.value for row in rows) < 0} == {"solar-1"}
    noons = [row for row in year["solar-1"] if row.timestamp.month == 6 and row.timestamp.hour == 13]
    assert np.corrcoef([(row.value, row.drivers["cloud_cover"]) for row in noons], rowvar=False)[0, 1] > 0.7


def test_the_plant_passes_its_evening_limit_on_most_days_and_by_what_it_can_shed(year):
    plant = Fleet.settings().for_meter("plant-1")
    excess = defaultdict(list)
    for row in year["plant-1"]:
        minute = 60 * row.timestamp.hour + row.timestamp.minute
        limit = plant.limit[max(start for start in plant.limit if start <= minute)]
        excess[row.timestamp.date()].append(1_000 * row.value - limit)
    worst = np.array([max(day) for day in excess.values()])
    assert 0.7 < np.mean(worst > 0) < 1
    assert worst.max() < sum(load.size for load in plant.sheddable if load.name != "furnace")


def test_the_users_own_settings_win_over_the_fleets():
    merged = Fleet.settings(Settings(horizon="6h", meters={"plant-*": {"limit": "2 MW", "unit": "kW"}}))
    plant = merged.for_meter("plant-2")
    assert (plant.horizon, plant.limit, plant.country) == (6 * 3_600, {0: 2e6}, "DE")
