"""Publishes a batch and its input offsets in one transaction, or fails within a known time."""

import time
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, TopicPartition
from kafka.errors import (
    KafkaError,
    KafkaTimeoutError,
    TransactionalIdNotFoundError,
    UnsupportedVersionError,
)
from kafka.structs import ConsumerGroupMetadata, OffsetAndMetadata

from kilocast.stream.kafka.clients import discard_producer, make_producer
from kilocast.stream.kafka.pace import Pace
from kilocast.stream.settings.kafka import KafkaSettings


class Outgoing(NamedTuple):
    topic: str
    partition: int
    key: bytes | None
    # None is a tombstone.
    value: bytes | None

    @property
    def size(self) -> int:
        return len(self.key or b"") + len(self.value or b"")


class Committer:
    """One for the life of a service. `connect` it in each session, and `close` it at the session's end.

    After any error it must be closed and connected again: the client would carry the failed offsets into the
    next transaction, and so skip input. `keep_alive` is called while it waits for the broker.
    """

    def __init__(
        self, settings: KafkaSettings, group_id: str, keep_alive: Callable[[], None] = lambda: None
    ) -> None:
        self.pace = Pace(settings.session_timeout)
        self._settings, self._group_id, self._keep_alive = settings, group_id, keep_alive
        self._id = f"{group_id}-{uuid.uuid4().hex}"
        self._producer: Any = None
        self._seconds = self.pace.timeout
        # Where its transactions have written, or None before the first.
        self._written: set[tuple[str, int]] | None = None

    def connect(self, admin: KafkaAdminClient) -> None:
        """Settles what the last session left open."""
        # A new producer clears the broker's answer, so ask first.
        committed = None if self._written is None else _last_was_committed(admin, self._id)
        self._start_producer()
        if committed is not None:
            self._repeat_markers(committed, _still_there(admin, self._written or set()))

    def commit(
        self,
        records: Iterable[Outgoing],
        offsets: Mapping[TopicPartition, OffsetAndMetadata],
        group: ConsumerGroupMetadata | str | None,
    ) -> None:
        """`group` is the membership as of the last poll. The broker refuses one that has lapsed.

        A bare id, which fences nothing, is for a group without members.
        Keep the records to about `pace.budget` bytes, or a broker's quota may let none of them through.
        """
        if self._seconds != self.pace.timeout:
            self._start_producer()
        records, began = list(records), time.monotonic()
        size = sum(record.size for record in records)
        try:
            self._transact(records, offsets, group, began + self._seconds)
        except KafkaError:
            # The broker may be first to see that the time is up, and then it names another cause.
            if time.monotonic() - began >= self._seconds:
                self.pace.note_timeout(size)
            raise
        self.pace.note_commit(size, time.monotonic() - began)

    def close(self) -> None:
        if self._producer is not None:
            discard_producer(self._producer)
        self._producer = None

    def _start_producer(self) -> None:
        self.close()
        self._seconds = self.pace.timeout
        self._producer = make_producer(
            self._settings,
            transactional_id=self._id,
            transaction_timeout_ms=1000 * self._seconds,
            max_block_ms=1000 * self._seconds,
            request_timeout_ms=1000 * max(self._seconds, 30),
            delivery_timeout_ms=1000 * (self._seconds + 120),
            # A transaction that starts before the broker has finished the last one waits this long.
            retry_backoff_ms=5,
            # Batches go out when full or at the flush. Earlier, they would be many and small.
            linger_ms=1000,
            max_request_size=8 * 2**20,
        )
        # The producer's own methods for the steps of a transaction wait for ever on a broker that is gone.
        self._steps = self._producer._transaction_manager
        try:
            self._producer.init_transactions()
        except BaseException:
            self.close()
            raise

    def _transact(
        self,
        records: list[Outgoing],
        offsets: Mapping[TopicPartition, OffsetAndMetadata],
        group: ConsumerGroupMetadata | str | None,
        deadline: float,
    ) -> None:
        producer = self._producer
        self._written = (self._written or set()) | {record[:2] for record in records}
        producer.begin_transaction()
        sent = [producer.send(topic, value, key, partition=number) for topic, number, key, value in records]
        self._wait_until(lambda: self._flush(sent), deadline)
        # The client can let a commit succeed though one of its sends has failed.
        for future in sent:
            if not future.succeeded():
                future.get(self._seconds)
        if offsets:
            assert group is not None, "offsets that are committed without a generation are not fenced"
            self._wait(self._steps.send_offsets_to_transaction(offsets, group), deadline)
        self._wait(self._steps.begin_commit(), deadline)

    def _flush(self, sent: list[Any]) -> bool:
        # It also trips over a batch that is being split. The futures name the real error, if any.
        with suppress(KafkaError):
            self._producer.flush(1)
        return all(future.is_done for future in sent) or any(future.failed() for future in sent)

    def _repeat_markers(self, committed: bool, partitions: list[TopicPartition]) -> None:
        """End an empty transaction on the partitions and the group's offsets, the way that the last one ended.

        A broker that ends a transaction while it starts up can leave out the markers (seen with Kafka 4.4).
        Its records then stay open, and would share the fate of this producer's next transaction.
        """
        deadline = time.monotonic() + self._seconds
        self._producer.begin_transaction()
        for partition in partitions:
            self._steps.maybe_add_partition_to_transaction(partition)
        self._wait(self._steps.send_offsets_to_transaction({}, self._group_id), deadline)
        self._wait(self._steps.begin_commit() if committed else self._steps.begin_abort(), deadline)

    def _wait(self, step: Any, deadline: float) -> None:
        self._producer._sender.wakeup()
        self._wait_until(lambda: step.wait(1000), deadline)

    def _wait_until(self, is_done: Callable[[], bool], deadline: float) -> None:
        """`is_done` waits up to a second."""
        while not is_done():
            self._keep_alive()
            if time.monotonic() > deadline:
                raise KafkaTimeoutError(f"the broker did not finish a transaction in {self._seconds} s")


def _still_there(admin: KafkaAdminClient, partitions: set[tuple[str, int]]) -> list[TopicPartition]:
    described = admin.describe_topics(list({topic for topic, _ in partitions})) if partitions else []
    counts = {topic["name"]: len(topic["partitions"]) for topic in described}
    return [TopicPartition(topic, number) for topic, number in partitions if number < counts.get(topic, 0)]


def _last_was_committed(admin: KafkaAdminClient, transactional_id: str) -> bool | None:
    """None if the broker knows of no transaction."""
    try:
        state = admin.describe_transactions([transactional_id])[transactional_id].state
    except (TransactionalIdNotFoundError, UnsupportedVersionError):
        return None
    return None if state.value == "Empty" else state.value in ("PrepareCommit", "CompleteCommit")
