"""Measures `ingest` beside a bare transactional copy loop, on a real broker that it starts on this machine.

    python -m benchmarks.ingest [--messages 200000] [--shape flat] [--shape avro] ...

Both read the same unkeyed topic of 6 partitions, with 1,000 meters, and write to 6 partitions. Each is timed in this
process from its first commit to its last, so that joining the group does not count.
"""

import argparse
import gc
import random
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path

import fastavro
import orjson
from kafka import TopicPartition
from kafka.structs import OffsetAndMetadata

from deploy.local_kafka import LocalKafka
from kilocast.stream.kafka.clients import make_consumer, make_producer
from tests.connectors.ingest.registry import LocalRegistry, avro, record
from tests.connectors.ingest.support import UNIX, IngestThread
from tests.stream.kafka.support import broker_settings, create_topic

METERS, PARTITIONS = 1_000, 6
AVRO = record("R", meter="string", ts={"type": "long", "logicalType": "timestamp-millis"}, kw="double")
FLAGS = {"meter_field": "tags.device", "time_field": "timestamp", "value_field": "fields.kw"}


def telegraf(meter, time, value):
    return {"name": "power", "tags": {"device": meter}, "fields": {"kw": value}, "timestamp": time}


def connect(meter, time, value):
    stamp = datetime.fromtimestamp(time, UTC).isoformat()
    return {
        "schema": {"type": "struct"},
        "payload": {"meter": meter, "time": stamp, "value": value, "temp": 4.5},
    }


SHAPES = {
    "flat": lambda meter, time, value: {"meterId": meter, "ts": 1000 * time, "kwh": str(value)},
    "telegraf": telegraf,
    "flags": telegraf,
    "connect": connect,
    "avro": lambda meter, time, value: {"meter": meter, "ts": 1000 * time, "kw": value},
}


def fill(settings, shape, count, registry):
    chance, framing, schema = (
        random.Random(0),
        registry.register("raw-value", AVRO),
        fastavro.parse_schema(AVRO),
    )
    create_topic(settings, "raw", PARTITIONS)
    with make_producer(settings, linger_ms=100) as producer:
        for number in range(count):
            step, meter = divmod(number, METERS)
            message = SHAPES[shape](f"meter-{meter}", UNIX + 900 * step, round(5 * chance.random(), 3))
            value = framing + avro(schema, message) if shape == "avro" else orjson.dumps(message)
            producer.send(settings.ingest_topic, value, partition=chance.randrange(PARTITIONS))


def mark(done):
    return done, time.monotonic(), time.process_time()


def rates(first, last):
    """Messages a second, and messages for each second of CPU time."""
    count, seconds, cpu = (after - before for before, after in zip(first, last, strict=True))
    return count / seconds, count / cpu


def copy_loop(settings, count):
    create_topic(settings, "copies", PARTITIONS)
    topic, group, marks, done = settings.topic("copies"), settings.topic("copy"), [], 0
    tuning = {"retry_backoff_ms": 5, "linger_ms": 1000, "max_request_size": 8 * 2**20}
    with (
        make_consumer(settings, fetch_max_wait_ms=100) as consumer,
        make_producer(settings, transactional_id=group, **tuning) as producer,
    ):
        consumer.assign([TopicPartition(settings.ingest_topic, number) for number in range(PARTITIONS)])
        producer.init_transactions()
        while done < count:
            if not (polled := consumer.poll(100, 10_000)):
                continue
            producer.begin_transaction()
            for source, records in polled.items():
                for one in records:
                    producer.send(topic, one.value, partition=source.partition)
                done += len(records)
            ends = {source: OffsetAndMetadata(part[-1].offset + 1, "", -1) for source, part in polled.items()}
            producer.send_offsets_to_transaction(ends, group)
            producer.commit_transaction()
            marks.append(mark(done))
    return rates(marks[0], marks[-1])


def ingest(settings, count):
    marks = []
    with IngestThread(settings) as running:
        while running.is_alive() and (not marks or marks[-1][0] < count):
            if (done := running.stats.messages.total()) > (marks[-1][0] if marks else 0):
                marks.append(mark(done))
            time.sleep(0.05)
    assert running.stats.readings == count, running.stats.rejects
    return rates(marks[0], marks[-1])


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--messages", type=int, default=200_000)
    parser.add_argument("--shape", choices=SHAPES, action="append")
    arguments = parser.parse_args()
    # As the command does. The copy loop gains from it too.
    gc.freeze()
    gc.set_threshold(200_000, 50, 50)
    with tempfile.TemporaryDirectory() as folder, LocalRegistry() as registry:
        broker = LocalKafka(Path(folder))
        try:
            broker.start()
            print(f"{'shape':10}{'ingest/s':>10}{'copy/s':>10}{'ratio':>8}{'by CPU':>8}   must reach 0.5")
            for shape in arguments.shape or SHAPES:
                own = {"ingest_topic": f"{shape}.raw", "schema_registry": registry.url}
                settings = broker_settings(
                    broker.address, shape, **own, **(FLAGS if shape == "flags" else {})
                )
                fill(settings, shape, arguments.messages, registry)
                bare, ours = copy_loop(settings, arguments.messages), ingest(settings, arguments.messages)
                ratios = f"{ours[0] / bare[0]:8.2f}{ours[1] / bare[1]:8.2f}"
                print(f"{shape:10}{ours[0]:10,.0f}{bare[0]:10,.0f}{ratios}", flush=True)
        finally:
            broker.kill()


if __name__ == "__main__":
    main()
