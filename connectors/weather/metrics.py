"""What `weather --follow` shows to Prometheus."""

from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from kilocast.connectors.weather.forecasts import CellForecasts
from kilocast.stream.metrics import Health


class WeatherStats(Health, Collector):
    def __init__(self, forecasts: CellForecasts) -> None:
        super().__init__()
        self.meters = self.records = 0
        self._forecasts = forecasts

    def collect(self) -> Iterator[Metric]:
        forecasts = self._forecasts
        for name, description, value in (
            ("age_seconds", "Since the cell that has waited longest was fetched.", forecasts.age),
            ("period_seconds", "From one fetch of a cell to the next, within the limits.", forecasts.period),
            ("meters", "Meters that are supplied.", self.meters),
            ("cells", "Cells of the grid that they lie in.", len(forecasts)),
        ):
            yield GaugeMetricFamily(f"kilocast_weather_{name}", description, value)
        spent = forecasts.service.budget.spent
        yield CounterMetricFamily("kilocast_weather_calls", "Calls, as the service counts them.", spent)
        yield CounterMetricFamily("kilocast_weather_records", "Records sent to meters.", self.records)
        requests = CounterMetricFamily(
            "kilocast_weather_requests", "Requests, by outcome.", labels=["outcome"]
        )
        for outcome, count in forecasts.requests.items():
            requests.add_metric([outcome], count)
        yield requests
