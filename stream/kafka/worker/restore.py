"""Rebuilds a partition's engine: loads the snapshots, then reads the input again from the floor, muted.

The work is a generator, which yields often, so that the worker can serve its other partitions meanwhile.
"""

import logging
from collections.abc import Callable, Generator, Iterator
from dataclasses import dataclass, field
from typing import Any

from kafka import KafkaAdminClient, TopicPartition
from kafka.structs import OffsetAndMetadata

from kilocast.stream.engine import Engine
from kilocast.stream.errors import SnapshotError
from kilocast.stream.kafka.clients import make_consumer
from kilocast.stream.kafka.membership import as_record
from kilocast.stream.kafka.topics import offset_range
from kilocast.stream.kafka.worker.commit_metadata import partitions_in
from kilocast.stream.kafka.worker.state_records import (
    PartitionsChangedError,
    StateWriter,
    entry_keys,
    take_entry,
)
from kilocast.stream.settings import Settings

_log = logging.getLogger(__name__)


@dataclass
class Restored:
    engine: Engine
    writer: StateWriter
    # The keys of the entries that were given up, which the first commit must remove.
    discarded: list[bytes] = field(default_factory=list)
    # Whether the engine is other than what the topics give, so that it must be saved before any input comes.
    must_commit: bool = False


@dataclass
class Restorer:
    settings: Settings
    admin: KafkaAdminClient
    partitions: int
    discard_bad_state: bool
    keep_alive: Callable[[], None]

    def restore(self, number: int, committed: OffsetAndMetadata | None) -> Generator[None, None, Restored]:
        records = yield from self._read_state(number)
        writer, keys = StateWriter(self.partitions, records), entry_keys(records)
        start, end = offset_range(self.admin, self._source(number))
        fresh_from = min(max(committed.offset if committed else start, start), end)
        damaged: list[bytes] = []
        try:
            engine = self._load(number, records, damaged) if records else None
            _check_offsets(number, engine, committed, end)
        except SnapshotError as error:
            if not self.discard_bad_state:
                raise
            _log.error("partition %d: %s. Its meters start afresh, from offset %d", number, error, fresh_from)
            return Restored(Engine(self.settings, number, fresh_from), writer, keys, must_commit=True)
        if engine is None:
            return Restored(Engine(self.settings, number, fresh_from), writer)
        aged_out = yield from self._catch_up(number, engine, start)
        return Restored(engine, writer, damaged, must_commit=aged_out or bool(damaged))

    def _read_state(self, number: int) -> Generator[None, None, dict[bytes, bytes]]:
        source = TopicPartition(self.settings.topic("state"), number)
        latest: dict[bytes, bytes] = {}
        # The end counts open transactions too, so the read waits until the last owner's are settled.
        for records in self._read(source, *offset_range(self.admin, source)):
            for record in records:
                if record.value is None:
                    latest.pop(record.key, None)
                elif record.key is not None:
                    latest[record.key] = record.value
            yield
        return latest

    def _load(self, number: int, records: dict[bytes, bytes], damaged: list[bytes]) -> Engine:
        def give_up(key: bytes, error: SnapshotError) -> None:
            if not self.discard_bad_state or isinstance(error, PartitionsChangedError):
                raise error
            _log.error("partition %d: %s. Going on without it", number, error)
            damaged.append(key)

        def entries() -> Iterator[tuple[bytes, bytes]]:
            for key in entry_keys(records):
                self.keep_alive()
                try:
                    yield key, take_entry(records, key, self.partitions)
                except SnapshotError as error:
                    give_up(key, error)

        return Engine.restore(self.settings, number, entries(), give_up)

    def _catch_up(self, number: int, engine: Engine, start: int) -> Generator[None, None, bool]:
        """Tells whether some of the input had aged out."""
        floor, end = engine.floor, engine.next_offset
        for records in self._read(self._source(number), max(floor, start), end):
            for record in records:
                engine.catch_up(as_record(record))
                yield
            yield
        if floor < min(start, end):
            warn_of_aged_out(number, floor, min(start, end))
            engine.note_gap()
        return floor < min(start, end)

    def _read(self, source: TopicPartition, start: int, end: int) -> Iterator[list[Any]]:
        if start >= end:
            return
        options = {"fetch_max_wait_ms": 100, "max_partition_fetch_bytes": 8 * 2**20}
        with make_consumer(self.settings, auto_offset_reset="none", **options) as reader:
            reader.assign([source])
            reader.seek(source, start)
            # Transaction markers take up offsets, so neither a last record nor an empty poll marks the end.
            while (reader.position(source, timeout_ms=100) or 0) < end:
                yield [record for record in reader.poll(20).get(source, ()) if record.offset < end]

    def _source(self, number: int) -> TopicPartition:
        return TopicPartition(self.settings.topic("readings"), number)


def _check_offsets(number: int, engine: Engine | None, committed: OffsetAndMetadata | None, end: int) -> None:
    # An offset that no worker committed was set by an operator, and stands for no state.
    done = committed.offset if committed and partitions_in(committed) else None
    if engine is None:
        if done is not None:
            raise SnapshotError(f"the state is gone, though readings up to offset {done} have been processed")
        return
    covered = engine.next_offset
    if done is not None and done != covered:
        raise SnapshotError(f"the state is that of offset {covered}, but the group has committed {done}")
    if covered > end:
        raise SnapshotError(
            f"the state is that of offset {covered}, but the readings end at {end}, as if their topic "
            "had been deleted and made again"
        )
    if committed is None or committed.offset != covered:
        message = "partition %d: the group's offset has expired or was moved; going on from the state's, %d"
        _log.warning(message, number, covered)


def warn_of_aged_out(number: int, first: int, end: int) -> None:
    message = (
        "partition %d: the readings at offsets %d to %d aged out while they were still needed; "
        "its meters go on as after a gap. Raise the retention of the readings topic"
    )
    _log.warning(message, number, first, end - 1)
