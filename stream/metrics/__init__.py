"""What a service shows to Prometheus and to health probes. The worker's own series are in `collector`."""

from kilocast.stream.metrics.endpoints import Answer, Endpoints, MetricsServer
from kilocast.stream.metrics.health import Health
from kilocast.stream.metrics.stats import WorkerStats

__all__ = ["Answer", "Endpoints", "Health", "MetricsServer", "WorkerStats"]
