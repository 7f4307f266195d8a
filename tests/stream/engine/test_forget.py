"""Erasing a meter, alone or in a group."""

import pytest

from kilocast.stream.records import Output
from tests.stream.engine.support import DAY, HOUR, Bench, load, reading

GONE = "Erika"


def forget(bench, meter_id=GONE, key=None):
    return bench.send({"kind": "forget", "meter_id": meter_id}, key)


def names(bench, meter_id=GONE):
    return any(meter_id.encode() in key + data for key, data in bench.engine.whole_state().items())


def run_group(bench, meters, seconds):
    for _ in range(seconds // HOUR):
        for meter in meters:
            bench.send(reading(bench.now, load(bench.now), meter), b"g")
        bench.now += HOUR
    return bench


def test_a_forgotten_meter_leaves_tombstones_and_nothing_else():
    bench = Bench().run(DAY).run(3 * DAY, meter=GONE).run(6 * HOUR, lambda time: 5.0, meter=GONE)
    bench.send(reading(bench.now + 9 * DAY, 1.0, GONE), GONE.encode())
    bench.engine.snapshots(everything=True)
    assert forget(bench) == [Output(stream, GONE.encode(), None) for stream in ("forecasts", "alerts")]
    assert dict(bench.engine.snapshots())[b"key/" + GONE.encode()] is None
    assert not names(bench)
    assert [meter.meter_id for meter in bench.engine.meters()] == ["m"] * bench.engine.meter_count


def test_forgetting_an_unknown_id_leaves_no_reject():
    bench = Bench().run(DAY)
    assert {output.value for output in forget(bench, key=b"any")} == {None}
    assert bench.engine.meter_count == 1


@pytest.mark.parametrize("method", ["related", "allocate"])
@pytest.mark.parametrize(("total", "members"), [("t", [GONE, "b"]), (GONE, ["t", "b"])])
def test_a_member_is_erased_while_the_settings_list_it_and_may_come_back(method, total, members):
    bench = Bench(groups={"g": {"method": method, "total": total, "members": members}})
    forget(run_group(bench, [GONE, "t", "b"], 2 * DAY))
    run_group(bench.restart(), ["t", "b"], DAY)
    assert not names(bench)
    assert (bench.rejects, bench.last["meter_id"], bench.engine.meter_count) == ([], "b", 2)
    run_group(bench, ["t", "b", GONE], 3 * HOUR)
    assert {forecast["meter_id"] for forecast in bench.forecasts[-3:]} == {"t", "b", GONE}


def test_a_member_that_left_is_erased_from_its_old_group_too():
    bench = run_group(Bench(groups={"g": {"members": [GONE, "b"]}}), [GONE, "b"], DAY)
    forget(bench.restart(groups={}).run(DAY, meter=GONE))
    assert not names(bench)


def test_a_group_that_left_the_settings_is_erased_by_its_name_and_its_members_live_on():
    bench = run_group(Bench(groups={"g": {"members": ["m", GONE]}}), ["m", GONE], DAY)
    outputs = forget(bench.restart(groups={}).run(DAY), "g")
    assert {output.key for output in outputs} == {b"g"}
    assert set(bench.engine.whole_state()) == {b"checkpoint", b"key/m"}
