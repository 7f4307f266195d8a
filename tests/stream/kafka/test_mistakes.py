"""Ordinary mistakes: a forgotten settings file, producers that hash differently, topics set up wrongly."""

import json
import logging
import re
from contextlib import nullcontext

import pytest
from kafka import TopicPartition

from kilocast.stream.errors import InputError
from kilocast.stream.kafka.clients import make_admin, make_producer
from kilocast.stream.kafka.publisher import Publisher, partition_of
from kilocast.stream.kafka.topic_warnings import topic_warnings
from kilocast.stream.kafka.topics import TOPICS, ensure_topics
from kilocast.stream.kafka.worker.commit_metadata import committed_offsets, stamped, strays_in
from kilocast.stream.kafka.worker.split_meters import Keys, SplitWatch
from kilocast.stream.kafka.worker.state_records import StateWriter
from kilocast.stream.metrics import Endpoints
from kilocast.stream.metrics.collector import WorkerCollector
from kilocast.stream.settings import Settings
from kilocast.stream.settings.digest import settings_digest
from tests.formats.test_formats import snapshots, stored
from tests.stream.kafka.forked import ForkedWorker
from tests.stream.kafka.support import (
    WorkerThread,
    broker_settings,
    create_topic,
    end_offsets,
    publish_days,
    wait_until_consumed,
    work_off,
)


@pytest.fixture
def settings(broker, prefix, caplog):
    caplog.set_level(logging.INFO, "kilocast")
    return broker_settings(broker.address, prefix, model="light", horizon="1h", partitions=2)


def all_that_is_stored(settings):
    sources = [TopicPartition(settings.topic(name), n) for name in TOPICS for n in range(settings.partitions)]
    with make_admin(settings) as admin:
        return end_offsets(settings.bootstrap_servers, sources), committed_offsets(admin, settings)


def refusal_of(settings):
    with pytest.raises(InputError) as raised, WorkerThread(settings, guard_defaults=True) as worker:
        worker.join(120)
    return str(raised.value)


def metrics_of(worker):
    return Endpoints(worker.stats, WorkerCollector(worker.stats, 0)).answer("/metrics").body.decode()


def test_a_worker_without_its_settings_file_exits_and_changes_nothing(settings):
    publish_days(settings, 0, 0.1, meters=6)
    work_off(settings.changed(meters={"plant-1": {"cumulative": True}}))
    publish_days(settings, 0.1, 0.2, meters=6)
    before, place = all_that_is_stored(settings), (settings.bootstrap_servers, settings.topic_prefix)
    with ForkedWorker(*place, settings.model) as worker:
        log = worker.wait_for_exit(2)
    assert re.search(
        r"cumulative was true and would be false \(starts afresh\) for 'plant-1'.*--accept-defaults", log
    )
    assert "assigned partitions" not in log
    assert all_that_is_stored(settings) == before

    with ForkedWorker(*place, settings.model, flags=["--accept-defaults"]) as worker:
        wait_until_consumed(*place, worker)
        assert "afresh" in worker.stop()


def test_a_settings_file_is_meant_even_if_it_is_empty(settings, tmp_path):
    publish_days(settings, 0, 0.1)
    work_off(settings.changed(stamp="end"))
    (tmp_path / "empty.toml").touch()
    place = settings.bootstrap_servers, settings.topic_prefix
    with ForkedWorker(*place, settings.model, flags=["--config", tmp_path / "empty.toml"]) as worker:
        worker.wait_for_log(" restored in", 2)
        worker.stop()
    # The silent meters still hold the old settings, but the last worker's were meant.
    work_off(broker_settings(*place, model=settings.model), guard_defaults=True)


def test_what_a_flag_or_variable_gives_is_meant_and_free_changes_pass(settings, caplog):
    publish_days(settings, 0, 0.25)
    work_off(settings.changed(stamp="end", timezone="Europe/Berlin"))
    assert 'stamp was "end" and would be "start" (relearns)' in refusal_of(
        settings.changed(model="smoothing")
    )
    publish_days(settings, 0.25, 0.5)
    work_off(settings.changed(model="smoothing", meters={"*": {"stamp": "start"}}), guard_defaults=True)
    assert "relearn" in caplog.text


def test_the_guard_reads_format_1_and_minds_groups(settings):
    settings = settings.changed(partitions=1)
    with make_admin(settings) as admin, make_producer(settings) as producer:
        ensure_topics(admin, settings, TOPICS)
        for key, value in StateWriter(1).records(snapshots(stored(1)).items()):
            producer.send(settings.topic("state"), value, key, partition=0).get(60)
    written = json.loads(stored(1)["expected.json"])["settings"]
    assert "groups had 'related'" in refusal_of(settings.changed(meters=written["meters"], unit="kW"))
    message = refusal_of(settings.changed(groups=written["groups"]))
    assert re.search(r"learnt: cumulative was true[^;]*'register'\. Nothing", message)


def test_a_worker_that_stood_by_checks_what_it_takes_over(settings):
    settings = settings.changed(partitions=1)
    with (
        pytest.raises(InputError, match="cumulative"),
        WorkerThread(settings.changed(cumulative=True)) as first,
    ):
        first.drain(settings)
        with WorkerThread(settings, guard_defaults=True) as second:
            second.wait_for(lambda: second.stats.waiting_for is None, "the second to join")
            digests = {
                re.search(r'settings_info{digest="(\w+)"', metrics_of(one))[1] for one in (first, second)
            }
            assert len(digests) == 2
            assert first.stats.engines
            publish_days(settings, 0, 0.1)
            first.drain(settings)
            first.__exit__()
            second.join(120)


def test_the_digest_follows_what_shapes_the_output_and_nothing_else():
    def digest(**given):
        return settings_digest(Settings(**given))

    assert digest() == digest(horizon="1d", metrics_port=1, bootstrap_servers="other", model="auto")
    assert digest(meters={"a": {"horizon": "48h"}, "b": {}}) == digest(
        meters={"b": {}, "a": {"horizon": "2d"}}
    )
    tables = [("a*", {"unit": "kW"}), ("*b", {"unit": "W"})]
    others = [{}, {"country": "DE"}, {"groups": {"g": {"members": ["a"]}}}, {"closed_days": ["2026-01-02"]}]
    others += [{"meters": dict(tables)}, {"meters": dict(reversed(tables))}]
    assert len({digest(**given) for given in others}) == len(others)


@pytest.mark.parametrize("workers", [1, 2])
def test_a_meter_on_two_partitions_is_named_and_one_that_is_merely_elsewhere_is_not(
    settings, caplog, workers
):
    ids = (f"m{number}" for number in range(100))
    split, elsewhere, *_ = (
        i for i in ids if partition_of(i.encode(), 2) != partition_of(i.encode(), 2, "crc32")
    )
    create_topic(settings, "readings", 2)

    def send(meter_id, partitioner):
        reading = {"meter_id": meter_id, "timestamp": "2024-01-01T00:00:00Z", "value": 1}
        with Publisher(settings.changed(partitioner=partitioner)) as publisher:
            publisher.send(meter_id.encode(), json.dumps(reading).encode())

    with (
        WorkerThread(settings) as first,
        WorkerThread(settings) if workers == 2 else nullcontext(first) as second,
    ):
        first.wait_for(
            lambda: len(first.stats.engines) == len(second.stats.engines) == 2 // workers, "shares"
        )
        for meter_id, partitioner in [(elsewhere, "crc32"), (split, "murmur2"), (split, "crc32")]:
            send(meter_id, partitioner)
        series = f'kilocast_split_meters{{partition="{partition_of(split.encode(), 2)}"}} 1.0'
        first.wait_for(lambda: series in metrics_of(first) + metrics_of(second), "the metric")
    (said,) = (line for line in caplog.messages if "is split" in line)
    assert re.match(
        rf"the meter '{split}' is split over the partitions 0 and 1: .*kilocast state repair", said
    )


def test_many_strays_are_shown_page_by_page_and_a_cure_is_seen():
    here, there, watch = Keys(0, 2, "murmur2"), Keys(1, 2, "murmur2"), SplitWatch()
    strays = [key for key in (b"%d" % number for number in range(2000)) if partition_of(key, 2) == 0]
    for key in strays:
        there.note(key, is_there=True)
    for key in strays[:50]:
        here.note(key, is_there=True)

    def count_after_many_commits():
        notes = [stamped(0, 2, "digest", there.page()) for _ in range(300)]
        assert max(len(note.metadata) for note in notes) < 2000
        return [watch.update({0: here}, {1: strays_in(note)}) for note in notes][-1]

    assert count_after_many_commits() == {0: 50}
    for key in strays[:20]:
        there.note(key, is_there=False)
    assert count_after_many_commits() == {0: 30}


@pytest.mark.parametrize(
    ("configs", "warning"),
    [
        ({"cleanup.policy": "compact"}, "is compacted"),
        ({"retention.ms": "3600000"}, "retention of 1 hours"),
        ({"retention.bytes": "1000000"}, "retention of 1,000,000 bytes"),
        ({"retention.ms": "-1"}, None),
    ],
)
def test_topics_that_break_the_guarantee_are_named(settings, configs, warning):
    create_topic(settings, "readings", 1, configs)
    with make_admin(settings) as admin:
        assert [warning in text for text in topic_warnings(admin, settings)] == [True] * bool(warning)


def test_a_worker_warns_of_its_topics_at_the_start(settings, caplog):
    create_topic(settings, "readings", 1, {"cleanup.policy": "compact,delete", "retention.ms": "60000"})
    work_off(settings)
    assert caplog.text.count("readings is compacted") == caplog.text.count("readings has a retention") == 1
