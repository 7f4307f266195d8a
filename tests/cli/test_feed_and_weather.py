"""`kilocast feed` and `kilocast weather`, on a real broker."""

import json
import subprocess
import time
from datetime import UTC, datetime, timedelta
from itertools import islice

import numpy as np
import pytest
from typer.testing import CliRunner

from kilocast.cli.main import build_app
from kilocast.simulators import pacing
from kilocast.simulators.feed import Delivery, deliveries
from kilocast.simulators.fleet import Fleet
from kilocast.stream.errors import InputError
from kilocast.stream.kafka.publisher import Publisher, partition_of
from kilocast.stream.messages import MAX_RECORD_BYTES, Ahead
from kilocast.stream.settings import Settings
from tests.stream.kafka.support import broker_settings, create_topic, read_topic, work_off
from tests.support import KILOCAST, wait_for

START = datetime(2025, 7, 1, tzinfo=UTC)
HOUR = timedelta(hours=1)
WEATHER = "timestamp,temperature\n2025-07-01T00:00Z,15\n2025-07-01T01:00Z,16\n"
TWO_METERS = "meter_id,timestamp,temperature\nb,2025-07-01T00:00Z,15\nc,2025-07-01T00:00Z,16\n"


@pytest.fixture
def command(broker, prefix, tmp_path, monkeypatch):
    """Runs a command in this process, which saves its start-up."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setenv("KILOCAST_BOOTSTRAP_SERVERS", broker.address)
    monkeypatch.setenv("KILOCAST_TOPIC_PREFIX", prefix)
    monkeypatch.setenv("KILOCAST_PARTITIONS", "2")

    def invoke(*arguments, stdin=None):
        result = CliRunner().invoke(build_app(), list(arguments), stdin, catch_exceptions=False)
        assert result.exit_code == 0, result.output

    return invoke


def published(broker, prefix, topic="readings"):
    return [json.loads(record.value) for record in read_topic(broker.address, f"{prefix}.{topic}")]


def unix(text):
    return datetime.fromisoformat(text).timestamp()


def test_the_fleet_ends_now_and_its_weather_reaches_past_the_horizon(command, broker, prefix):
    before = time.time()
    command("feed", "--meters", "2", "--days", "2", "--history")
    after, records = time.time(), published(broker, prefix)
    readings = [record for record in records if "value" in record]
    assert len(readings) == 2 * 2 * 96 and all(reading["history"] for reading in readings)
    end = max(unix(reading["timestamp"]) for reading in readings) + 900
    assert before - 900 <= end <= after
    assert max(unix(record["timestamps"][-1]) for record in records if "kind" in record) >= end + 86_400


def test_a_file_can_come_on_standard_input_with_nothing_sent_ahead(command, broker, prefix):
    text = "meter_id,timestamp,value,temperature\na,2025-07-01T00:00Z,1,15\na,2025-07-01T01:00Z,2,16\n"
    command("feed", "-", "--no-known-ahead", stdin=text)
    assert [(record["value"], record["temperature"]) for record in published(broker, prefix)] == [
        (1, 15),
        (2, 16),
    ]


def test_history_and_weather_reach_a_meter_where_it_lives(command, broker, prefix, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    home = 1 - partition_of(b"a", 2)
    with Publisher(broker_settings(broker.address, prefix, partitions=2)) as publisher:
        reading = {"meter_id": "a", "timestamp": "2025-06-30T23:00:00Z", "value": 1}
        publisher.send(b"a", json.dumps(reading).encode(), partition=home)
    text = "meter_id,timestamp,value\na,2025-07-01T00:00Z,1\na,2025-07-01T01:00Z,2\n"
    command("feed", "-", "--history", "--fetch-weather", "--location=52.1,5.2", stdin=text)
    command("weather", "--meter", "a", stdin=WEATHER)
    assert [record.partition for record in read_topic(broker.address, f"{prefix}.readings")] == [home] * 5
    _, fetched, _, last, _ = published(broker, prefix)
    assert unix(fetched["timestamps"][-1]) >= unix(last["timestamp"]) + 25 * 3_600 and "irradiance" in last


def test_following_goes_on_until_sigterm_and_then_ends_cleanly(command, broker, prefix):
    create_topic(broker_settings(broker.address, prefix), "readings", 1)
    arguments = [*KILOCAST, "feed", "--meters", "1", "--days", "1", "--follow", "--no-known-ahead"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for(lambda: len(published(broker, prefix)) >= 96, "the past day")
            assert process.poll() is None
        finally:
            process.terminate()
        assert "published 9" in process.communicate()[1] and process.returncode == 0


class Clock:
    def __init__(self, now):
        self.now = now

    def time(self):
        return self.now

    monotonic = time

    def sleep(self, seconds):
        self.now += seconds


def test_speed_divides_the_feeds_time(monkeypatch):
    monkeypatch.setattr(pacing, "time", clock := Clock(0))
    feed = [Delivery(moment, b"", b"") for moment in (900, 900, 1_800, 0, 1_800)]
    assert [clock.now for _ in pacing.at_speed(feed, 900)] == [0, 0, 1, 1, 3]


def test_following_sends_each_interval_once_as_it_ends_and_not_as_history(monkeypatch):
    monkeypatch.setattr(pacing, "time", clock := Clock(START.timestamp() + 100))
    feed = pacing.fleet_until_now(Fleet(1), 1, Settings(), known_ahead=False, history=True, follow=True)
    sent = [
        (one.time, clock.now, b"history" in one.value) for one in islice(pacing.never_early(feed, 900), 99)
    ]
    stamps, moments, as_history = map(np.array, zip(*sent, strict=True))
    assert set(np.diff(stamps)) == {900}
    assert list(moments[96:] - stamps[96:]) == [900] * 3
    assert list(as_history) == [True] * 96 + [False] * 3


def test_a_revised_weather_forecast_changes_the_next_forecast(command, broker, prefix):
    """Three like offices hear of a mild day. Then the region of one, and another itself, hear of a hot one."""
    regions = {"north": "north", "south": "south", "own": "south"}
    tables = {meter: {"region": region} for meter, region in regions.items()}
    settings = broker_settings(broker.address, prefix, partitions=2, meters=tables)
    now = START + timedelta(days=42)
    office = [row for row in Fleet(2, step=3_600).rows(START, now) if row.meter_id == "office-1"]

    def publish(rows, history):
        with Publisher(settings) as publisher:
            copies = (row._replace(meter_id=meter) for row in rows for meter in regions)
            for delivery in deliveries(copies, settings, known_ahead=False, history=history):
                publisher.send(delivery.key, delivery.value)

    def weather(degrees, *target):
        lines = [f"{(now + hours * HOUR).isoformat()},{degrees}" for hours in range(0, 48, 3)]
        command("weather", *target, stdin="\n".join(["timestamp,temperature", *lines]))

    publish(office[:-2], history=True)
    weather(17, "--region", "north")
    weather(17, "--region", "south")
    publish(office[-2:-1], history=False)
    weather(28, "--region", "north")
    weather(28, "--meter", "own")
    publish(office[-1:], history=False)
    work_off(settings)

    forecasts = published(broker, prefix, "forecasts")
    north, south, own = (
        [one["values"] for one in forecasts if one["meter_id"] == meter] for meter in regions
    )
    assert north[0] == south[0] == own[0]
    assert north[1] == own[1] and sum(north[1]) > 1.02 * sum(south[1])
    assert not published(broker, prefix, "rejects")


def test_a_long_plan_is_split_keyed_by_its_group_and_never_carries_the_load(
    command, broker, prefix, tmp_path
):
    (tmp_path / "kilocast.toml").write_text('[groups.site]\nmembers = ["a", "b"]')
    lines = [f"a,{(START + hours * HOUR).isoformat()},7,{hours}" for hours in range(6_000)]
    (tmp_path / "plan.csv").write_text("\n".join(["meter_id,timestamp,value,tonnes", *lines]))
    command("weather", "plan.csv", "--extra", "tonnes")
    records = read_topic(broker.address, f"{prefix}.readings")
    assert all(record.key == b"site" and len(record.value) < MAX_RECORD_BYTES for record in records)
    plan = [
        tonnes for record in records for tonnes in Ahead.model_validate_json(record.value).extras["tonnes"]
    ]
    assert plan == list(range(6_000))


@pytest.mark.parametrize(
    ("arguments", "stdin", "cause"),
    [
        ("feed --speed 0", None, "--speed"),
        ("feed --meters 0", None, "from 1 to 10,000"),
        ("feed load.csv --follow", None, "synthetic fleet"),
        ("feed --sheet 2", None, "no FILE"),
        ("feed --faults spiky", None, "no fault"),
        ("feed --fetch-weather", None, "for a FILE"),
        ("weather --follow", None, "no meter has a location"),
        ("weather --follow --meter a", None, "takes no FILE"),
        ("weather --location=52.1,5.2", WEATHER, "for --follow"),
        ("weather", WEATHER, "whom it is for"),
        ("weather --meter a --region b", WEATHER, "not both"),
        ("weather --region nroth", WEATHER, "north"),
        ("weather --meter a", WEATHER.replace("temperature", "value"), "temperature"),
        ("weather --meter a", TWO_METERS, "2 meters"),
    ],
)
def test_a_mistake_is_named_before_any_broker_is_asked(arguments, stdin, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("KILOCAST_REGION", "north")
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr("kilocast.stream.kafka.publisher.Publisher", None)
    with pytest.raises(InputError, match=cause):
        CliRunner().invoke(build_app(), arguments.split(), stdin, catch_exceptions=False)
