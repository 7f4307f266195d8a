"""From kcat and from mosquitto, through a worker, to PostgreSQL, with `ingest` and `export` killed on the way."""

import time
from contextlib import ExitStack, suppress

from kafka import TopicPartition
from psycopg.errors import UndefinedTable

from kilocast.stream.kafka.clients import make_admin
from kilocast.stream.messages import utc_text
from tests.connectors.export.support import query
from tests.connectors.ingest.support import UNIX, IngestProcess, kcat, written
from tests.stream.kafka.support import WorkerThread, broker_settings, create_topic
from tests.support import wait_for

STEPS, ROUNDS = 120, 3


class ExportProcess(IngestProcess):
    command = "export"


def load(meter, step):
    return 10.0 + len(meter) + step % 24 + step % 7 / 8


def test_nothing_is_lost_or_doubled(broker, prefix, mosquitto, postgres):
    own = {"model": "seasonal-naive", "horizon": "3h", "step": "1h", "partitions": 2}
    settings, url = broker_settings(broker.address, prefix, **own), postgres.new_database()
    for name, partitions in (("raw", 3), ("readings", 2), ("rejects", 2)):
        create_topic(settings, name, partitions)

    def send(steps):
        rows = [
            {"meterId": meter, "ts": 1000 * (UNIX + 3600 * step), "kwh": str(load(meter, step))}
            for step in steps
            for meter in ("a", "bb")
        ]
        # One partition after another. A burst over them all could reach a running ingest out of order.
        kcat(broker.address, settings.topic("raw"), rows, "-p", steps[0] // len(steps) % 3)
        mosquitto.publish(
            "site/ccc/power", [{"time": UNIX + 3600 * step, "kw": load("ccc", step)} for step in steps]
        )

    def has_all(steps):
        time.sleep(0.4)  # Each query logs in anew.
        with suppress(UndefinedTable):
            return query(url, "SELECT count(actual) FROM forecasts")[0][0] >= 3 * (steps - 1)

    def readings_end():
        ends = {TopicPartition(settings.topic("readings"), number): -1 for number in range(2)}
        return sum(end.offset for end in admin.list_partition_offsets(ends).values())

    common, half = {"partitions": 2, "session_timeout": "4s"}, STEPS // ROUNDS // 2
    with WorkerThread(settings), make_admin(settings) as admin:
        for start in range(0, STEPS, 2 * half):
            with ExitStack() as kill_at_end:
                from_kafka, from_mqtt, export = services = [
                    IngestProcess(broker.address, prefix, "--topic", settings.topic("raw"), **common),
                    IngestProcess(
                        broker.address, prefix, "--mqtt", f"{mosquitto.url}/site/+/power", **common
                    ),
                    ExportProcess(broker.address, prefix, "--follow", "--every-issue", "--to", url, **common),
                ]
                for service in services:
                    kill_at_end.enter_context(service)
                from_kafka.wait_for_log("assigned partitions")
                from_mqtt.wait_for_log("subscribed to")
                send(range(start, start + half))
                wait_for(lambda: has_all(start + half), "the first half to be in the table")  # noqa: B023
                before = readings_end()
                send(range(start + half, start + 2 * half))
                # They are killed as soon as the second half has begun to be written, committed or not.
                wait_for(lambda: readings_end() > before, "ingest to write")  # noqa: B023
                if start + 2 * half == STEPS:
                    wait_for(lambda: has_all(STEPS), "all to be in the table")
                    assert all(
                        "Traceback" not in service.stop() for service in (from_kafka, from_mqtt, export)
                    )

    expected = sorted(
        (meter, utc_text(UNIX + 3600 * step), load(meter, step))
        for meter in ("a", "bb", "ccc")
        for step in range(STEPS)
    )
    assert sorted((one["meter_id"], one["timestamp"], one["value"]) for one in written(settings)) == expected
    actuals = query(url, "SELECT meter_id, timestamp, actual FROM forecasts WHERE actual IS NOT NULL")
    # Nothing forecast a meter's first hour, so that has no row.
    assert sorted(actuals) == [row for row in expected if row[1] != utc_text(UNIX)]
    assert written(settings, "rejects") == []
    assert len(written(settings, "forecasts")) == len(expected)
    assert query(url, "SELECT count(*) FROM forecast_issues") == [(3 * len(expected),)]
