"""What feeds that come late, in any order, as placeholders or as fast samples cost, beside one in order.

    python -m benchmarks.feeds [--model auto]

The feeds are made from six weeks of the data set victoria.
"""

import argparse
import random
import time
from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

import numpy as np
import orjson

from benchmarks import datasets
from kilocast.connectors.files import open_readings
from kilocast.stream.engine import Engine, prepare
from kilocast.stream.messages import utc_text
from kilocast.stream.records import Record
from kilocast.stream.settings import Settings

DAY, STEP = 86_400, 1_800
SKIPPED_DAYS, DAYS, SCORED_FROM_DAY, SAMPLED_DAYS = 486, 42, 21, 3
# The Kafka time, the stamp and the value of each record.
Feed = list[tuple[float, float, float]]


def six_weeks(path: Path) -> dict[int, float]:
    loads = {int(row.timestamp.timestamp()): row.value for row in open_readings(path)}
    start = (min(loads) // DAY + SKIPPED_DAYS) * DAY
    return {stamp: load for stamp, load in loads.items() if start <= stamp < start + DAYS * DAY}


def batches(loads: dict[int, float]) -> dict[str, Feed]:
    def morning(stamp: int, days_later: int) -> int:
        return (stamp // DAY + days_later) * DAY + DAY // 4

    chance = random.Random(0)
    batch: Feed = [(morning(stamp, 1), stamp, load) for stamp, load in loads.items()]
    zeros: Feed = [(morning(stamp, 1), stamp, 0.0) for stamp in loads]
    return {
        "in order": batch,
        "newest first": sorted(batch, key=lambda record: (record[0], -record[1])),
        "shuffled": sorted(batch, key=lambda record: (record[0], chance.random())),
        "placeholder zeros": sorted(
            zeros + [(morning(stamp, 2), stamp, load) for stamp, load in loads.items()]
        ),
    }


def samples(loads: dict[int, float]) -> Iterator[tuple[str, dict[str, object], Feed]]:
    chance, start = random.Random(0), min(loads)
    end = start + SAMPLED_DAYS * DAY + 60

    def power(stamp: float) -> float:
        return loads[int(stamp) // STEP * STEP]

    changes = start + np.cumsum([0] + [chance.randint(5, 60) for _ in range((end - start) // 25)])
    feed = [(t + 1, t, power(t) * chance.uniform(0.95, 1.05)) for t in changes[changes < end].tolist()]
    yield "power on change", {"unit": "kW"}, feed
    yield "energy each minute", {"unit": "kWh"}, [(t + 61, t, power(t) / 60) for t in range(start, end, 60)]
    totals = np.cumsum([5_000, *(power(t) / 360 for t in range(start, end, 10))]).round(3).tolist()
    feed = [(t + 1, t, total) for t, total in zip(range(start, end, 10), totals, strict=False)]
    yield "a register each 10 s", {"unit": "kWh", "cumulative": True}, feed


def records(feed: Feed) -> list[Record]:
    return [
        Record(
            offset,
            arrived,
            b"m",
            orjson.dumps({"meter_id": "m", "timestamp": utc_text(stamp), "value": value}),
        )
        for offset, (arrived, stamp, value) in enumerate(feed)
    ]


def forecasts(settings: Settings, feed: Feed) -> Iterator[tuple[int, dict]]:
    engine = Engine(settings)
    for record in records(feed):
        for output in engine.process(record):
            if output.stream == "forecasts":
                forecast = orjson.loads(output.value or b"")
                yield int(datetime.fromisoformat(forecast["issued_at"]).timestamp()), forecast


def error_at_midnight(published: Iterable[tuple[int, dict]], loads: dict[int, float]) -> float:
    """The WAPE of the last forecast issued at each midnight, revisions included."""
    last, start = dict(published), min(loads)
    midnights = range(start + SCORED_FROM_DAY * DAY, start + DAYS * DAY, DAY)
    actual = np.array([[loads[stamp] for stamp in range(day, day + DAY, STEP)] for day in midnights])
    return float(np.abs([last[day]["values"] for day in midnights] - actual).sum() / actual.sum())


def worst_day(published: Iterable[tuple[int, dict]], loads: dict[int, float], unit: object) -> float:
    """By what share the energy of a day's steps is off."""
    start = min(loads)
    steps = {end - 900: forecast["last"]["value"] for end, forecast in published}
    steps |= {stamp: 0 for stamp, value in steps.items() if value is None}
    shares = [
        sum(steps.get(stamp, 0) for stamp in range(day, day + DAY, 900))
        * (0.25 if unit == "kW" else 1)
        / sum(loads[stamp] / 2 for stamp in range(day, day + DAY, STEP))
        for day in range(start, start + SAMPLED_DAYS * DAY, DAY)
    ]
    return max(abs(share - 1) for share in shares)


def microseconds(settings: Settings, feed: Feed) -> tuple[float, float]:
    """For a record that gives no forecast, and for one that does."""
    engine, costs = Engine(settings), ([0], [0])
    for record in records(feed):
        began = time.thread_time_ns()
        outputs = engine.process(record)
        costs[bool(outputs)].append(time.thread_time_ns() - began)
    return float(np.median(costs[False])) / 1e3, float(np.median(costs[True])) / 1e3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--model", default="auto")
    datasets.add_folder_argument(parser)
    arguments = parser.parse_args()
    (name,) = datasets.required(arguments.data, ["victoria"])
    loads, settings = six_weeks(datasets.path_of(arguments.data, name)), Settings(model=arguments.model)
    prepare(settings)
    feeds, errors = batches(loads), {}
    for name, feed in feeds.items():
        published = list(forecasts(settings, feed))
        errors[name], revisions = (
            error_at_midnight(published, loads),
            sum("revision" in f for _, f in published),
        )
        ratio = errors[name] / errors["in order"]
        print(
            f"{name:22} WAPE {errors[name]:.2%}, {ratio:.2f} × in order; {revisions / DAYS:.1f} revisions a day"
        )
    _, reading = microseconds(settings, feeds["in order"])
    for name, own, feed in samples(loads):
        off = worst_day(forecasts(settings.changed(**own), feed), loads, own["unit"])
        sample, _ = microseconds(settings.changed(**own), feed)
        print(
            f"{name:22} a day is off by {off:.2%} at most; {sample:.1f} µs, {sample / reading:.2f} × a reading"
        )


if __name__ == "__main__":
    main()
