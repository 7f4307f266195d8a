"""What is made of the messages that people have, and where ingest must ask instead."""

import json
from datetime import UTC, datetime

import pytest

from kilocast.connectors.ingest.first_look import check_understood
from kilocast.stream.errors import InputError
from tests.connectors.ingest.support import ARRIVED, TEN, UNIX, Source, reading

TWO = [reading(), reading(value=3.3, time="2026-01-05T10:15:00Z")]
DECIMAL = {"field": "kwh", "name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": "3"}}
DEBEZIUM = {
    "before": {"id": 7, "meter": "a", "read_at": 1, "kwh": 9},
    "after": {"id": 7, "meter": "a", "read_at": UNIX * 10**6, "kwh": "DBw=", "created_at": UNIX + 60},
    "source": {"ts_ms": 1000 * UNIX + 5, "name": "db"},
    "op": "u",
    "ts_ms": 1000 * UNIX + 9,
}
ROW = {"meter": "a", "ts": UNIX}
SHAPES = {
    "camel case": ('{"meterId": 1042, "ts": 1767607200000, "kwh": "0.412"}', [reading("1042", 0.412)]),
    "Connect": (
        '{"schema": {"type": "struct"}, "payload": {"meter": "a", "time": "2026-01-05 10:00:00+00", "value": 3.1}}',
        [reading()],
    ),
    "Telegraf": (
        '{"name": "power", "tags": {"device": "a"}, "fields": {"kw": 3.1}, "timestamp": 1767607200}',
        [reading()],
    ),
    "a list with Java's time": (
        '[{"meter_id": "a", "kind": "electricity", "time": "2026-01-05T10:00:00+01:00[Europe/Berlin]", '
        '"value": 3.1, "temperature": "n/a"}]',
        [reading(time="2026-01-05T10:00:00+01:00")],
    ),
    "a list within": (
        '{"device": "a", "readings": [{"t": "2026-01-05T10:00:00Z", "v": 3.1}, '
        '{"t": "2026-01-05T10:15:00Z", "v": 3.3}]}',
        TWO,
    ),
    "JSON Schema's framing": (b"\0\0\0\0\7" + json.dumps(reading()).encode(), [reading()]),
    "our own": (
        own := reading(
            temperature=-3.0, weather_type="rain", holiday=True, extras={"plan": 2.0}, history=True
        ),
        [own],
    ),
    "Telegraf's batch": (
        {
            "metrics": [
                {
                    "name": "power",
                    "tags": {"device": "a", "host": "h"},
                    "fields": {"kw": kw},
                    "timestamp": time,
                }
                for time, kw in ((UNIX, 3.1), (UNIX + 900, 3.3))
            ]
        },
        TWO,
    ),
    "Debezium": (
        {"schema": {"fields": [{"field": "after", "fields": [DECIMAL]}]}, "payload": DEBEZIUM},
        [reading()],
    ),
    "a string in Connect's envelope": ({"schema": None, "payload": json.dumps(reading())}, [reading()]),
    "Home Assistant": (
        {
            "entity_id": "a",
            "state": "3.1",
            "attributes": {"unit_of_measurement": "kW", "device_class": "power", "friendly_name": "A"},
            "last_changed": "2026-01-05T09:00:00+00:00",
            "last_updated": "2026-01-05T10:00:00+00:00",
            "context": {"id": "01J"},
        },
        [reading()],
    ),
    "The Things Stack": (
        {
            "end_device_ids": {"device_id": "a", "dev_eui": "70B3"},
            "received_at": TEN,
            "uplink_message": {
                "f_cnt": 4,
                "decoded_payload": {"activePower": 3.1, "battery": 3.6},
                "rx_metadata": [{"rssi": -90, "time": TEN, "timestamp": 2463457000}],
            },
        },
        [reading()],
    ),
    "ChirpStack": (
        {
            "time": TEN,
            "deviceInfo": {"deviceName": "x", "devEui": "a"},
            "txInfo": {"power": 14},
            "object": {"kw": 3.1},
        },
        [reading()],
    ),
    "CloudEvents": (
        {"specversion": "1.0", "id": "e-1", "subject": "a", "time": TEN, "data": {"power": 3.1}},
        [reading()],
    ),
    "a Shelly's notification": (
        {"src": "a", "method": "NotifyStatus", "params": {"ts": UNIX, "switch:0": {"id": 0, "apower": 3.1}}},
        [reading()],
    ),
    "Avro's JSON": ({"meter": {"string": "a"}, "ts": {"long": UNIX}, "kw": {"double": 3.1}}, [reading()]),
    "objects for fields": (
        {
            "meter": {"id": "a", "name": "Hall"},
            "time": {"seconds": UNIX, "nanos": 0},
            "power": {"value": 3.1, "unit": "kW"},
            "voltage": {"value": 230, "unit": "V"},
            "temperature": {"value": 50, "unit": "F"},
        },
        [reading(temperature=10)],
    ),
    "pairs": ({"meter": "a", "data": [[UNIX, 3.1], [UNIX + 900, 3.3]]}, TWO),
    "columns": ({"meter": "a", "timestamps": [UNIX, UNIX + 900], "values": [3.1, 3.3]}, TWO),
    "lists in lists": (
        {
            "sent": UNIX + 999,
            "meters": [{"id": "a", "readings": [{"ts": UNIX, "kw": 3.1}, {"ts": UNIX + 900, "kw": 3.3}]}],
        },
        TWO,
    ),
    "names and values": (
        ROW | {"measurements": [{"name": "voltage", "value": 230}, {"name": "active_power", "value": 3.1}]},
        [reading()],
    ),
    "a total beside its phases": (
        ROW | {"power": 3.1, "phases": [{"power": 1}, {"power": 2.1}]},
        [reading()],
    ),
    "power beside a register": (
        ROW | {"currentPower": 3.1, "total_kwh": 812, "current": 4, "v": 230},
        [reading()],
    ),
    "a message's own id": (
        {"id": "e-1", "device_id": "a", "site": None, "ts": UNIX, "W": 3.1} | {"meter": "a"},
        [reading()],
    ),
    "a start and an end": ({"mpan": "a", "start": TEN, "end": UNIX + 1800, "consumption": 3.1}, [reading()]),
    "a date and a time": (
        {"meter": "a", "date": "2026-01-05", "time": "10:00 UTC", "load": 3.1},
        [reading()],
    ),
    "German": ({"Zählernummer": "a", "Zeitstempel_UTC": "05.01.2026 10:00", "Verbrauch": "3,1"}, [reading()]),
    "an id of 24 digits": (ROW | {"meter": 10**23 + 1, "kw": "3.1 kW"}, [reading(str(10**23 + 1))]),
    "a byte-order mark and NaN": (
        '\ufeff{"meter": "a", "ts": 1767607200, "kw": 3.1, "temp": NaN}',
        [reading()],
    ),
    "weather": (
        ROW
        | {
            "kw": 3.1,
            "cpu_temp": 60,
            "weather": {"temp_f": 41, "rh": "80%", "wind_speed_kmh": 36, "ghi": 420},
        }
        | {"cloudCover": 5, "kvar": 1.5},
        [
            reading(
                temperature=5, humidity=80, wind_speed=10, irradiance=420, cloud_cover=5, reactive_power=1.5
            )
        ],
    ),
    "sunshine as a sum": (ROW | {"kw": 3.1, "radiation_J/cm2": 40}, [reading()]),
}


@pytest.mark.parametrize(("message", "expected"), SHAPES.values(), ids=SHAPES)
def test_shapes_need_no_flag(message, expected):
    assert Source().readings(message) == expected


def test_the_shapes_can_share_a_topic():
    source = Source()
    for message, expected in list(SHAPES.values())[:7] * 2:
        assert source.readings(message) == expected


TASMOTA = {
    "Time": "2026-01-05T11:00:00",
    "ENERGY": {
        "TotalStartTime": "2025-01-01T00:00:00",
        "Total": 812.5,
        "Today": 2,
        "Power": 3.1,
        "Voltage": 230,
    },
}
SHELLY = {"id": 0, "apower": 3.1, "aenergy": {"total": 9, "by_minute": [1, 2, 3]}, "temperature": {"tC": 41}}


@pytest.mark.parametrize(
    ("mqtt", "topic", "payload"),
    [
        ("site/+/power", "site/a/power", "3.1"),
        ("site/+/power", "site/a/power", " +3,1 kW\n"),
        ("site/+/power", "site/a/power", {"value": 3.1}),
        ("site/a/power", "site/a/power", "3.1"),
        ("site/+/+", "site/a/power", "3.1"),
        ("site/#", "site/a/power", "3.1"),
        ("#", "site/a/power", "3.1"),
        ("power/+", "power/a", "3.1"),
        ("site/+/power", "site/b/power", {"meter": "a", "kw": 3.1}),
        ("site/+/power", "site/a/power", {"id": "a", "kw": 3.1}),
        ("shellies/+/emeter/0/power", "shellies/a/emeter/0/power", "3.1"),
        ("+/status/switch:0", "a/status/switch:0", SHELLY),
        ("zigbee2mqtt/#", "zigbee2mqtt/a", {"power": 3.1, "energy": 9, "state": "ON", "linkquality": 90}),
    ],
)
def test_mqtt_gives_the_id_and_the_time(mqtt, topic, payload):
    assert Source(mqtt).readings(payload, topic=topic) == [reading(time=ARRIVED)]


def test_a_meters_settings_choose_between_its_power_and_its_register():
    def read(**settings):
        return Source("tele/#", timezone="Europe/Berlin", **settings).readings(TASMOTA, topic="tele/a/SENSOR")

    time = "2026-01-05T11:00:00+01:00"
    assert read() == [reading(time=time)]
    assert read(cumulative=True) == [reading(value=812.5, time=time)]
    assert read(meters={"a": {"unit": "kW"}}) == [reading(value=0.0031, time=time)]
    assert Source(unit="kWh").readings(ROW | {"kw": 12.4, "kwh": 3.1}) == [reading()]


@pytest.mark.parametrize(
    "key", [b"a", b'"a"', b'{"meter": "a", "v": 2}', b'{"schema": {}, "payload": {"pk": "a"}}']
)
def test_the_key_gives_the_id(key):
    assert Source().readings({"ts": UNIX, "kw": 3.1}, key=key) == [reading()]


def test_a_member_of_a_group_is_keyed_by_the_group():
    source = Source(groups={"street": {"members": ["a", "b"]}})
    assert [source.translate(reading(meter)).readings[0].key for meter in "ac"] == [b"street", b"c"]


@pytest.mark.parametrize(
    "time",
    [
        *(UNIX * 10**power for power in (0, 3, 6, 9)),
        *(float(UNIX), str(1000 * UNIX), "1.7676072e9", "2026-01-05T05:00:00-0500", "20260105T100000Z"),
        *(
            "2026-01-05T10:00:00.000000000Z",
            "Mon, 05 Jan 2026 10:00:00 GMT",
            "2026-01-05T11:00[Europe/Berlin]",
        ),
        *("2026-01-05 19:00", 202601051900, "20260105190000", "2026/01/05 7:00 PM"),
    ],
)
def test_spellings_of_a_time(time):
    (found,) = Source(ingest_timezone="Asia/Tokyo").readings({"meter": "a", "time": time, "kw": 1})
    assert datetime.fromisoformat(found["timestamp"]).timestamp() == UNIX


def test_the_hour_that_comes_twice_is_told_by_the_arrival_or_else_by_the_order():
    source, one = Source(timezone="Europe/Berlin"), datetime(2026, 10, 25, 1, tzinfo=UTC).timestamp()

    def offset(meter, clock, arrival):
        message = {"meter": meter, "time": f"2026-10-25 {clock}", "kw": 1}
        return source.readings(message, arrival=arrival)[0]["timestamp"][-5:]

    assert [offset("live", "02:30", one + seconds) for seconds in (1801, -1799)] == ["01:00", "02:00"]
    backlog = [offset("old", clock, one + 10**6) for clock in ("02:00", "02:30", "02:00", "02:30")]
    assert backlog == ["02:00", "02:00", "01:00", "01:00"]
    assert source.refusal({"meter": "a", "time": "2026-03-29 02:30", "kw": 1}).code == "bad_timestamp"


PHASES = ROW | {"phases": [{"power": 1}, {"power": 2.1}]}
DOUBTS = [
    (ROW | {"kw": 3.1, "kwh": 1}, "--value-field", {"value_field": "kw"}),
    (ROW | {"import": 3.1, "export": 1}, "--value-field", {"value_field": "import"}),
    (ROW | {"x": 3.1}, "--value-field", {"value_field": "x"}),
    (ROW | {"v": 230, "i": 2, "1.7.0": 3.1}, "--value-field", {"value_field": '"1.7.0"'}),
    (PHASES, "--value-field", {"value_field": "sum(phases[].power)"}),
    (ROW | {"start": None, "values": [3.1, 3.3]}, "--value-field", {"value_field": "values[0]"}),
    (
        {"meter": "a", "in": [{"t": UNIX, "v": 3.1}], "out": [{"t": UNIX, "v": 1}]},
        "--value-field",
        {"value_field": "in[].v"},
    ),
    ({"site": "s", "device": "a", "ts": UNIX, "kw": 3.1}, "--meter-field", {"meter_field": "device"}),
    ({"ts": UNIX, "kw": 3.1}, "--meter-field", {"meter_field": "'a'"}),
    (
        {"op": "c", "after": {"id": 7, "who": "a", "ts": UNIX, "kw": 3.1}},
        "--meter-field",
        {"meter_field": "who"},
    ),
    (ROW | {"time": UNIX + 5, "kw": 3.1}, "--time-field", {"time_field": "ts"}),
    ({"meter": "a", "installed": TEN, "kw": 3.1}, "--time-field", {"time_field": "installed"}),
    ({"meter": "a", "ts": 86_400, "x": UNIX, "kw": 3.1}, "--time-field", {"time_field": "x"}),
    ({"meter": "a", "date": "2026-01-05", "hour": 10, "kw": 3.1}, "--time-field", None),
    ({"meter": "a", "time": "2026-01-05 10:00", "kw": 3.1}, "--timezone", {"timezone": "UTC"}),
    ({"meter": "a", "time": "01/05/2026 10:00 UTC", "kw": 3.1}, "--dates", {"ingest_dates": "mdy"}),
    (ROW | {"kw": "3,100"}, "--decimal", {"ingest_decimal": "comma"}),
    (b"\0\0\0\0\7\2a", "--schema-registry", None),
]


@pytest.mark.parametrize(("message", "flag", "cure"), DOUBTS)
def test_doubt_stops_and_names_the_flag_that_ends_it(message, flag, cure):
    with pytest.raises(InputError, match=flag):
        check_understood([Source().translate(message)])
    assert cure is None or Source(**cure).readings(message) == [reading()]


def test_doubt_shows_the_fields_as_they_can_be_pasted():
    message = {"dev": "a", "rows": [{"t": UNIX, "a-b": 1, "kw": 2, "kwh": 3}]}
    assert Source().refusal(message).reason.endswith('dev, rows[*].t, rows[*]."a-b", rows[*].kw, rows[*].kwh')
    assert Source(value_field='rows[*]."a-b"').readings(message) == [reading(value=1)]


def test_a_bare_id_that_differs_from_the_key_or_the_topic_is_doubt():
    message = {"id": "e-1", "ts": UNIX, "kw": 3.1}
    assert "--meter-key" in Source().refusal(message, key=b"a").reason
    assert Source(meter_key=True).readings(message, key=b"a") == [reading()]
    assert "--meter-level" in Source("site/+").refusal(message, topic="site/a").reason
    assert "2 is 'a'" in Source("x/+/+/power").refusal("3.1", topic="x/a/0/power").reason
    found = Source("x/+/+/power", meter_level="2,3").readings("3.1", topic="x/a/0/power")
    assert found == [reading("a/0", time=ARRIVED)]


LISTED = {
    "schema": {},
    "payload": {"who": "a", "r": [{"x": UNIX, "y": 3.1, "z": 1}, {"x": UNIX + 900, "y": 3.3, "z": 0}]},
}


@pytest.mark.parametrize("prefix", ["", "r[].", "r[*].", "payload.r[]."])
def test_a_path_may_start_at_the_envelope_the_message_or_the_entry(prefix):
    source = Source(meter_field="who", time_field=f"{prefix}x", value_field=f"{prefix}y")
    assert source.readings(LISTED) == TWO


@pytest.mark.parametrize("path", ["r[?z == `0`].y", "r[1].y", "r[?z == `0`].y | [0]"])
def test_an_entry_that_a_path_picks_keeps_its_own_time(path):
    assert Source(meter_field="who", time_field="x", value_field=path).readings(LISTED) == TWO[1:]


def test_a_bad_path_is_named():
    with pytest.raises(InputError, match=r"--value-field .* is not JMESPath"):
        Source(value_field="1.8.0")
    with pytest.raises(InputError, match="Unknown function"):
        Source(value_field="total(x)").translate({"x": 1})


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ({"power": 3, "total": 812}, {"total": 813}),
        ({"kw": 3, "kwh": None}, {"kw": None, "kwh": 1}),
        ({"kw": 3, "hvac_kw": 1}, {"kw": "broken", "hvac_kw": 1}),
        ({"power": 3}, {"energy": 812}),
        ({"kw": 3}, {"w": 3000}),
        ({"kw": 3, "ts": UNIX}, {"kw": 3}),
        ({"kw": 3, "ts": UNIX, "received": UNIX}, {"kw": 3, "received": UNIX}),
        ({"name": "power", "value": 3}, {"name": "starts", "value": 9}),
        ({"kwh": 3, "direction": "import"}, {"kwh": 1, "direction": "export"}),
        ({"kwh": 3, "kind": "electricity"}, {"kwh": 1, "kind": "gas"}),
        ({"value": 3, "unit": "kW"}, {"value": 230, "unit": "V"}),
    ],
)
def test_nothing_else_passes_for_a_meters_load_or_time(first, then):
    source = Source()
    assert source.readings({"meter": "a"} | first)[0]["value"] == 3
    assert source.refusal({"meter": "a"} | then)
    assert source.readings({"meter": "a"} | first)


def test_on_a_topic_a_message_that_lacks_the_time_of_its_like_is_broken():
    kafka, mqtt = Source(), Source("raw")
    assert kafka.readings(ROW | {"kw": 1}) == mqtt.readings(ROW | {"kw": 1})
    assert "it lacks ts" in kafka.refusal({"meter": "b", "kw": 1}).reason
    assert mqtt.readings({"meter": "b", "kw": 1}) == [reading("b", 1, ARRIVED)]


def test_a_tree_of_topics_gives_only_the_load():
    source = Source("site/#", unit="W")
    assert source.readings("3.1", topic="site/a/power")
    others = {"voltage": "230", "energy": "812", "status": "online", "temperature": "20"}
    assert all(source.refusal(value, topic=f"site/a/{level}") for level, value in others.items())


def test_a_bad_entry_costs_only_itself():
    _, readings, refusal = Source().translate([reading(), reading(value="n/a"), reading(time="soon")])
    assert [json.loads(one.value) for one in readings] == [reading()]
    assert refusal.reason.startswith("2 of its 3 entries gave no reading: [*].value holds 'n/a'")


@pytest.mark.parametrize(
    ("message", "code"),
    [
        (b"", "invalid"),
        (b"\xff\xfe", "invalid"),
        (b"[" * 5000, "invalid"),
        (reading(value=1e19), "invalid"),
        (reading(meter="x" * 201), "invalid"),
        (reading(meter=1.5), "invalid"),
        ({"status": "online"}, "not_load"),
        ({"op": "d", "before": ROW | {"kw": 1}, "after": None}, "not_load"),
        (b" " * 2**22 + b"1", "too_large"),
        ({f"f{number}": 1 for number in range(1001)}, "too_large"),
        ([0] * 20_001, "too_large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_junk_is_rejected_and_is_no_doubt(message, code):
    translation = Source().translate(message)
    assert translation.refusal.code == code
    check_understood([translation])


def test_the_first_look_weighs_the_messages():
    source = Source()
    good, lacking, doubtful, junk = map(
        source.translate, (reading(), {"x": 1}, ROW | {"kw": 1, "kwh": 1}, "a,b")
    )
    check_understood([lacking] * 9 + [junk] * 200 + [doubtful, good, good])
    for sample in ([good, doubtful], [lacking], [junk] * 100):
        with pytest.raises(InputError, match="cannot understand"):
            check_understood(sample)


def test_it_says_once_how_it_reads_and_which_settings_the_workers_need():
    source = Source()
    for meter in "abc":
        source.readings({"meter": meter, "interval_end": UNIX, "kwh": 1, "temp": 3})
    assert (
        source.notes[0]
        == "id from meter, time from interval_end, value from kwh (kWh), temperature from temp"
    )
    assert [note.partition("set ")[2][:13] for note in source.notes[1:]] == ['unit = "kWh",', 'stamp = "end"']
