"""Reads stretches of a deployment's topics, outside any consumer group, so that it changes nothing."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self, TypeVar

from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError, RetriableError
from kafka.structs import OffsetAndMetadata

from kilocast.stream.kafka.clients import make_admin, make_consumer, plain_errors
from kilocast.stream.kafka.connection_check import wait_for_broker
from kilocast.stream.kafka.topics import offset_range, partition_counts
from kilocast.stream.settings.kafka import KafkaSettings

Answer = TypeVar("Answer")

_FIRST_WINDOW, _WINDOW_BYTES = 64, 4 * 2**20
# What handling a record costs, in bytes of a budget, whatever its size.
_RECORD_OVERHEAD = 1_000


def cost_of(record: Any) -> int:
    return _RECORD_OVERHEAD + len(record.value or b"")


class LogReader:
    """Topics go by their short names, and records are kafka-python's. Read one stretch at a time."""

    def __init__(self, settings: KafkaSettings) -> None:
        self.settings = settings
        self.admin = make_admin(settings)
        self._consumer = make_consumer(
            settings, auto_offset_reset="none", fetch_max_wait_ms=10, max_partition_fetch_bytes=2 * 2**20
        )
        # A dead writer's open transaction holds a read up for `session_timeout`.
        self._patience = settings.session_timeout + 60

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._consumer.close(autocommit=False, timeout_ms=2000)
        self.admin.close()

    def source(self, name: str, number: int) -> TopicPartition:
        return TopicPartition(self.settings.topic(name), number)

    def counts(self) -> dict[str, int]:
        return partition_counts(self.admin, self.settings)

    def topic_id(self, name: str) -> str | None:
        """What tells a topic from a later one of the same name. Brokers before Kafka 2.8 have none."""
        (topic,) = self.admin.describe_topics([self.settings.topic(name)])
        found = topic.get("topic_id") if topic["partitions"] else None
        return str(found) if found and str(found).strip("0-") else None

    def committed(self) -> dict[int, OffsetAndMetadata]:
        """The workers' offsets on the readings topic."""
        group, topic = self.settings.topic_prefix, self.settings.topic("readings")
        offsets = self._patiently(lambda: self.admin.list_group_offsets(group)[group])
        return {at.partition: done for at, done in offsets.items() if at.topic == topic and done.offset >= 0}

    def group(self) -> dict[str, Any]:
        """The workers' consumer group, as the client describes it."""
        name = self.settings.topic_prefix
        return dict(self._patiently(lambda: self.admin.describe_groups([name])[name]))

    def transaction(self, transactional_id: str) -> Any:
        """As the client describes it. On a new broker, asking is what starts the coordinator."""
        return self._patiently(lambda: self.admin.describe_transactions([transactional_id])[transactional_id])

    def span(self, name: str, number: int, with_open: bool = False) -> tuple[int, int]:
        """The first offset and the end. To read to an end `with_open` transactions waits for their outcome."""
        source = self.source(name, number)
        if with_open:
            return self._patiently(lambda: offset_range(self.admin, source))
        return self._consumer.beginning_offsets([source])[source], self._consumer.end_offsets([source])[
            source
        ]

    def wait_for_partitions(self, name: str, count: int) -> None:
        """Until a topic that was just given more has them all, each with a leader."""
        for number in range(count):
            self.span(name, number, with_open=True)

    def offset_at(self, name: str, number: int, seconds: float) -> int | None:
        """Of the first record whose Kafka time is not earlier."""
        source = self.source(name, number)
        found = self._consumer.offsets_for_times({source: max(int(1000 * seconds), 0)})[source]
        return None if found is None else int(found.offset)

    def read(self, name: str, number: int, start: int, end: int) -> Iterator[Any]:
        if start >= end:
            return
        source, consumer = self.source(name, number), self._consumer
        consumer.assign([source])
        consumer.seek(source, start)
        position, moved_at = start, time.monotonic()
        # Transaction markers take up offsets, so neither a last record nor an empty poll marks the end.
        while position < end:
            yield from (record for record in consumer.poll(100).get(source, ()) if record.offset < end)
            before, position = position, consumer.position(source, timeout_ms=1000) or position
            if position > before:
                moved_at = time.monotonic()
            elif time.monotonic() - moved_at > self._patience:
                raise KafkaTimeoutError(
                    f"nothing came from {source.topic}, partition {number}, for {self._patience} s; "
                    "the broker is gone, or a transaction is still open there"
                )

    def newest_first(self, name: str, number: int, start: int, end: int) -> Iterator[Any]:
        """Kafka reads only forwards, so this goes back in windows of a few megabytes."""
        size = _FIRST_WINDOW
        while end > start:
            window = list(self.read(name, number, max(end - size, start), end))
            yield from reversed(window)
            cost = sum(map(cost_of, window))
            end, size = end - size, max(min(2 * size, size * _WINDOW_BYTES // max(cost, 1)), _FIRST_WINDOW)

    def _patiently(self, ask: Callable[[], Answer]) -> Answer:
        """A coordinator, or the leader of a new partition, takes a moment to be ready."""
        deadline = time.monotonic() + self._patience
        while True:
            try:
                return ask()
            except RetriableError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.1)


@contextmanager
def connected(settings: KafkaSettings, patience: float = 60) -> Iterator[LogReader]:
    """For a command: it waits for a broker that isn't up, and every failure of Kafka's is a KilocastError."""
    wait_for_broker(settings, patience)
    with plain_errors(settings), LogReader(settings) as reader:
        yield reader
