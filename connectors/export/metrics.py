"""What `export` shows to Prometheus."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from kilocast.stream.metrics import Health

_KINDS = ("forecast", "alert", "tombstone", "junk")


class ExportStats(Health, Collector):
    def __init__(self) -> None:
        super().__init__()
        self.records = Counter(dict.fromkeys(_KINDS, 0))
        self.failures = Counter({"outage": 0, "overtaken": 0})
        self.lag = 0

    def collect(self) -> Iterator[Metric]:
        yield _counters("records", "Records exported or skipped, by kind.", "kind", self.records)
        yield _counters("failures", "Writes that the target did not take.", "cause", self.failures)
        yield GaugeMetricFamily("kilocast_export_lag_records", "Offsets yet to be exported.", self.lag)
        ready = self.waiting_for is None
        yield GaugeMetricFamily("kilocast_export_ready", "1 while the broker and the target answer.", ready)


def _counters(name: str, description: str, label: str, counts: Counter[str]) -> Metric:
    family = CounterMetricFamily(f"kilocast_export_{name}", description, labels=[label])
    for value, count in counts.items():
        family.add_metric([value], count)
    return family
