"""How many forecasts of 96 steps `export` takes from a real broker to each target in a second.

    python -m benchmarks.export_speed

The peer is what one would write by hand: a consumer, and psycopg's `executemany` of an upsert for each step.
"""

import argparse
import os
import random
import tempfile
import threading
import time
import uuid
from contextlib import suppress
from functools import partial
from pathlib import Path

import orjson
import psycopg

from kilocast.connectors.export.exporter import Exporter
from kilocast.connectors.export.metrics import ExportStats
from kilocast.connectors.export.targets import open_sink
from kilocast.stream.kafka.clients import make_consumer, make_producer
from kilocast.stream.messages import utc_text
from tests.connectors.export.support import START, STEP, forecast, query, running_postgres
from tests.stream.kafka.support import broker_settings, create_topic, launch_broker

STEPS = 96


def publish(settings, meters, issues):
    def numbers():
        return [round(random.uniform(100, 999), 4) for _ in range(STEPS)]

    with make_producer(settings, linger_ms=50) as producer:
        for issue in issues:
            for meter in range(meters):
                series = {
                    "values": numbers(),
                    "means": numbers(),
                    "quantiles": {"0.1": numbers(), "0.9": numbers()},
                }
                _, key, value = forecast(f"meter-{meter}", issue, **series)
                producer.send(settings.topic("forecasts"), value, key)


def new_topics(address):
    settings = broker_settings(address, f"bench-{uuid.uuid4().hex[:8]}")
    for stream in ("forecasts", "alerts"):
        create_topic(settings, stream, 6)
    return settings


def export(settings, target, every_issue=False):
    stats = ExportStats()
    Exporter(settings, open_sink(target, every_issue), stats, threading.Event(), follow=False).run()
    return stats.records["forecast"]


def by_hand(settings, url, count):
    columns = "meter_id text, stamp timestamptz, forecast float8, mean float8, q10 float8, q90 float8"
    query(url, f"CREATE TABLE peer ({columns}, PRIMARY KEY (meter_id, stamp))")
    upsert = (
        "INSERT INTO peer VALUES (%s, %s, %s, %s, %s, %s) ON CONFLICT (meter_id, stamp) DO UPDATE SET "
        "forecast = excluded.forecast, mean = excluded.mean, q10 = excluded.q10, q90 = excluded.q90"
    )
    stamps, done = [utc_text(START + step * STEP) for step in range(STEPS)], 0
    with make_consumer(settings) as consumer, psycopg.connect(url) as connection:
        consumer.subscribe([settings.topic("forecasts")])
        while done < count:
            rows = []
            for record in (record for part in consumer.poll(100).values() for record in part):
                message, done = orjson.loads(record.value), done + 1
                series = message["values"], message["means"], *message["quantiles"].values()
                rows += [(message["meter_id"], *row) for row in zip(stamps, *series, strict=True)]
            connection.cursor().executemany(upsert, rows)
            connection.commit()
    return done


def server_seconds(postgres):
    """The CPU time of PostgreSQL's processes, living and ended, as Linux tells it."""
    ticks = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = path.read_text().rpartition(")")[2].split()
            if postgres.pid in (int(path.parent.name), int(fields[1])):
                ticks += sum(map(int, fields[11:15]))
    return ticks / os.sysconf("SC_CLK_TCK")


def time_run(postgres, label, run, *arguments):
    server, began, own = server_seconds(postgres), time.perf_counter(), time.process_time()
    count = run(*arguments)
    seconds, own = time.perf_counter() - began, time.process_time() - own
    server = server_seconds(postgres) - server
    costs = f"CPU for each: {1000 * own / count:.2f} ms, and {1000 * server / count:.2f} ms in PostgreSQL"
    print(f"{label:<50} {count / seconds:6,.0f} a second; {costs}", flush=True)


def measure(address, postgres, folder, count):
    report = partial(time_run, postgres)
    fleet, url = new_topics(address), postgres.new_database()
    publish(fleet, count, [0])
    report("peer: executemany to PostgreSQL, new rows", by_hand, fleet, postgres.new_database(), count)
    report("PostgreSQL, new rows", export, fleet, url)
    report("PostgreSQL, new rows, --every-issue", export, fleet, postgres.new_database(), True)
    report("SQLite, new rows", export, fleet, f"sqlite:///{folder}/out.db")
    report("CSV", export, fleet, f"{folder}/out.csv")
    publish(fleet, count, [1])
    report("PostgreSQL, live: each replaces its meter's rows", export, fleet, url)
    assert query(url, "SELECT count(*), count(actual) FROM forecasts") == [(count * (STEPS + 1), count)]
    backlog = new_topics(address)
    publish(backlog, 20, range(count // 20))
    report("PostgreSQL, a backlog of 20 meters", export, backlog, postgres.new_database())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--forecasts", type=int, default=2_000)
    count = parser.parse_args().forecasts
    with tempfile.TemporaryDirectory() as folder, running_postgres(durable=True) as postgres:
        broker = launch_broker(Path(folder, "broker"))
        try:
            broker.start()
            measure(broker.address, postgres, folder, count)
        finally:
            broker.kill()


if __name__ == "__main__":
    main()
