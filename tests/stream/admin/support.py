"""Small deployments of hourly meters, for the tests of the operator's commands."""

import json
from collections import defaultdict

from typer.testing import CliRunner

from kilocast.cli.main import build_app
from kilocast.stream.engine import Engine
from kilocast.stream.kafka.publisher import Publisher, partition_of
from kilocast.stream.records import Record
from tests.stream.engine.support import HOUR, MONDAY, load, reading, stamp
from tests.stream.kafka.support import read_topic

METERS = [f"meter-{number}" for number in range(5)]


def hashed_apart(partitions):
    """An id that the two hashes put on different partitions."""
    return next(
        name
        for name in (f"apart-{number}" for number in range(100))
        if partition_of(name.encode(), partitions) != partition_of(name.encode(), partitions, "crc32")
    )


def records_of(settings, first_hour, last_hour, meters=METERS):
    """(key, value) of each meter's readings, with the regions' weather (no key) every twelve hours."""
    for hour in range(first_hour, last_hour):
        time = MONDAY + hour * HOUR
        for region in sorted(settings.regions) if hour % 12 == 0 else ():
            times = range(time, time + 30 * HOUR, HOUR)
            weather = {
                "timestamps": [stamp(at) for at in times],
                "temperature": [at % 17 + hour % 5 for at in times],
            }
            yield None, json.dumps({"kind": "ahead", "region": region} | weather).encode()
        for meter in meters:
            value = load(time + sum(meter.encode()) * HOUR)
            value += 100 * hour if settings.for_meter(meter).cumulative else 0
            yield settings.key_of(meter).encode(), reading(time, value, meter)


def publish(settings, first_hour, last_hour, meters=METERS):
    with Publisher(settings) as publisher:
        for key, value in records_of(settings, first_hour, last_hour, meters):
            (publisher.send if key else publisher.send_to_all)(key, value)


def undisturbed(settings, last_hour, meters=METERS):
    """Each meter's forecasts from one engine that was never saved or moved."""
    engine, forecasts = Engine(settings), defaultdict(list)
    for key, value in records_of(settings, 0, last_hour, meters):
        for output in engine.process(Record(engine.next_offset, None, key, value)):
            if output.stream == "forecasts":
                forecasts[output.key.decode()].append(output.value)
    return dict(forecasts)


def forecasts(*deployments):
    """Each meter's published forecasts, from one deployment after another."""
    found = defaultdict(list)
    for settings in deployments:
        for record in topic(settings, "forecasts"):
            found[record.key.decode()].append(record.value)
    return dict(found)


def topic(settings, name):
    return read_topic(settings.bootstrap_servers, settings.topic(name))


def live_state(settings):
    """What compaction would leave of the state topic, by partition and key."""
    latest = {(record.partition, record.key): record.value for record in topic(settings, "state")}
    return {place: value for place, value in latest.items() if value is not None}


def command(settings, *arguments, status=0):
    """Runs a command in this process with no settings file, and gives what it printed. Errors are raised."""
    place = ["--bootstrap-servers", settings.bootstrap_servers, "--topic-prefix", settings.topic_prefix]
    result = CliRunner().invoke(build_app(), [*map(str, arguments), *place], catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output
