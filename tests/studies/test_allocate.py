from datetime import timedelta

import numpy as np
import pytest

from kilocast.connectors.files import open_readings
from kilocast.models.groups.counterpropagation import Counterpropagation, neighbourhood
from kilocast.stream.errors import InputError
from kilocast.studies.allocate import allocate
from tests.studies.support import START, hourly_load, nodes, rows_of
from tests.support import shared_file

WEEK = 7 * 24


def test_the_neighbourhood_is_bipolar():
    pulls = np.array([neighbourhood(square) for square in np.linspace(0, 30, 301)])
    assert pulls[0] == pulls.max() == 1
    assert pulls[5] > 0 > pulls[15] >= pulls.min() > -1


@pytest.mark.parametrize("winner_takes_all", [False, True])
def test_neighbours_are_drawn_in_and_those_further_off_pushed_away(winner_takes_all):
    network, turn = Counterpropagation(2, 24, winner_takes_all), 0.48
    for _ in range(24):
        network.learn(turn, False, np.array([1.0, 2.0]))
    situation = [np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn), 0, 0]
    before = np.linalg.norm(network.kohonen - situation, axis=1)
    network.learn(turn, False, np.array([1.0, 2.0]))
    moves = np.sign(np.linalg.norm(network.kohonen - situation, axis=1) - before)
    assert moves[9:14].tolist() == ([0, 0, -1, 0, 0] if winner_takes_all else [1, -1, -1, -1, 1])


@pytest.mark.parametrize("seed", range(4))
def test_nodes_add_up_whatever_their_signs_and_gaps(seed):
    random = np.random.default_rng(seed)
    table = random.normal(random.normal(size=4), 1, (WEEK, 4)) * 10.0 ** random.integers(-3, 6)
    table[:, 0] = 0
    table[random.random(table.shape) < 0.1] = np.nan
    result = allocate(rows_of(dict(zip("abcd", table.T, strict=True))))
    assert result.allocated.sum(axis=1) == pytest.approx(result.totals, abs=1e-9 * np.nanmax(np.abs(table)))


def test_a_plan_is_spread_by_the_time_of_day():
    loads = nodes(22)
    plan = rows_of({"plan": sum(loads.values())[:24]}, start=START + timedelta(days=22))
    result = allocate(rows_of(loads), coming=plan)
    assert result.allocated == pytest.approx(np.array(list(loads.values()))[:, :24].T, abs=6)
    assert all(node.mape[0] < node.mape[2] / 3 for node in result.nodes)


def test_run_backwards_it_finds_the_total_from_some_of_the_nodes():
    loads = nodes(19)
    truth = sum(loads.values())
    loads["offices"][-24:] = np.nan
    result = allocate(rows_of(loads))
    assert result.estimated == 24
    assert result.totals[-24:] == pytest.approx(truth[-24:], rel=0.04)


def test_a_spread_never_sees_the_nodes_that_it_is_for():
    loads = nodes(10)
    loads["total"] = sum(loads.values())
    changed = loads | {"homes": np.append(loads["homes"][:200], loads["works"][200:])}
    before, after = (allocate(rows_of(these), total="total").allocated for these in (loads, changed))
    assert (before[:201] == after[:201]).all()
    assert (before[-1] != after[-1]).all()


def test_losses_are_pointed_out():
    loads = nodes(9)
    result = allocate(rows_of(loads | {"feeder": 1.05 * sum(loads.values())}), total="feeder")
    assert result.notes == ["The total is +4.8% off the sum of its nodes. That is spread over them too."]


def test_bad_files_are_refused():
    one = rows_of({"a": hourly_load(2, 0)})
    with pytest.raises(InputError, match="but the file has 1"):
        allocate(one)
    with pytest.raises(InputError, match="different times"):
        allocate(one + rows_of({"b": hourly_load(2, 0)}, timedelta(minutes=15)))
    with pytest.raises(InputError, match="no meter 'sum'"):
        allocate(rows_of(nodes(2)), total="sum")


@pytest.mark.parametrize("name", ["tetouan-zones", "washington-buildings"])
def test_real_nodes_are_well_below_running_proportions(name):
    errors = np.mean(
        [node.mape for node in allocate(open_readings(shared_file(f"data/{name}.csv.gz"))).nodes], axis=0
    )
    assert errors[0] < 0.75 * errors[2]
