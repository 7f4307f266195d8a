"""`state export` and `state import` from one deployment to another."""

import json
import stat
from pathlib import Path

import pytest

from kilocast.stream.engine import Engine
from kilocast.stream.errors import InputError, KilocastError
from kilocast.stream.kafka.clients import make_admin
from kilocast.stream.kafka.publisher import Publisher
from kilocast.stream.kafka.topics import TOPICS, ensure_topics, partition_counts
from kilocast.stream.kafka.worker.state_records import StateWriter
from kilocast.stream.records import Record
from tests.formats import fixtures
from tests.formats.test_formats import snapshots, stored
from tests.stream.admin.support import (
    METERS,
    command,
    crash_after,
    elsewhere,
    forecasts,
    killed_after,
    live_state,
    overwrite_state,
    publish,
    records_of,
    set_variables,
    undisturbed,
    with_groups_and_a_region,
)
from tests.stream.engine.support import HOUR, reading
from tests.stream.kafka.support import WorkerThread, work_off
from tests.support import run_in_process


def last(published, count):
    return {meter: values[-count:] for meter, values in published.items()}


def test_forecasts_go_on_as_if_nothing_had_moved(settings, monkeypatch):
    """Snapshots lag, readings wait, and no command has the meters' settings."""
    source = with_groups_and_a_region(settings)
    crash_after(source, (0, 40), (40, 52))
    publish(source, 52, 63)
    before = live_state(source)
    assert "Exported 5 meter(s), and 58 records" in command(source, "state", "export", "backup")
    assert live_state(source) == before
    assert stat.S_IMODE(Path("backup").stat().st_mode) == 0o600

    target = elsewhere(source, partitions=2, partitioner="crc32")
    monkeypatch.setenv("KILOCAST_PARTITIONER", "crc32")
    said = command(target, "state", "import", "backup", "--partitions", 2)
    assert "Imported 5 meter(s)" in said
    assert "cumulative (1)" in said
    publish(target, 63, 80)
    work_off(target)
    assert forecasts(source, target) == undisturbed(source, 80)


def test_exports_beside_a_busy_worker_lose_no_reading(settings):
    source, hours = settings.changed(region="north"), 30
    publish(source, 0, hours)
    with WorkerThread(source) as worker, Publisher(source) as publisher:
        worker.drain(source)
        for key, value in records_of(source, hours, 400):
            (publisher.send if key else publisher.send_to_all)(key, value)
        publisher.flush()
        command(source, "state", "export", "backup")
    target = elsewhere(source, partitions=1)
    command(target, "state", "import", "backup", "--partitions", 1)
    publish(target, 400, 403)
    work_off(target)
    assert last(forecasts(target), 3) == last(undisturbed(source, 403), 3)


def test_some_meters_and_a_meter_that_no_worker_has_seen(settings, monkeypatch):
    set_variables(monkeypatch)
    source = with_groups_and_a_region(settings)
    publish(source, 0, 10)
    work_off(source)
    publish(source, 0, 5, ["new"])
    with pytest.raises(InputError, match="has no meter 'nobody'"):
        command(source, "state", "export", "some", "--meter", "nobody")
    assert not list(Path().iterdir())
    said = command(
        source, "state", "export", "some", "--meter", METERS[1], "--meter", "*-4", "--meter", "new"
    )
    assert "Exported 4 meter(s)" in said, "a member comes with its group"
    target = elsewhere(source)
    command(target, "state", "import", "some", "--meter", "site", "--meter", "new")
    assert {key for _, key in live_state(target) if b"key/" in key} == {b"0/key/site", b"0/key/new"}
    assert list(forecasts(target)) == ["new"]


def test_a_live_meter_is_replaced_only_if_told_to_and_loses_no_reading(settings):
    publish(settings, 0, 60, METERS[:2])
    work_off(settings)
    command(settings, "state", "export", "backup")
    target, meters = elsewhere(settings, partitions=2, partitioner="crc32"), METERS[1:]
    with WorkerThread(target) as worker:
        publish(target, 55, 66, meters)
        worker.drain(target)
        before = live_state(target)
        with pytest.raises(KilocastError, match=r"1 of the meters are live.*'meter-1'.*--replace"):
            command(target, "state", "import", "backup")
        assert live_state(target) == before
        assert "1 meter(s) or group(s) are live" in command(
            target, "state", "import", "backup", "--keep-live"
        )
        assert "took the place" in command(
            target, "state", "import", "backup", "--replace", "--meter", METERS[1]
        )
        publish(target, 66, 70, meters)
        worker.drain(target)
    published = forecasts(target)
    assert published[METERS[1]][-4:] == undisturbed(settings, 70)[METERS[1]][-4:]
    assert {len(values) for values in published.values()} == {len(published[METERS[1]])}
    for meter in METERS[2:]:
        engine = Engine(target)
        outputs = [engine.process(Record(0, None, *record)) for record in records_of(target, 55, 70, [meter])]
        assert published[meter] == [output.value for made in outputs for output in made], "the others go on"


@pytest.mark.parametrize("workers_between", [False, True])
def test_an_import_goes_on_after_a_kill(settings, workers_between):
    publish(settings, 0, 30)
    work_off(settings)
    publish(settings, 30, 33)
    command(settings, "state", "export", "backup")
    target = elsewhere(settings)
    with killed_after(2):
        command(target, "state", "import", "backup", "--partitions", 3)
    if workers_between:
        publish(target, 33, 36)
        work_off(target)
    assert "Imported 3 meter(s)" in command(target, "state", "import", "backup")
    assert "Imported 0 meter(s)" in command(target, "state", "import", "backup")
    publish(target, 36 if workers_between else 33, 40)
    work_off(target)
    published, expected = forecasts(settings, target), undisturbed(settings, 40)
    assert last(published, 4) == last(expected, 4)
    assert workers_between or published == expected
    with pytest.raises(KilocastError, match="5 of the meters are live"):
        command(target, "state", "import", "backup")


def test_a_bad_file_is_refused_before_anything_is_written(settings):
    publish(settings, 0, 5)
    work_off(settings)
    command(settings, "state", "export", "backup")
    good, target = Path("backup").read_bytes(), elsewhere(settings)
    cases = {
        good[:-200]: "cut short or changed",
        good[:30]: "cut short",
        good[:900] + bytes([good[900] ^ 1]) + good[901:]: "checksum",
        good[:22] + b"\0\2" + good[24:]: "from a newer Kilocast",
        b"": "was not written by",
        b"meter_id,timestamp,value\n": "was not written by",
        stored(1)["model"]: "was not written by",
        stored(1)["replay"][:-9]: "damaged",
    }
    for content, message in cases.items():
        Path("bad").write_bytes(content)
        with pytest.raises(InputError, match=message):
            command(target, "state", "import", "bad")
    with pytest.raises(KilocastError, match="there is no topic"):
        command(target, "state", "export", "backup")
    assert Path("backup").read_bytes() == good
    with make_admin(target) as admin:
        assert partition_counts(admin, target) == {}


def test_a_replay_is_imported_with_its_last_days_and_its_settings(settings):
    """Its rows are over a year old, which must not make the meters expire."""
    settings = settings.changed(model="light", expire_after="1d", groups={"pair": {"members": METERS[:2]}})
    rows = [json.loads(value) for _, value in records_of(settings, 0, 120)]
    lines = [f"{row['meter_id']},{row['timestamp']},{row['value']}" for row in rows]
    Path("history.csv").write_text("\n".join(["meter_id,timestamp,value", *lines]))
    Path("fleet.toml").write_text(f'model = "light"\nhorizon = "3h"\n[groups.pair]\nmembers = {METERS[:2]}')
    run_in_process(
        "replay", "history.csv", "--config", "fleet.toml", "--processes", 1, "--save-state", "learnt"
    )
    assert "Imported 5 meter(s)" in command(settings, "state", "import", "learnt", "--partitions", 1)
    publish(settings, 0, 200, ["busy"])
    publish(settings, 120, 124)
    work_off(settings)
    published = forecasts(settings)
    del published["busy"]
    assert published == last(undisturbed(settings, 124), 4)


def test_state_and_replays_of_format_1(settings):
    files = stored(1)
    kept = ("light", "register", "spread", "north", "checkpoint")
    entries = {key: data for key, data in snapshots(files).items() if key.decode().split("/")[-1] in kept}
    with make_admin(settings) as admin:
        ensure_topics(admin, settings.changed(partitions=1), TOPICS)
    overwrite_state(settings, {(0, key): value for key, value in StateWriter(1).records(entries.items())})
    with pytest.raises(KilocastError, match=r"snapshots are gone.*--skip-damaged"):
        command(settings, "state", "export", "backup")
    command(settings, "state", "export", "backup", "--skip-damaged")
    expected = json.loads(files["expected.json"])
    target = elsewhere(
        settings,
        **expected["settings"]
        | {
            "horizon": "1d",
            "meters": {
                "m": {"model": "light"},
                "light": {"model": "light"},
                "register": expected["settings"]["meters"]["register"],
            },
        },
    )
    Path("replay").write_bytes(files["replay"])
    command(target, "state", "import", "backup", "--partitions", 3)
    assert "Imported 1 meter(s)" in command(target, "state", "import", "replay")
    meters = ["light", "register", "total", "n1", "n2"]
    with Publisher(target) as publisher:
        for time in (fixtures.SAVED_AT, fixtures.SAVED_AT + HOUR):
            for meter in [*meters, "m"]:
                value = reading(time, fixtures.value_of(meter, time), meter, temperature=time // HOUR % 11)
                publisher.send(target.key_of(meter).encode(), value)
    work_off(target)
    published = {meter: json.loads(values[-1]) for meter, values in forecasts(target).items()}
    assert (published["m"]["status"], published["m"]["last"]["flags"]) == ("ok", [])
    for meter in meters:
        assert published[meter]["values"] == pytest.approx(expected["engine"][meter][2], rel=0.01), meter
