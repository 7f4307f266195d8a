"""Publishes a batch and its input offsets in one transaction, or fails within a known time."""

import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, TopicPartition
from kafka.errors import (
    KafkaTimeoutError,
    TransactionalIdNotFoundError,
    UnknownError,
    UnsupportedVersionError,
)
from kafka.structs import ConsumerGroupMetadata, OffsetAndMetadata

from kilocast.stream.kafka.clients import discard_producer, make_producer
from kilocast.stream.settings.kafka import KafkaSettings


class Outgoing(NamedTuple):
    topic: str
    partition: int
    key: bytes | None
    value: bytes | None


class Committer:
    """After any error, close it and make another: the client would carry the failed offsets into the next
    transaction, and so skip input. A new one with the same id settles what this one left open.
    """

    def __init__(self, settings: KafkaSettings, transactional_id: str) -> None:
        self._seconds = settings.session_timeout
        self._producer = make_producer(
            settings,
            transactional_id=transactional_id,
            transaction_timeout_ms=1000 * self._seconds,
            max_block_ms=1000 * self._seconds,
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

    def commit(
        self,
        records: Iterable[Outgoing],
        offsets: Mapping[TopicPartition, OffsetAndMetadata],
        group: ConsumerGroupMetadata,
    ) -> None:
        """`group` is the membership as of the last poll. The broker refuses one that has lapsed."""
        producer, deadline = self._producer, time.monotonic() + self._seconds
        producer.begin_transaction()
        sent = [producer.send(topic, value, key, partition=number) for topic, number, key, value in records]
        # The flush trips over a batch that is being split. The futures then name the real error, if any.
        with suppress(UnknownError):
            producer.flush(self._seconds)
        # The client can let a commit succeed though one of its sends has failed.
        for future in sent:
            future.get(self._seconds)
        self._wait(self._steps.send_offsets_to_transaction(offsets, group), deadline)
        self._wait(self._steps.begin_commit(), deadline)

    def repeat_markers(self, partitions: Iterable[TopicPartition], group_id: str, committed: bool) -> None:
        """End an empty transaction on `partitions` and the group's offsets, the way that the last one ended.

        A broker that ends a transaction while it starts up can leave out the markers (seen with Kafka 4.4).
        Its records then stay open, and would share the fate of this producer's next transaction.
        """
        deadline = time.monotonic() + self._seconds
        self._producer.begin_transaction()
        for partition in partitions:
            self._steps.maybe_add_partition_to_transaction(partition)
        self._wait(self._steps.send_offsets_to_transaction({}, group_id), deadline)
        self._wait(self._steps.begin_commit() if committed else self._steps.begin_abort(), deadline)

    def close(self) -> None:
        discard_producer(self._producer)

    def _wait(self, step: Any, deadline: float) -> None:
        self._producer._sender.wakeup()
        if not step.wait(1000 * max(deadline - time.monotonic(), 1)):
            raise KafkaTimeoutError(f"the broker did not finish a transaction in {self._seconds} s")


def last_was_committed(admin: KafkaAdminClient, transactional_id: str) -> bool | None:
    """None if the broker knows of no transaction. Ask before making a `Committer`, which clears the answer."""
    try:
        state = admin.describe_transactions([transactional_id])[transactional_id].state
    except (TransactionalIdNotFoundError, UnsupportedVersionError):
        return None
    return None if state.value == "Empty" else state.value in ("PrepareCommit", "CompleteCommit")
