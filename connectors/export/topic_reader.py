"""Reads every partition of the forecasts and alerts from given offsets, with no consumer group."""

import heapq
import logging
from collections import deque
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, TopicPartition
from kafka.admin import OffsetSpec

from kilocast.connectors.export.sinks.sink import Offsets, Source

_log = logging.getLogger(__name__)

_BATCH_RECORDS, _BATCH_BYTES = 2_000, 16 * 2**20
_POLL_MS = 200


def find_sources(admin: KafkaAdminClient, topics: list[str]) -> set[Source]:
    """The partitions of those topics that exist."""
    return {
        Source(topic["name"], str(topic.get("topic_id") or ""), partition["partition_index"])
        for topic in admin.describe_topics(topics)
        for partition in topic["partitions"]
    }


class TopicReader:
    """The backlog comes in the order of its Kafka times.

    Once a topic has gained partitions, a meter's records lie on two. Read in any order, its tombstone could
    come before its old forecasts, and an actual before the row that it belongs in.
    """

    def __init__(
        self, admin: KafkaAdminClient, consumer: KafkaConsumer, sources: set[Source], stored: Offsets
    ):
        self._admin, self._consumer = admin, consumer
        self._sources = {TopicPartition(source.topic, source.partition_number): source for source in sources}
        self._waiting: dict[TopicPartition, deque[Any]] = {partition: deque() for partition in self._sources}
        # These ends count open transactions, behind which committed records may lie.
        starts, self._backlog_ends = self._bounds(OffsetSpec.EARLIEST), self._bounds(OffsetSpec.LATEST)
        consumer.assign(list(self._sources))
        self._fetched: dict[TopicPartition, int] = {}
        for partition, source in self._sources.items():
            first = _first_offset(
                source, stored.get(source), starts[partition], self._backlog_ends[partition]
            )
            self._fetched[partition] = first
            consumer.seek(partition, first)

    @property
    def offsets(self) -> Offsets:
        """Of the first records that `read` has not given yet."""
        return {source: self._next(partition) for partition, source in self._sources.items()}

    @property
    def has_caught_up(self) -> bool:
        """Whether all was given that the topics held at the start."""
        return all(self._next(partition) >= end for partition, end in self._backlog_ends.items())

    def lag(self) -> int:
        ends = self._bounds(OffsetSpec.LATEST)
        return sum(max(end - self._next(partition), 0) for partition, end in ends.items())

    def read(self) -> list[Any]:
        """The next batch of kafka-python's records, which may be empty."""
        records: list[Any] = []
        size = 0
        while len(records) < _BATCH_RECORDS and size < _BATCH_BYTES:
            if not (taken := self._take(_BATCH_RECORDS - len(records))) and not self._fetch(
                0 if records else _POLL_MS
            ):
                break
            records += taken
            size += sum(len(record.value or b"") for record in taken)
        return records

    def _fetch(self, wait_ms: int) -> bool:
        full = [partition for partition, records in self._waiting.items() if records]
        self._consumer.pause(*full)
        self._consumer.resume(*self._waiting.keys() - full)
        polled = self._consumer.poll(wait_ms, max_records=_BATCH_RECORDS)
        for partition, records in polled.items():
            self._waiting[partition].extend(records)
            self._fetched[partition] = records[-1].offset + 1
        # Transaction markers move a position too.
        for partition, before in self._fetched.items():
            self._fetched[partition] = self._consumer.position(partition, _POLL_MS) or before
        return bool(polled)

    def _take(self, most: int) -> list[Any]:
        """The earliest records, until a partition runs dry that may have earlier ones to come."""
        behind = {
            partition for partition, end in self._backlog_ends.items() if self._fetched[partition] < end
        }
        if not all(self._waiting[partition] for partition in behind):
            return []
        heads = [(records[0].timestamp, partition) for partition, records in self._waiting.items() if records]
        heapq.heapify(heads)
        taken: list[Any] = []
        while heads and len(taken) < most:
            partition = heapq.heappop(heads)[1]
            records = self._waiting[partition]
            taken.append(records.popleft())
            if records:
                heapq.heappush(heads, (records[0].timestamp, partition))
            elif partition in behind:
                break
        return taken

    def _next(self, partition: TopicPartition) -> int:
        records = self._waiting[partition]
        return int(records[0].offset) if records else self._fetched[partition]

    def _bounds(self, which: OffsetSpec) -> dict[TopicPartition, int]:
        found = self._admin.list_partition_offsets(dict.fromkeys(self._sources, which))
        return {partition: bound.offset for partition, bound in found.items()}


def _first_offset(source: Source, stored: int | None, start: int, end: int) -> int:
    if stored is None:
        return start
    if stored < start:
        message = "%s, partition %d: offsets %d to %d aged out before they were exported; raise the retention"
        _log.warning(message, source.topic, source.partition_number, stored, start - 1)
    elif stored > end:
        message = (
            "%s, partition %d, ends before what was exported, as if made again; reading it from its start"
        )
        _log.warning(message, source.topic, source.partition_number)
    return stored if start <= stored <= end else start
