"""Reads the forecasts from before the page started, newest first, so that the fleet shows at once."""

from dataclasses import dataclass
from typing import Any

from kafka import KafkaConsumer, TopicPartition

from kilocast.dashboard.store import Store
from kilocast.dashboard.store.history import PAST
from kilocast.dashboard.topics.delivery import deliver_forecast
from kilocast.models.core.calendar import DAY

TIMEOUT_MS = 5_000
# Kafka reads only forwards, so each partition is read in windows, each one older and larger than the last.
_FIRST_WINDOW, _LARGEST_WINDOW = 2_000, 64_000


@dataclass
class _Window:
    """The offsets from `start` to before `stop`. The times are those of the records seen so far."""

    first: int  # The partition's.
    start: int
    stop: int
    newest: float = 0.0
    oldest: float = float("inf")

    def move_back(self) -> bool:
        """False if there is no more to read."""
        size = min(2 * (self.stop - self.start), _LARGEST_WINDOW)
        self.start, self.stop = max(self.start - size, self.first), self.start
        # The first day on show was forecast on the day before it.
        return self.start < self.stop and self.newest - self.oldest < PAST + DAY


class Backfill:
    """It outlasts connections: `resume` goes on with a new consumer."""

    def __init__(
        self, store: Store, firsts: dict[TopicPartition, int], ends: dict[TopicPartition, int]
    ) -> None:
        self._store = store
        self._windows = {
            partition: _Window(firsts[partition], max(end - _FIRST_WINDOW, firsts[partition]), end)
            for partition, end in ends.items()
            if end > firsts[partition]
        }
        self._total = self._left()
        self._report()

    @property
    def done(self) -> bool:
        return not self._windows

    def resume(self, consumer: KafkaConsumer, ends: dict[TopicPartition, int]) -> None:
        # A topic that was deleted meanwhile has lost the offsets that were still to be read.
        self._windows = {
            part: window for part, window in self._windows.items() if window.stop <= ends.get(part, 0)
        }
        consumer.assign(list(self._windows))
        for partition, window in self._windows.items():
            consumer.seek(partition, window.start)
        self._report()

    def read_some(self, consumer: KafkaConsumer) -> None:
        for partition, records in consumer.poll(50, max_records=1_000).items():
            self._take(self._windows[partition], records)
        for partition, window in list(self._windows.items()):
            # Transaction markers take up offsets, so the position tells the end and the records do not.
            if (consumer.position(partition, TIMEOUT_MS) or 0) < window.stop:
                continue
            if window.move_back():
                consumer.seek(partition, window.start)
            else:
                consumer.pause(partition)
                del self._windows[partition]
        self._report()

    def _take(self, window: _Window, records: list[Any]) -> None:
        for record in records:
            if record.offset < window.stop:
                arrived = record.timestamp / 1_000
                window.newest, window.oldest = max(window.newest, arrived), min(window.oldest, arrived)
                deliver_forecast(self._store, record, order=record.offset)

    def _left(self) -> int:
        return sum(window.stop - window.first for window in self._windows.values())

    def _report(self) -> None:
        self._store.history_read = 1 - self._left() / max(self._total, 1)
