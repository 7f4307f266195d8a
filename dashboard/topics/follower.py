"""Follows the forecasts and alerts through lost brokers, missing topics and added partitions."""

import logging
import threading
import time

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError

from kilocast.dashboard.store import Store
from kilocast.dashboard.topics.backfill import TIMEOUT_MS, Backfill
from kilocast.dashboard.topics.delivery import deliver_alert, deliver_forecast
from kilocast.dashboard.topics.inputs import InputFollower
from kilocast.stream.kafka.clients import make_admin, make_consumer, refusal
from kilocast.stream.kafka.connection_check import wait_for_broker
from kilocast.stream.kafka.topics import partition_counts
from kilocast.stream.settings import Settings

_log = logging.getLogger(__name__)

_BATCH = 2_000
_CHECK_SECONDS = 3
_IDLE_SECONDS = 5


class Follower:
    """Forecasts are followed from their end, while a `Backfill` reads back from there.

    Alerts are few and only make sense in order, so they are read from the start.
    """

    def __init__(self, settings: Settings, store: Store, stop: threading.Event) -> None:
        self._settings = settings
        self._store = store
        self._stop = stop
        self._backfill: Backfill | None = None
        self._next: dict[TopicPartition, int] = {}
        self._heard_at = -float("inf")

    def run(self) -> None:
        """Returns when `stop` is set. Raises AccessError if the broker refuses the settings."""
        inputs = threading.Thread(
            target=InputFollower(self._settings, self._store, self._stop).run, daemon=True
        )
        inputs.start()
        self._follow()
        inputs.join(_CHECK_SECONDS)

    def _follow(self) -> None:
        servers = self._settings.bootstrap_servers
        self._store.set_state("starting", f"Waiting for a Kafka broker at {servers}")
        while wait_for_broker(self._settings, stop=self._stop) and not self._stop.is_set():
            try:
                self._connect()
            except KafkaError as error:
                if refused := refusal(self._settings, error):
                    raise refused from error
                _log.warning("lost the broker at %s (%s); trying again", servers, error)
                self._store.set_state("lost", f"Kafka at {servers} does not answer. Still trying.")
            self._stop.wait(1)

    def _connect(self) -> None:
        """Follows the partitions that there are now, until they change."""
        quick = {"request_timeout_ms": 2 * TIMEOUT_MS, "fetch_max_wait_ms": 200}
        with (
            make_admin(self._settings) as admin,
            make_consumer(self._settings, **quick) as live,
            make_consumer(self._settings, **quick) as old,
        ):
            while not (partitions := self._partitions(partition_counts(admin, self._settings))):
                topic = self._settings.topic("forecasts")
                self._store.delivered_up_to(time.time())
                self._store.set_state("starting", f"Waiting for “kilocast run” to create the topic {topic}")
                if self._stop.wait(1):
                    return
            ends = live.end_offsets(partitions, TIMEOUT_MS)
            backfill = self._backfill = self._backfill or self._start_backfill(live, ends)
            backfill.resume(old, ends)
            live.assign(partitions)
            for partition in self._next.keys() & partitions:
                live.seek(partition, self._next[partition])
            while not self._stop.is_set():
                self._read_a_while(live, old, backfill, ends)
                # A poll says nothing of a broker that is gone. This fails, and soon.
                live.end_offsets(partitions, TIMEOUT_MS)
                if partitions != self._partitions(partition_counts(admin, self._settings)):
                    return

    def _partitions(self, counts: dict[str, int]) -> list[TopicPartition]:
        names = ("forecasts", "alerts") if "forecasts" in counts else ()
        topics = {self._settings.topic(name): counts.get(name, 0) for name in names}
        return [TopicPartition(topic, number) for topic, count in topics.items() for number in range(count)]

    def _start_backfill(self, live: KafkaConsumer, ends: dict[TopicPartition, int]) -> Backfill:
        forecasts = {partition: end for partition, end in ends.items() if self._holds_forecasts(partition)}
        self._store.set_state("starting", "Reading the latest forecasts and alerts")
        self._next = dict(forecasts)
        return Backfill(self._store, live.beginning_offsets(list(forecasts), TIMEOUT_MS), forecasts)

    def _holds_forecasts(self, partition: TopicPartition) -> bool:
        return bool(partition.topic == self._settings.topic("forecasts"))

    def _read_a_while(
        self, live: KafkaConsumer, old: KafkaConsumer, backfill: Backfill, ends: dict[TopicPartition, int]
    ) -> None:
        until = time.monotonic() + _CHECK_SECONDS
        while time.monotonic() < until and not self._stop.is_set():
            if self._read_live(live, 0 if not backfill.done else 200) < _BATCH and not backfill.done:
                backfill.read_some(old)
            # Until then the page would show alerts that were cleared long ago, or an empty fleet.
            if self._store.state != "live" and (backfill.done or self._store.meters) and _reached(live, ends):
                self._store.set_state("live")

    def _read_live(self, live: KafkaConsumer, wait_ms: int) -> int:
        polled = live.poll(wait_ms, max_records=_BATCH)
        for partition, records in polled.items():
            is_forecast = self._holds_forecasts(partition)
            for record in records:
                (deliver_forecast if is_forecast else deliver_alert)(self._store, record)
            self._next[partition] = records[-1].offset + 1
            if is_forecast:
                self._heard_at = time.monotonic()
        # While forecasts come in, more may be waiting, so only their own times tell how far the page has got.
        idle = time.monotonic() - self._heard_at > _IDLE_SECONDS
        self._store.delivered_up_to(time.time() if idle else self._store.last_arrival)
        return sum(map(len, polled.values()))


def _reached(consumer: KafkaConsumer, ends: dict[TopicPartition, int]) -> bool:
    return all((consumer.position(partition, TIMEOUT_MS) or 0) >= end for partition, end in ends.items())
