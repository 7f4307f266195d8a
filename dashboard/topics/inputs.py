"""Follows the readings and the rejects, so that the page can tell who sends in vain."""

import logging
import threading
import time
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.errors import KafkaError, TopicAuthorizationFailedError

from kilocast.dashboard.store import Store
from kilocast.dashboard.topics.backfill import TIMEOUT_MS
from kilocast.stream.errors import KilocastError
from kilocast.stream.kafka.clients import make_admin, make_consumer
from kilocast.stream.kafka.topics import partition_counts
from kilocast.stream.settings import Settings

_log = logging.getLogger(__name__)

# Of each partition. The page needs only the last records, and skips a flood, such as years of history.
_MOST_BEHIND = 20_000
_CHECK_SECONDS = 3


class InputFollower:
    """The page works without it, so it waits out any failure, and does without a topic that it may not read."""

    def __init__(self, settings: Settings, store: Store, stop: threading.Event) -> None:
        self._settings, self._store, self._stop = settings, store, stop
        self._names = ["readings", "rejects"]
        self._next: dict[TopicPartition, int] = {}

    def run(self) -> None:
        while self._names and not self._stop.wait(0.5):
            try:
                with make_admin(self._settings) as admin, make_consumer(self._settings) as consumer:
                    while not self._stop.is_set():
                        self._read_a_while(admin, consumer)
            except TopicAuthorizationFailedError as error:
                _log.warning("the page cannot show who gets no forecast: %s", error)
                self._names = self._names[1:] if self._settings.topic("readings") in str(error) else []
            except (KafkaError, KilocastError):
                self._stop.wait(_CHECK_SECONDS)  # The follower of the forecasts says what is wrong.

    def _read_a_while(self, admin: KafkaAdminClient, consumer: KafkaConsumer) -> None:
        counts = partition_counts(admin, self._settings)
        partitions = [
            TopicPartition(self._settings.topic(name), number)
            for name in self._names
            for number in range(counts.get(name, 0))
        ]
        if not partitions:
            self._stop.wait(1)
            return
        if set(partitions) != consumer.assignment():
            consumer.assign(partitions)
        self._seek(consumer, partitions)
        until = time.monotonic() + _CHECK_SECONDS
        while time.monotonic() < until and not self._stop.is_set():
            for partition, records in consumer.poll(200, max_records=2_000).items():
                self._take(partition, records)

    def _seek(self, consumer: KafkaConsumer, partitions: list[TopicPartition]) -> None:
        firsts = consumer.beginning_offsets(partitions, TIMEOUT_MS)
        for partition, end in consumer.end_offsets(partitions, TIMEOUT_MS).items():
            # A place past the end is one in a topic that has been made again since.
            reached = self._next.get(partition, 0)
            wanted = max(reached if reached <= end else 0, firsts[partition], end - _MOST_BEHIND)
            consumer.seek(partition, wanted)

    def _take(self, partition: TopicPartition, records: list[Any]) -> None:
        for record in records:
            if partition.topic == self._settings.topic("rejects"):
                self._store.add_reject(record.value or b"", record.timestamp / 1_000)
            else:
                self._store.add_reading(record.key, record.value or b"", record.timestamp / 1_000)
        self._next[partition] = records[-1].offset + 1
