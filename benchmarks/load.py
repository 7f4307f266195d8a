"""Measures one worker on a real broker, which it starts on this machine. Linux only: it reads /proc.

    python -m benchmarks.load [--part rate] [--part fleet]

rate:  1,000 meters. Readings a second, as history and live, beside a bare transactional copy loop; then latency.
fleet: 10,000 meters. Memory as the readings go by, and the time to take over after a SIGKILL, beside the time
       for one live reading from each.
"""

import argparse
import json
import os
import tempfile
import threading
import time
from collections import defaultdict, deque
from datetime import UTC, datetime, timedelta
from itertools import cycle
from pathlib import Path

import numpy as np
from kafka import TopicPartition
from kafka.structs import OffsetAndMetadata

from deploy.local_kafka import LocalKafka
from kilocast.simulators.feed import deliveries
from kilocast.simulators.fleet import Fleet
from kilocast.stream.engine import prepare
from kilocast.stream.kafka.clients import make_admin, make_consumer, make_producer
from kilocast.stream.kafka.publisher import Publisher
from tests.stream.kafka.support import WorkerProcess, broker_settings, create_topic, end_offsets, lag
from tests.support import wait_for

START = datetime(2024, 1, 8, tzinfo=UTC)
STEP = timedelta(minutes=15)
PARTITIONS = 6


def feed(settings, meters, first_step, last_step, history=False, weather=True):
    rows = Fleet(meters).rows(START + first_step * STEP, START + last_step * STEP)
    return deliveries(rows, settings, history=history, known_ahead=weather and not history)


def publish(settings, records):
    with Publisher(settings) as publisher:
        for record in records:
            publisher.send(record.key, record.value)
    return publisher.confirmed


def start_worker(settings):
    own = {"model": settings.model, "meters": json.dumps(settings.meters), "partitions": PARTITIONS}
    return WorkerProcess(settings.bootstrap_servers, settings.topic_prefix, **own)


def partitions_of(settings, name):
    return [TopicPartition(settings.topic(name), number) for number in range(PARTITIONS)]


def cpu_seconds(worker):
    fields = Path(f"/proc/{worker.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def memory_gb(worker, field="VmRSS"):
    status = Path(f"/proc/{worker.process.pid}/status").read_text()
    return int(status.partition(f"{field}:")[2].split()[0]) * 1024 / 1e9


def follow(settings, worker):
    """Samples of (time, records left, the worker's CPU seconds), at each change, until none is left."""
    samples = []
    worker.wait_for_log(" restored in", PARTITIONS, seconds=900)
    with make_admin(settings) as admin:
        while not samples or samples[-1][1]:
            assert worker.process.poll() is None, worker.log
            left = lag(admin, settings.topic_prefix)
            if not samples or left != samples[-1][1]:
                samples.append((time.monotonic(), left, cpu_seconds(worker)))
            time.sleep(0.1)
    return samples


def speed(samples):
    """The records a second, and the worker's CPU seconds for each."""
    assert len(samples) > 2, "too few records to be timed"
    elapsed, done, cpu = np.abs(np.subtract(samples[-1], samples[1]))
    return done / elapsed, cpu / done


def copy_loop(settings, offsets, count, forecasts):
    """Reads the worker's input and writes one of its forecasts for each record, with clients tuned alike.

    Gives the records a second, and the CPU seconds for each.
    """
    create_topic(settings, "copies", PARTITIONS)
    topic, values, done = settings.topic("copies"), cycle(forecasts), 0
    tuning = {"retry_backoff_ms": 5, "linger_ms": 1000, "max_request_size": 8 * 2**20}
    with (
        make_consumer(settings, group_id="copy", fetch_max_wait_ms=100) as consumer,
        make_producer(settings, transactional_id="copy", **tuning) as producer,
    ):
        consumer.assign(list(offsets))
        for source, offset in offsets.items():
            consumer.seek(source, offset)
        producer.init_transactions()
        began, cpu = time.monotonic(), time.process_time()
        while done < count:
            if not (polled := consumer.poll(100, 4000)):
                continue
            producer.begin_transaction()
            for source, records in polled.items():
                for record in records:
                    producer.send(topic, next(values), record.key, partition=source.partition)
                done += len(records)
            ends = {source: OffsetAndMetadata(part[-1].offset + 1, "", -1) for source, part in polled.items()}
            producer.send_offsets_to_transaction(ends, "copy")
            producer.commit_transaction()
        return done / (time.monotonic() - began), (time.process_time() - cpu) / done


def latest_forecasts(settings):
    with make_consumer(settings) as consumer:
        source = partitions_of(settings, "forecasts")[0]
        consumer.assign([source])
        consumer.seek(source, consumer.end_offsets([source])[source] - 500)
        return [record.value for record in wait_for(lambda: consumer.poll(1000), "forecasts")[source]]


def latencies(settings, records, rate):
    """From when each reading was due to be sent until a read_committed consumer had its forecast."""
    due, delays = defaultdict(deque), []
    readings = sum(b'"value"' in record.value for record in records)

    def send():
        with Publisher(settings) as publisher:
            began = time.monotonic()
            for number, record in enumerate(records):
                if (early := began + number / rate - time.monotonic()) > 0:
                    time.sleep(max(early, 0.005))
                if b'"value"' in record.value:
                    due[record.key].append(began + number / rate)
                publisher.send(record.key, record.value)

    with make_consumer(settings, fetch_max_wait_ms=50) as consumer:
        consumer.assign(partitions_of(settings, "forecasts"))
        for source, end in end_offsets(
            settings.bootstrap_servers, partitions_of(settings, "forecasts")
        ).items():
            consumer.seek(source, end)
        sender = threading.Thread(target=send)
        sender.start()
        while len(delays) < readings:
            polled = consumer.poll(60_000, 4000)
            assert polled, "no forecast for a minute"
            now = time.monotonic()
            delays += [now - due[record.key].popleft() for part in polled.values() for record in part]
        sender.join()
    return np.array(delays)


def measure_rate(settings, meters, day=96, timed=60, seconds=20):
    for first in (0, day):
        publish(settings, feed(settings, meters, first, first + day, history=True))
        with start_worker(settings) as worker:
            history_rate, history_cpu = speed(follow(settings, worker))
            worker.stop()
    offsets, warm = end_offsets(settings.bootstrap_servers, partitions_of(settings, "readings")), 2 * day
    count = publish(settings, feed(settings, meters, warm, warm + timed))
    with start_worker(settings) as worker:
        rate, cpu = speed(follow(settings, worker))
        forecasts = latest_forecasts(settings)
        bare_rate, bare_cpu = copy_loop(settings, offsets, count, forecasts)
        size = np.mean(list(map(len, forecasts)))
        print(f"{meters:,} meters, {count:,} records, forecasts of {size:,.0f} bytes")
        print(f"  history:   {history_rate:7,.0f} a second, {1e6 * history_cpu:4.0f} µs of CPU each")
        print(f"  live:      {rate:7,.0f} a second, {1e6 * cpu:4.0f} µs of CPU each")
        print(f"  copy loop: {bare_rate:7,.0f} a second, {1e6 * bare_cpu:4.0f} µs of CPU each")
        print(f"  history / live: {history_rate / rate:.2f}; by CPU time {cpu / history_cpu:.2f}")
        print(f"  live / copy loop: {rate / bare_rate:.2f}; by CPU time {bare_cpu / cpu:.2f}", flush=True)
        steps = max(round(seconds * rate / 2 / meters), 1)
        delays = latencies(
            settings, list(feed(settings, meters, warm + timed, warm + timed + steps)), rate / 2
        )
    median, high = np.quantile(delays, [0.5, 0.99])
    print(f"  latency at {rate / 2:,.0f} a second: median {median:.2f} s, 99% within {high:.2f} s")


def measure_fleet(settings, meters, readings):
    """Feeds rounds of ten readings a meter, nine as history and one live, and then a few live ones to be timed."""
    print(f"{meters:,} meters")
    with start_worker(settings) as first:
        for steps in range(0, readings, 10):
            publish(settings, feed(settings, meters, steps, steps + 9, history=True))
            publish(settings, feed(settings, meters, steps + 9, steps + 10))
            follow(settings, first)
            print(f"  after {steps + 10:4} readings each: {memory_gb(first):.2f} GB", flush=True)
        last = steps + 10 + min(max(40_000 // meters, 1), 20)
        publish(settings, list(feed(settings, meters, steps + 10, last, weather=False)))
        rate, cpu = speed(follow(settings, first))
        print(f"  peak: {memory_gb(first, 'VmHWM'):.2f} GB")
        print(f"  one reading from each: {meters / rate:.2f} s, {meters * cpu:.2f} s of CPU", flush=True)
    seconds, cpu_time = take_over(settings)
    print(f"  takeover / one reading from each: {seconds * rate / meters:.1f}")
    print(f"  the same by CPU time, with `session_timeout` added: {cpu_time / (meters * cpu):.1f}")


def take_over(settings):
    """Gives the time until a new worker serves all partitions, and the wait plus the CPU time of its restores."""
    killed = time.monotonic()
    with start_worker(settings) as worker:
        marks = []
        for text, times in [("assigned partitions", 1), (" restored in", 1), (" restored in", PARTITIONS)]:
            worker.wait_for_log(text, times, seconds=900)
            marks.append((time.monotonic() - killed, cpu_seconds(worker)))
        (assigned, cpu_before), (first, _), (last, cpu_after) = marks
        print(
            f"  takeover: assigned at {assigned:.0f} s, one partition served at {first:.0f} s, all at {last:.0f} s"
        )
        print(
            f"  its restores: {cpu_after - cpu_before:.1f} s of CPU, peak {memory_gb(worker, 'VmHWM'):.2f} GB"
        )
    return last, settings.session_timeout + cpu_after - cpu_before


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--part", action="append", choices=["rate", "fleet"], help="default: both")
    parser.add_argument("--model", default="auto")
    parser.add_argument("--meters", type=int, help="default: 1,000 for the rate, and 10,000 for the fleet")
    parser.add_argument("--readings", type=int, default=100, help="that each of them sends")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, LocalKafka(Path(folder)) as broker:
        for part in arguments.part or ["rate", "fleet"]:
            settings = Fleet.settings(
                broker_settings(broker.address, part, model=arguments.model, partitions=PARTITIONS)
            )
            prepare(settings)
            if part == "rate":
                measure_rate(settings, arguments.meters or 1_000)
            else:
                measure_fleet(settings, arguments.meters or 10_000, arguments.readings)


if __name__ == "__main__":
    main()
