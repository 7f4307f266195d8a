"""One partition of the readings topic, as the worker that holds it sees it."""

import time
from collections import deque
from collections.abc import Callable, Iterable

from kafka.structs import OffsetAndMetadata

from kilocast.stream.kafka.transactions import Outgoing
from kilocast.stream.kafka.worker.commit_metadata import stamp_of, stamped
from kilocast.stream.kafka.worker.restore import Restored
from kilocast.stream.kafka.worker.state_records import Entry
from kilocast.stream.records import Output, Record

# Longer than the longest step. Otherwise meters that report all at once would be saved at every reading.
IDLE_SECONDS = 2 * 3600.0

Route = Callable[[Output, int], Outgoing]


class Partition:
    """Its engine is always the state at `committed`, plus the work in `outbox`."""

    def __init__(
        self,
        number: int,
        restored: Restored,
        committed: OffsetAndMetadata | None,
        state_topic: str,
        partitions: int,
    ) -> None:
        self.number = number
        self.engine = restored.engine
        self.backlog: deque[Record] = deque()
        self.outbox: list[Outgoing] = []
        # The offset that goes with the outbox.
        self.staged: OffsetAndMetadata | None = None
        self._committed = committed
        self._writer = restored.writer
        self._state_topic = state_topic
        self._partitions = partitions
        self._active_at = time.monotonic()
        self._stage_state((key, None) for key in restored.discarded)
        if restored.must_commit:
            self.save(everything=False)

    @property
    def is_idle(self) -> bool:
        return time.monotonic() - self._active_at > IDLE_SECONDS

    def process(self, route: Route, deadline: float) -> None:
        """Work through the backlog until the deadline, and stage the results with the due snapshots."""
        while self.backlog:
            for output in self.engine.process(self.backlog.popleft()):
                self.outbox.append(route(output, self.number))
            if time.monotonic() > deadline:
                break
        self._active_at = time.monotonic()
        self.save(everything=False)

    def save(self, everything: bool) -> None:
        self._stage_state(self.engine.snapshots(everything))
        self.staged = stamped(self.engine.next_offset, self._partitions)

    def note_committed(self) -> None:
        self._committed, self.staged, self.outbox = self.staged, None, []

    def reconcile(self, committed: OffsetAndMetadata | None) -> bool:
        """Compare with the group's offset, after a rebalance or a failure. False if another worker went on.

        A commit that seemed to fail may have gone through. If it did not, the outbox is sent again.
        """
        if self.staged is not None and stamp_of(committed) == stamp_of(self.staged):
            self.note_committed()
        return stamp_of(committed) == stamp_of(self._committed)

    def _stage_state(self, entries: Iterable[Entry]) -> None:
        records = self._writer.records(entries)
        self.outbox.extend(Outgoing(self._state_topic, self.number, key, value) for key, value in records)
