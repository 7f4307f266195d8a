"""`weather --follow`, a worker and the stand-in, on a real broker."""

import json
import re
import time
import urllib.request

from kilocast.stream.engine import prepare
from kilocast.stream.kafka.publisher import Publisher, partition_of
from kilocast.stream.messages import utc_text
from tests.connectors.weather.stand_in import HOUR, made_up_weather
from tests.connectors.weather.test_roster import PLACE, forget, reading
from tests.stream.kafka.support import WorkerProcess, WorkerThread, broker_settings, read_topic
from tests.support import wait_for


class WeatherProcess(WorkerProcess):
    def _launch(self, arguments, variables):
        return super()._launch(["weather", "--follow", *arguments[1:]], variables)


def test_a_worker_has_fetched_weather_before_through_and_after_an_outage(broker, prefix, service):
    settings = broker_settings(broker.address, prefix, partitions=3, location=PLACE, step="1h")
    prepare(settings)
    # Not where our own hash would put them.
    homes = {meter: (partition_of(meter.encode(), 3) + 1) % 3 for meter in ("kept", "gone")}
    hours = iter(range(int(time.time()) // HOUR * HOUR - 8 * HOUR, 2**40, HOUR))
    service.key = "s3cret-key"

    def metric(name):
        text = urllib.request.urlopen(re.search(r"http://\S+/metrics", follower.log)[0]).read().decode()
        return float(re.search(rf"^kilocast_weather_{name} (\S+)", text, re.M)[1])

    def send(meter, value):
        with Publisher(settings) as publisher:
            publisher.send(meter.encode(), value, partition=homes[meter])

    def warming_in_next_forecast():
        """How much warmer the weather of the next forecast is than the stand-in's first."""
        send("kept", reading("kept", hour := next(hours)))
        worker.drain(settings)
        records = read_topic(broker.address, settings.topic("forecasts"))
        forecast = [json.loads(record.value) for record in records if record.key == b"kept"][-1]
        assert (
            forecast["issued_at"] == utc_text(hour + HOUR) and forecast["weather"]["source"] == "open-meteo"
        )
        true = made_up_weather("temperature", *PLACE, range(hour + HOUR, hour + 25 * HOUR, HOUR))
        (warming,) = set((forecast["weather"]["temperature"][:24] - true).round())
        return warming

    def wait_until_sent(count):
        wait_for(lambda: metric("records_total") >= count, f"{count} records of weather")
        # The requests that follow show that the loop has turned, and so has flushed them.
        done = len(service.requests)
        wait_for(lambda: len(service.requests) > done, "the next request")

    first_hour = next(hours)
    for meter in homes:
        send(meter, reading(meter, first_hour))
    given = {"weather_every": "1s", "weather_calls_per_day": 10**6, "weather_api_key": service.key}
    with (
        WorkerThread(settings) as worker,
        WeatherProcess(broker.address, prefix, "--location=52.1,5.2", **given) as follower,
    ):
        follower.wait_for_log("supplying 2 meter")
        wait_until_sent(2)
        assert warming_in_next_forecast() == 0

        service.outage = 503
        follower.wait_for_log("status 503")
        service.outage, service.revision = "garbled", 3.0
        send("gone", forget("gone"))
        wait_for(lambda: metric("age_seconds") > 3 and metric("meters") == 1, "the weather to age")
        assert warming_in_next_forecast() == 0

        sent, service.outage = metric("records_total"), None
        wait_until_sent(sent + 1)
        assert warming_in_next_forecast() == 3
        assert service.key not in follower.stop()
        assert [meter.meter_id for engine in worker.stats.engines.values() for meter in engine.meters()] == [
            "kept"
        ]
    assert not read_topic(broker.address, settings.topic("rejects"))
    readings = read_topic(broker.address, settings.topic("readings"))
    assert {(record.key.decode(), record.partition) for record in readings} == set(homes.items())
    assert [record.value for record in readings if record.key == b"gone"][-1] == forget("gone")
