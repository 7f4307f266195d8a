"""Limit warnings."""

import itertools
import random

import pytest

from kilocast.stream.alerts.shedding import cheapest_cover
from kilocast.stream.settings.meter import SheddableLoad
from tests.stream.engine.support import DAY, HOUR, Bench, load

LOADS = [
    {"name": "furnace", "size": "30 kW", "priority": 9},
    {"name": "chillers", "size": "8 kW"},
    {"name": "chargers", "size": "6 kW"},
]


def limit_alerts(bench):
    return [alert for alert in bench.alerts if alert["kind"] == "limit"]


def test_a_warning_says_when_how_much_how_likely_and_what_to_shed():
    bench = Bench(model="smoothing", unit="kW", limit="120 kW", sheddable=LOADS).run(20 * DAY)
    risk = [alert["risk"] for alert in limit_alerts(bench) if "risk" in alert][-1]
    # The wave is above 120 from 03:00 to 09:00 and peaks at 130.
    assert (risk["start"][11:16], risk["end"][11:16]) == ("03:00", "10:00")
    assert (risk["excess"], risk["probability"]) == (pytest.approx(11.5, abs=2), 0.99)
    assert (risk["shed"], risk["covered"], risk["unit"]) == (["chillers", "chargers"], True, "kW")


@pytest.mark.parametrize("limit", ["120 kW", "130 kW", "130.5 kW"])
def test_a_warning_is_raised_once_and_cleared_once_even_at_the_edge(limit):
    alerts = limit_alerts(Bench(900, model="smoothing", unit="kW", limit=limit).run(25 * DAY))
    by_id = {}
    for alert in alerts:
        by_id.setdefault(alert["alert_id"], []).append(alert["state"])
    assert len(by_id) >= 3
    for states in list(by_id.values())[:-2]:
        assert states == ["raised", *["updated"] * (len(states) - 2), "cleared"]
        assert len(states) <= 12


def test_energy_per_interval_is_not_taken_for_power():
    power = Bench(900, unit="kW", limit="0.12 MW").run(9 * DAY)
    energy = Bench(900, unit="Wh", limit="120 kW").run(9 * DAY, lambda time: 250 * load(time))
    assert limit_alerts(power)
    assert [alert["message"] for alert in limit_alerts(energy)] == [
        alert["message"] for alert in limit_alerts(power)
    ]
    assert set(energy.last["limit"]) == {30_000}


def test_a_limit_follows_local_time_of_day():
    def alerts(timezone):
        limit = {"17:00": "110 kW", "20:00": "200 kW"}
        return limit_alerts(Bench(unit="kW", limit=limit, timezone=timezone).run(9 * DAY))

    assert alerts("UTC") == []
    assert "between 17:00 and 20:00" in alerts("Pacific/Noumea")[0]["message"]


def test_a_warning_is_cleared_when_the_limit_is_taken_away():
    bench = Bench(unit="kW", limit="120 kW").run(9 * DAY).restart(limit={}).run(HOUR)
    states = bench.alert_states("limit")
    assert states.count("raised") == states.count("cleared") > 0


@pytest.mark.parametrize("seed", range(20))
def test_the_loads_to_shed_are_the_cheapest_that_cover(seed):
    chance = random.Random(seed)
    loads = tuple(
        SheddableLoad(name=str(n), size=f"{chance.randint(1, 50)} W", priority=chance.randint(1, 5))
        for n in range(6)
    )
    needed = chance.randint(1, 200)
    covers = [
        s
        for n in range(7)
        for s in itertools.combinations(loads, n)
        if sum(load.size for load in s) >= needed
    ]
    names, covered = cheapest_cover(loads, needed)
    assert covered == bool(covers)
    cost = sum(load.size * load.priority for load in loads if load.name in names)
    assert cost == min(sum(load.size * load.priority for load in cover) for cover in covers or [loads])
