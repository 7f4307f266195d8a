"""Takes over the partitions that the group assigns, and lets go of those that it takes away."""

import logging
import time
from collections.abc import Generator
from dataclasses import dataclass

from kafka import TopicPartition
from kafka.errors import KafkaTimeoutError
from kafka.structs import OffsetAndMetadata

from kilocast.stream.errors import SnapshotError
from kilocast.stream.kafka.membership import Membership
from kilocast.stream.kafka.topics import offset_range
from kilocast.stream.kafka.worker.commit_metadata import stamp_of
from kilocast.stream.kafka.worker.partition import Partition
from kilocast.stream.kafka.worker.restore import Progress, Restored, Restorer, warn_of_aged_out
from kilocast.stream.kafka.worker.state_records import with_cure
from kilocast.stream.metrics import WorkerStats

_log = logging.getLogger(__name__)

# One restore is worked on at a time. Those that have stalled keep their snapshots, so their number is limited.
_MOST_IN_MEMORY = 3
_REST_SECONDS = 0.25


@dataclass
class _Takeover:
    committed: OffsetAndMetadata | None
    steps: Generator[Progress, None, Restored]
    began: float
    holds_snapshots: bool = False
    rests_until: float = 0.0


class Assignment:
    """Engines outlive rebalances and lost connections. One is used again only if the group's committed offset
    still bears its stamp, which no listener's word could prove.
    """

    def __init__(self, stats: WorkerStats, topic: str) -> None:
        self._stats, self._topic = stats, topic
        # Each assigned partition is in one of these: being read, being restored, or not yet checked.
        self.live: dict[int, Partition] = {}
        self._restoring: dict[int, _Takeover] = {}
        self._unchecked: dict[int, Partition | _Takeover | None] = {}

    @property
    def waiting(self) -> list[int]:
        return sorted([*self._restoring, *self._unchecked])

    @property
    def unchecked(self) -> list[Partition]:
        return [held for held in self._unchecked.values() if isinstance(held, Partition)]

    @property
    def has_work(self) -> bool:
        return bool(self._unchecked) or self._next_to_restore() is not None

    def source(self, number: int) -> TopicPartition:
        return TopicPartition(self._topic, number)

    def assign(self, numbers: set[int]) -> None:
        held = self._unchecked | self._restoring | self.live
        for number in held.keys() - numbers:
            self._release(number, held[number])
        self._unchecked = {number: held.get(number) for number in sorted(numbers)}
        self.live, self._restoring = {}, {}

    def disconnect(self) -> None:
        """Keep the engines, but not the restores, whose clients have gone."""
        self.assign({*self.live, *self.waiting})
        for number, held in self._unchecked.items():
            if isinstance(held, _Takeover):
                held.steps.close()
                self._unchecked[number] = None

    def check(self, member: Membership, restorer: Restorer) -> None:
        for number, held in list(self._unchecked.items()):
            try:
                committed = member.committed(self.source(number))
            except KafkaTimeoutError:
                # The last owner's transaction is still open. Try the others first next time.
                self._unchecked[number] = self._unchecked.pop(number)
                return
            del self._unchecked[number]
            if isinstance(held, Partition) and held.reconcile(committed):
                self._go_live(held, member)
            elif isinstance(held, _Takeover) and stamp_of(held.committed) == stamp_of(committed):
                self._restoring[number] = held
            else:
                self._release(number, held)
                _log.info("partition %d: restoring", number)
                steps = restorer.restore(number, committed)
                self._restoring[number] = _Takeover(committed, steps, time.monotonic())

    def restore(self, member: Membership, restorer: Restorer, deadline: float) -> None:
        """One partition after another, so that the first is served soon. One that waits lets the next go first."""
        while time.monotonic() < deadline and (number := self._next_to_restore()) is not None:
            takeover = self._restoring[number]
            try:
                progress = next(takeover.steps)
            except StopIteration as finished:
                del self._restoring[number]
                partition = Partition(number, finished.value, takeover.committed, restorer)
                self._go_live(partition, member)
                self._report(partition, time.monotonic() - takeover.began)
            except SnapshotError as error:
                del self._restoring[number]
                self._unchecked[number] = None
                # A worker that was frozen may have read the state while a newer owner wrote it.
                if stamp_of(member.committed(self.source(number), seconds=10)) == stamp_of(
                    takeover.committed
                ):
                    raise with_cure(
                        error, f"{restorer.settings.topic('state')}, partition {number}: "
                    ) from error
            else:
                takeover.holds_snapshots = progress is not Progress.BLOCKED
                if progress is not Progress.WORKING:
                    takeover.rests_until = time.monotonic() + _REST_SECONDS

    def skip_aged_out(self, number: int, position: int, member: Membership, restorer: Restorer) -> None:
        """The broker has nothing at `position`, from where the partition was to be read."""
        start, end = offset_range(restorer.admin, self.source(number))
        if position > end:
            self._release(number, self.live.pop(number))
            self._unchecked[number] = None  # The restore will tell what is wrong.
            return
        if position < start:
            warn_of_aged_out(number, position, start)
            self.live[number].engine.note_gap()
        member.read_from(self.source(number), max(position, start))

    def _next_to_restore(self) -> int | None:
        now, restoring = time.monotonic(), self._restoring
        begun = [number for number, takeover in restoring.items() if takeover.holds_snapshots]
        candidates = [*begun, *restoring] if len(begun) < _MOST_IN_MEMORY else begun
        return next((number for number in candidates if restoring[number].rests_until <= now), None)

    def _go_live(self, partition: Partition, member: Membership) -> None:
        partition.backlog.clear()
        member.read_from(self.source(partition.number), partition.engine.next_offset)
        self.live[partition.number] = partition
        self._stats.engines[partition.number] = partition.engine
        self._stats.split_meters.setdefault(partition.number, 0)

    def _report(self, partition: Partition, seconds: float) -> None:
        self._stats.restores.observe(seconds)
        _log.info(
            "partition %d: %d meters restored in %.1f s; going on from offset %d",
            *(partition.number, partition.engine.meter_count, seconds, partition.engine.next_offset),
        )

    def _release(self, number: int, held: Partition | _Takeover | None) -> None:
        self._stats.release(number)
        if isinstance(held, _Takeover):
            held.steps.close()
