import re
from dataclasses import replace
from datetime import timedelta
from itertools import combinations

import numpy as np
import pytest

from kilocast.connectors.files import open_readings
from kilocast.models import Calendar
from kilocast.stream.errors import InputError
from kilocast.studies.audit import audit, audit_series
from kilocast.studies.clusters import cluster
from kilocast.studies.series import gather
from tests.studies.support import hourly_load, rows_of
from tests.support import shared_file

DAYS, AUDITED = 98, 28
HOURS = np.arange(24 * DAYS)
LATE = HOURS >= 24 * (DAYS - AUDITED)


def fleet():
    return {
        f"site-{at}": hourly_load(DAYS, 12 if at < 5 else 22, 10.0 * (at + 1), seed=at) for at in range(9)
    }


def queue(loads):
    return audit(rows_of(loads), days=AUDITED)


def test_waste_at_night_comes_first_with_its_energy_and_hours():
    loads = fleet()
    loads["site-1"] += 5 * (LATE & ((HOURS % 24 >= 22) | (HOURS % 24 < 6)))
    result = queue(loads)
    first, second = result.sites[:2]
    assert (first.rank, first.meter_id, first.steadiness) == (1, "site-1", 1)
    assert first.excess == pytest.approx(5 * 8 * AUDITED, rel=0.05)
    assert first.reason.startswith("22:00–06:00, up by 25%")
    assert second.score < first.score / 20
    assert [len(group.sites) for group in result.clusters] == [5, 4]


def test_running_on_days_off_is_named():
    loads = fleet()
    loads["site-6"] += 30 * (LATE & (HOURS // 24 % 7 >= 5))
    first = queue(loads).sites[0]
    assert first.meter_id == "site-6"
    assert re.fullmatch("all day, up by 4[23]% of its mean load, on 8 of 8 days off", first.reason)


def test_a_steady_excess_outranks_a_larger_one_of_a_few_days():
    loads = fleet()
    loads["site-0"] += 1 * LATE
    loads["site-2"] += 30 * (HOURS >= 24 * (DAYS - 4))
    assert queue(loads).sites[0].meter_id == "site-0"


def test_a_rise_that_the_whole_cluster_shares_is_no_excess():
    loads = fleet()
    for at in range(5):
        loads[f"site-{at}"] += 3 * (at + 1) * (LATE & (HOURS % 24 < 6))
    assert max(site.excess_percent for site in queue(loads).sites) < 0.5


def test_a_cold_spell_is_no_excess():
    temperatures = np.repeat(np.random.default_rng(0).uniform(2, 14, DAYS), 24) - 6 * LATE
    rows = rows_of({"site": hourly_load(DAYS, 12) + 4 * (15 - temperatures)})
    told = [
        row._replace(drivers={"temperature": level}) for row, level in zip(rows, temperatures, strict=True)
    ]
    assert (
        audit(told, days=AUDITED).sites[0].excess_percent
        < audit(rows, days=AUDITED).sites[0].excess_percent / 2
    )


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_the_number_of_clusters_is_found(count):
    profiles = [hourly_load(1, 24 * (at % count) / count, 1, seed=at, noise=0.05) for at in range(20)]
    labels = cluster(np.array(profiles))
    assert labels.max() == count
    assert (labels[count:] == labels[:-count]).all()


def test_sites_that_cannot_be_judged_are_left_out_with_the_reason():
    loads = fleet()
    loads["site-0"][: 24 * 60] = loads["site-1"][LATE] = np.nan
    loads["site-2"][:] = 0
    loads["site-3"][HOURS % 24 == 3] = np.nan
    result = queue(loads)
    assert [reason[:12] for reason in result.left_out.values()] == [
        "it has 10 da",
        "it was read ",
        "it used noth",
    ]
    assert len(result.sites) == 6
    with pytest.raises(InputError, match="more than an hour apart"):
        audit(rows_of({"daily": np.ones(200)}, timedelta(days=1)))


def test_waste_planted_in_two_washington_buildings_is_found():
    meters = gather(open_readings(shared_file("data/washington-buildings.csv.gz")))
    found = []
    for pair in list(combinations(meters, 2))[::5]:
        planted = dict(meters)
        for name in pair:
            series = meters[name]
            waste = series.values.mean() / 4 * ((series.hours < 6) & (series.days > series.days[-1] - 61))
            planted[name] = replace(series, values=series.values + waste)
        first = audit_series(planted, None, 60, lambda meter: Calendar()).sites[:3]
        found.append(set(pair) <= {site.meter_id for site in first})
    assert sum(found) >= 7
