"""Records for a meter go where it lives, whichever hash put it there."""

import json
from pathlib import Path

from kilocast.stream.kafka.admin import locator
from kilocast.stream.kafka.publisher import PARTITIONERS, Publisher, partition_of
from tests.stream.admin.support import command, hashed_apart, publish, records_of, topic
from tests.stream.kafka.support import work_off

METER = hashed_apart(3)
KEY = METER.encode()
BY_MURMUR, BY_CRC = (partition_of(KEY, 3, by) for by in PARTITIONERS)
(BY_NEITHER,) = {0, 1, 2} - {BY_MURMUR, BY_CRC}


def homes(settings):
    with Publisher(settings) as publisher:
        return publisher.homes(KEY)


def test_a_meter_is_found_while_it_waits_once_it_is_stored_and_when_it_is_split(settings, monkeypatch):
    assert homes(settings) == [BY_MURMUR]
    publish(settings.changed(partitioner="crc32"), 0, 4, [METER])
    assert homes(settings) == [BY_CRC]
    with Publisher(settings) as publisher:
        for key, value in records_of(settings, 4, 8, [METER]):
            publisher.send(key, value, partition=BY_NEITHER)
    work_off(settings)
    assert homes(settings) == sorted([BY_CRC, BY_NEITHER])

    command(settings, "reset", METER)
    resets = [record for record in topic(settings, "readings") if "kind" in json.loads(record.value)]
    assert [record.partition for record in resets] == sorted([BY_CRC, BY_NEITHER])

    Path("own.csv").write_text("timestamp,temperature\n2026-01-06T00:00:00Z,3\n2026-01-06T01:00:00Z,4\n")
    Path("old.csv").write_text(
        f"meter_id,timestamp,value\n{METER},2026-01-06T00:00:00Z,3\n{METER},2026-01-06T01:00:00Z,4\n"
    )
    command(settings, "weather", "own.csv", "--meter", METER)
    command(settings, "feed", "old.csv", "--history")
    for mark in (b'"ahead"', b'"history"'):
        sent_to = {record.partition for record in topic(settings, "readings") if mark in record.value}
        assert sent_to == {BY_CRC, BY_NEITHER}

    monkeypatch.setattr(locator, "_BUDGET_BYTES", 1)
    assert homes(settings) == [BY_CRC], "on a large deployment, the known hashes' partitions are still read"
