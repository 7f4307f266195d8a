"""What a driver knows of itself. Its loop writes here, and scrapes read from another thread."""

from typing import TYPE_CHECKING

from prometheus_client import Histogram

from kilocast.stream.metrics.health import Health

if TYPE_CHECKING:
    from kilocast.stream.engine import Engine

_BATCH_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
_RESTORE_SECONDS = (0.1, 1, 5, 15, 60, 300)


class WorkerStats(Health):
    def __init__(self) -> None:
        super().__init__()
        # By partition, for those owned now. A partition may have a lag while its engine is being restored.
        self.engines: dict[int, Engine] = {}
        self.lag: dict[int, int] = {}
        self.split_meters: dict[int, int] = {}
        self.failed_commits = 0
        # What tells workers of one deployment that have different settings.
        self.settings_labels: dict[str, str] = {}
        self.processing = _histogram("processing", "Time in the engines, per batch.", _BATCH_SECONDS)
        self.commits = _histogram("commit", "Time to publish and commit a batch.", _BATCH_SECONDS)
        self.restores = _histogram("restore", "Time to take over a partition.", _RESTORE_SECONDS)

    def release(self, partition: int) -> None:
        """Forget a partition, and so its series."""
        self.engines.pop(partition, None)
        self.lag.pop(partition, None)
        self.split_meters.pop(partition, None)


def _histogram(name: str, description: str, buckets: tuple[float, ...]) -> Histogram:
    return Histogram(f"kilocast_{name}_seconds", description, buckets=buckets, registry=None)
