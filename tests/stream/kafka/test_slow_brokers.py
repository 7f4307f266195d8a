"""Quotas, slow links, and restores that wait. The long cases are in `python -m benchmarks.brokers`."""

import random

import pytest
from kafka import TopicPartition

from kilocast.stream.kafka.clients import discard_producer, make_admin, make_consumer, make_producer
from kilocast.stream.kafka.pace import LEAST_BYTES, MOST_BYTES, Pace
from kilocast.stream.kafka.publisher import Publisher
from kilocast.stream.kafka.transactions import Committer
from kilocast.stream.kafka.worker.restore import Restorer
from tests.stream.kafka.slow_brokers import SlowLink, set_quota
from tests.stream.kafka.support import (
    WorkerThread,
    assert_undisturbed,
    broker_settings,
    create_topic,
    lag,
    publish_days,
    work_off,
)
from tests.support import wait_for


@pytest.fixture
def settings(broker, prefix):
    return broker_settings(broker.address, prefix, model="seasonal-naive", partitions=1)


def test_under_a_quota_a_worker_goes_on_committing(settings, prefix):
    publish_days(settings, 0, 4, meters=2)
    limited = settings.changed(client_options={"client.id": prefix}, compression="none", horizon="48h")
    with make_admin(settings) as admin:
        set_quota(admin, prefix, "producer_byte_rate", 40_000)
        with WorkerThread(limited) as worker:
            worker.wait_for(lambda: worker.stats.lag, "the first commit")
            lags = set()
            worker.wait_for(lambda: lags.add(lag(admin, prefix)) or len(lags) == 3, "two more commits")
            assert min(lags) > 0, "the quota holds it back"
            set_quota(admin, prefix, "producer_byte_rate", None)
            worker.drain(settings)
    assert_undisturbed(limited)


def test_the_pace_shrinks_then_waits_longer_and_recovers(monkeypatch):
    pace = Pace(15)
    for _ in range(10):
        pace.note_commit(pace.budget, 0.05)
    assert pace.budget == MOST_BYTES
    pace.note_commit(1_000_000, 10)
    assert pace.budget == 300_000
    pace.note_timeout(300_000)
    assert (pace.budget, pace.timeout) == (LEAST_BYTES, 15)
    pace.note_timeout(300_000)
    pace.note_commit(300_000, 25)
    assert (pace.budget, pace.timeout) == (LEAST_BYTES, 30)
    monkeypatch.setattr("kilocast.stream.kafka.pace._CALM_SECONDS", 0)
    pace.note_commit(LEAST_BYTES, 0.05)
    assert (pace.budget, pace.timeout) == (LEAST_BYTES, 15), "one quick commit may be a quota's burst"
    for _ in range(25):
        pace.note_commit(pace.budget, 0.05)
    assert pace.budget == MOST_BYTES


def test_a_fetch_that_takes_longer_than_a_request_may_last_arrives(settings):
    create_topic(settings, "readings", 1)
    value = random.Random(0).randbytes(400_000)
    with Publisher(settings) as publisher:
        publisher.send(b"key", value)
    with SlowLink(settings.bootstrap_servers, rate=100_000) as link:
        far = settings.changed(client_options={"proxy_url": link.url, "request_timeout_ms": 2000})
        with make_consumer(far) as consumer:
            consumer.assign([TopicPartition(settings.topic("readings"), 0)])
            (records,) = wait_for(lambda: consumer.poll(1000), "the record", 60).values()
    assert records[0].value == value


def test_a_restore_that_waits_holds_up_no_other_and_holds_no_snapshots(settings, caplog, monkeypatch):
    settings = settings.changed(partitions=5, horizon="1h")
    publish_days(settings, 0, 0.1, meters=10)
    work_off(settings)
    read, begun = Restorer._read_state, []
    monkeypatch.setattr(Restorer, "_read_state", lambda *given: begun.append(given[1]) or read(*given))
    dead = make_producer(settings, transactional_id=settings.topic_prefix, transaction_timeout_ms=600_000)
    dead.init_transactions()
    dead.begin_transaction()
    for number in range(4):
        dead.send(settings.topic("state"), b"never committed", b"0/key/x", partition=number).get(60)
    publish_days(settings, 0.1, 0.2, meters=10)
    with WorkerThread(settings) as worker:
        worker.wait_for(
            lambda: worker.stats.engines and "waits for an open transaction" in caplog.text, "one"
        )
        assert begun == list(worker.stats.engines) == [4]
        dead.abort_transaction()
        worker.drain(settings)
    discard_producer(dead)
    assert_undisturbed(settings)


def test_a_backlog_is_drained_evenly(settings, monkeypatch):
    settings = settings.changed(partitions=3)
    create_topic(settings, "readings", 3)
    with Publisher(settings) as publisher:
        for _ in range(3_000):
            publisher.send_to_all(None, b"no reading")
    commit, done, spreads = Committer.commit, {}, []

    def note_spread(committer, records, offsets, group):
        commit(committer, records, offsets, group)
        done.update({source.partition: offset.offset for source, offset in offsets.items()})
        spreads.append(max(done.values()) - min(done.get(number, 0) for number in range(3)))

    monkeypatch.setattr(Committer, "commit", note_spread)
    work_off(settings)
    assert len(spreads) > 3
    assert max(spreads) < 1_500
