"""What the page adds up."""

import random
from datetime import datetime

import pytest

from kilocast.dashboard.store import Store
from tests.dashboard.support import DAY, STEP, T0, forecast
from tests.dashboard.test_store import fleet, view

MIDNIGHT = T0 - 3_600  # In Berlin.
NOON = MIDNIGHT + DAY // 2


def kwh(day):
    return day["watt_hours"] / 1_000


def morning(meter_id="m", since=MIDNIGHT, until=NOON, step=STEP, hours=36, load=4.0, mean=2.0, **fields):
    """A meter that has read `load`, and whose medians are half of its means."""
    count = hours * 3_600 // step
    fields |= {"values": [mean / 2] * count, "means": [mean] * count, "step_seconds": step}
    return [forecast(meter_id, time, load, **fields) for time in range(since + step, until + 1, step)]


def filled(*feeds):
    store = Store("")
    for message in (message for feed in feeds for message in feed):
        store.add_forecast(message, NOON)
    return store


def test_a_day_is_the_load_so_far_and_then_the_means():
    energy = view(filled(morning()))["energy"]
    assert (kwh(energy["today"]), kwh(energy["tomorrow"])) == pytest.approx((12 * 4 + 12 * 2, 24 * 2))
    assert energy["today"]["whole"] and energy["tomorrow"]["whole"]


@pytest.mark.parametrize("seed", range(3))
def test_it_does_not_matter_in_what_order_the_past_is_read(seed):
    store, messages = Store(""), list(enumerate(morning()))
    for offset, message in random.Random(seed).sample(messages, len(messages)):
        store.add_forecast(message, NOON, order=offset)
    assert kwh(view(store)["energy"]["today"]) == pytest.approx(72)


def test_the_mean_stands_in_for_a_spike_and_for_a_lost_reading():
    messages = morning()
    messages[10] = forecast("m", MIDNIGHT + 11 * STEP, 1e6, [1.0] * 96, ["spike"], means=[2.0] * 96)
    del messages[20]
    assert kwh(view(filled(messages))["energy"]["today"]) == pytest.approx(72 - 2 * (4 - 2) / 4)


def test_a_day_that_is_covered_in_part_says_which():
    energy = view(filled(morning(since=NOON - 3_600, hours=24)))["energy"]
    assert (energy["today"]["whole"], energy["today"]["start"]) == (False, NOON - 3_600)
    assert (energy["tomorrow"]["whole"], energy["tomorrow"]["end"]) == (False, NOON + DAY)
    assert view(filled(morning(hours=1)))["energy"]["tomorrow"] is None


def test_a_day_of_25_hours_has_25_hours_of_energy():
    evening = int(datetime.fromisoformat("2026-10-24T23:00+02:00").timestamp())
    assert kwh(view(filled(morning(since=evening - STEP, until=evening)))["energy"]["tomorrow"]) == 25 * 2


def test_the_total_adds_units_and_steps_and_leaves_out_what_it_cannot_add():
    store = filled(
        morning("power"),
        morning("energy", step=3_600, unit="kWh"),
        morning("watts", load=4_000, mean=2_000, unit="W"),
        morning("no unit", unit=None),
        morning("node", model="allocate"),
        morning("short", hours=1),
    )
    total = fleet(store)["total"]
    assert (total["meters"], total["step"]) == (3, 3_600)
    assert (kwh(total["energy"]["today"]), kwh(total["energy"]["tomorrow"])) == pytest.approx(
        (3 * 72, 3 * 48)
    )
    now = (total["now"] - total["start"]) // total["step"]
    assert total["watts"][now - 1 : now + 1] == pytest.approx([12_000, 6_000])
    assert view(store, "no unit")["energy"] is None


def test_with_no_unit_the_load_is_still_summed():
    shown = fleet(filled(morning("a", unit=None), morning("b", unit=None)))
    assert (shown["total"], shown["totals"]["without_unit"]) == (None, {"load": 8, "meters": 2})
