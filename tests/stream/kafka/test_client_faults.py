"""Faults of kafka-python that the worker works around. When one of these fails, its workaround can go."""

import subprocess
import sys
from contextlib import ExitStack, suppress

import pytest
from kafka import TopicPartition
from kafka.consumer.fetcher import Fetcher
from kafka.errors import KafkaError, RetriableError
from kafka.structs import ConsumerGroupMetadata, OffsetAndMetadata

from kilocast.stream.kafka.clients import discard_producer, make_admin, make_consumer, make_producer
from kilocast.stream.kafka.fetching.fetcher import TolerantFetcher
from kilocast.stream.kafka.topics import offset_range
from tests.stream.kafka.support import (
    broker_settings,
    create_eagerly_compacted,
    create_topic,
    launch_broker,
    read_topic,
)
from tests.support import wait_for

PLAIN_READER = """
import sys, kafka
reader = kafka.KafkaConsumer(
    sys.argv[2], bootstrap_servers=sys.argv[1], isolation_level="read_committed", auto_offset_reset="earliest"
)
while not any(record.value == b"last" for part in reader.poll(100).values() for record in part):
    pass
"""


@pytest.fixture
def settings(broker, prefix):
    return broker_settings(broker.address, prefix, compression="none")


@pytest.fixture
def writer(settings):
    producers = []

    def make(**options):
        producers.append(
            make_producer(settings, transactional_id=f"{settings.topic_prefix}-{len(producers)}", **options)
        )
        producers[-1].init_transactions()
        return producers[-1]

    yield make
    for producer in producers:
        discard_producer(producer)


def write(producer, topic, value):
    producer.begin_transaction()
    producer.send(topic, value, b"key").get(60)
    producer.commit_transaction()


def test_the_empty_markers_that_the_cleaner_leaves_are_read_only_with_the_workaround(settings, writer):
    topic = settings.topic("state")
    create_eagerly_compacted(settings, "state", 1)
    # The cleaner keeps the marker that ends a dead writer's transaction, but empties it.
    dead = writer(transaction_timeout_ms=3000)
    dead.begin_transaction()
    dead.send(topic, b"never committed", b"key").get(60)
    later = writer()

    def plain_reader_error():
        write(later, topic, b"more")
        write(later, topic, b"last")
        command = [sys.executable, "-c", PLAIN_READER, settings.bootstrap_servers, topic]
        return subprocess.run(command, capture_output=True, text=True, timeout=120).stderr

    assert "RuntimeError" in wait_for(plain_reader_error, "the cleaner to empty a marker")
    assert read_topic(settings.bootstrap_servers, topic)[-1].value == b"last"


def test_the_offsets_of_an_aborted_transaction_ride_along_in_the_next(settings, writer):
    create_topic(settings, "readings", 2)
    first, second = (TopicPartition(settings.topic("readings"), number) for number in range(2))
    producer, group = writer(), settings.topic_prefix
    producer.begin_transaction()
    with pytest.raises(KafkaError):
        producer.send_offsets_to_transaction(
            {first: OffsetAndMetadata(7, "", -1)}, ConsumerGroupMetadata(group, 5, "a member that has gone")
        )
    producer.abort_transaction()
    producer.begin_transaction()
    producer.send_offsets_to_transaction({second: OffsetAndMetadata(1, "", -1)}, group)
    producer.commit_transaction()
    with make_consumer(settings, group_id=group) as consumer:
        assert consumer.committed(first, timeout_ms=60_000) == 7


def test_a_consumers_end_stops_at_an_open_transaction_before_committed_records(settings, writer):
    create_topic(settings, "state", 1)
    source = TopicPartition(settings.topic("state"), 0)
    dead = writer()
    dead.begin_transaction()
    dead.send(source.topic, b"open").get(60)
    write(writer(), source.topic, b"committed")
    with make_consumer(settings) as consumer, make_admin(settings) as admin:
        assert consumer.end_offsets([source])[source] == 0
        assert offset_range(admin, source)[1] >= 2


@pytest.mark.parametrize("fetcher", [Fetcher, TolerantFetcher])
def test_a_resumed_partition_gives_its_buffer_at_once_only_with_the_workaround(settings, fetcher):
    create_topic(settings, "readings", 2)
    sources = [TopicPartition(settings.topic("readings"), number) for number in range(2)]
    with make_producer(settings, linger_ms=1000) as producer:
        for source in sources * 10:
            producer.send(source.topic, b"value", partition=source.partition)
    with make_consumer(settings) as consumer:
        consumer._fetcher.__class__ = fetcher
        consumer.assign(sources)
        (first,) = wait_for(lambda: consumer.poll(100, 1), "a record")
        consumer.pause(first)
        (second,) = wait_for(lambda: consumer.poll(100, 1), "a record of the other partition")
        consumer.pause(second)
        consumer.resume(first)
        records, _ = consumer._fetcher.fetched_records(1)
    assert list(records) == ([] if fetcher is Fetcher else [first])


def test_offsets_are_found_on_a_broker_that_came_after_the_client(tmp_path, prefix):
    first = launch_broker(tmp_path / "first")
    second = launch_broker(tmp_path / "second", joins=first)
    settings = broker_settings(first.address, prefix)

    def offsets():
        with suppress(RetriableError):
            return offset_range(admin, TopicPartition(settings.topic("state"), 0), timeout_ms=0)

    with ExitStack() as running:
        running.callback(first.kill)
        running.callback(second.kill)
        first.start()
        admin = running.enter_context(make_admin(settings))
        second.start()
        with make_admin(settings) as other:
            other.create_topics({settings.topic("state"): {"assignments": {0: [2]}}}, wait_for_metadata=True)
        # Left to itself, the client would hear of the broker after five minutes.
        assert wait_for(offsets, "the offsets", seconds=60) == (0, 0)
