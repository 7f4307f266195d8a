"""Each meter's readings leave the merge in time order, however the topic was filled."""

import random
from collections import defaultdict
from itertools import pairwise

import pytest

from kilocast.connectors.ingest.message import KeyedReading, Message, Translation
from kilocast.connectors.ingest.sources.merge import cut, in_time_order


def translation(meter, time, arrival, value=b""):
    readings = [] if time is None else [KeyedReading(time, meter, value)]
    return Translation(Message("raw", 0, 0, arrival, None, None), readings, None)


def merged(partitions, lookahead=200):
    readings = []
    while waiting := {number: part[:lookahead] for number, part in partitions.items() if part}:
        counts = cut(waiting, [number for number in waiting if len(partitions[number]) > lookahead])
        assert sum(counts.values()) > 0
        readings += in_time_order([waiting[number][:count] for number, count in counts.items()])
        partitions = {number: partitions[number][count:] for number, count in counts.items()}
    return readings


@pytest.mark.parametrize("wild", [False, True])
@pytest.mark.parametrize(
    ("meters", "order", "run"),
    [
        (3, "time", 1),
        (3, "time", 500),
        (3, "burst", 1),
        (600, "time", 20),
        (3, "meter", 1),
        (3, "meter", 90),
        (60, "meter", 1),
        (3, "partition", 1),
        (600, "partition", 1),
    ],
)
def test_no_reading_comes_after_a_later_one_of_its_meter(meters, order, run, wild, seed=0):
    chance = random.Random(seed)
    rows = [(b"%d" % meter, step) for step in range(6000 // meters) for meter in range(meters)]
    rows = sorted(rows) if order == "meter" else rows
    partitions = defaultdict(list)
    for place, (meter, step) in enumerate(rows):
        if place % run == 0:
            number = chance.choice([0, 0, 0, 1, 2, 3])
        # A burst gives many records one millisecond.
        arrival = (number * 10**4 * (order == "partition") + place) // (2000 if order == "burst" else 40)
        partitions[number].append(translation(meter, step, arrival))
        if chance.random() < 0.01:
            time = chance.choice([None, -1e9, 1e9]) if wild else None
            partitions[number].append(translation(b"odd %d" % place, time, arrival))
    times = defaultdict(list)
    for time, meter, _ in merged(partitions):
        times[meter].append(time)
    late = sum(second < first for found in times.values() for first, second in pairwise(found))
    # A wild stamp that lies right at a cut can put its neighbour on the wrong side.
    assert late <= 3 * wild
    assert sum(len(found) for meter, found in times.items() if meter.isdigit()) == len(rows)


def test_a_correction_stays_after_what_it_corrects():
    first, second = translation(b"a", 5, 1, b"wrong"), translation(b"a", 5, 2, b"right")
    assert [one.value for one in in_time_order([[second], [first]])] == [b"wrong", b"right"]
    assert [one.value for one in in_time_order([[second, first]])] == [b"right", b"wrong"]
