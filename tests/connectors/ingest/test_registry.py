"""Avro, Protobuf and JSON Schema, against a local stand-in for the registry."""

import json
import ssl
import struct
from datetime import UTC, datetime
from decimal import Decimal

import pytest

from kilocast.stream.errors import InputError, KilocastError
from kilocast.stream.kafka.reconnect import PassingError
from tests.connectors.ingest.registry import LocalRegistry, avro, record
from tests.connectors.ingest.support import UNIX, Source, reading

FIRST = record("Reading", meter="string", ts={"type": "long", "logicalType": "timestamp-millis"}, kw="double")
ROW = {"meter": "a", "ts": datetime.fromtimestamp(UNIX, UTC), "kw": 3.1}


def test_avro_schemas_change_and_refer_to_others(registry):
    amount = {"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}
    air, place = record("x.Air", temp=["null", "float"]), record("x.Place", meter_id="long", air="x.Air")
    second = record("Reading", place="x.Place", time="string", power=amount, spare=["null", "x.Air"])
    old = registry.register("raw-value", FIRST) + avro(FIRST, ROW)
    registry.register("x/air", air)
    registry.register("place", place, references={"x.Air": "x/air"})
    framing = registry.register("raw-value", second, references={"x.Place": "place", "x.Air": "x/air"})
    registry.register("x/air", record("x.Air", wind="string"))
    registry.deleted.add("place")
    whole = record(
        "Reading",
        place=record("x.Place", meter_id="long", air=air),
        time="string",
        power=amount,
        spare=["null", "x.Air"],
    )
    row = {
        "place": {"meter_id": 7, "air": {"temp": 2.5}},
        "time": "2026-01-05T10:00Z",
        "power": Decimal("3.10"),
        "spare": None,
    }
    source = Source(schema_registry=registry.url)
    for _ in range(2):
        assert source.readings(old) == [reading()]
        assert source.readings(framing + avro(whole, row)) == [reading("7", temperature=2.5)]
    assert registry.requests == 4


def test_avro_may_be_a_union_of_references_and_may_be_the_key(registry):
    body = record("Sample", ts="long", kw="double")
    registry.register("sample", body)
    value = registry.register("raw-value", ["string", "Sample"], references={"Sample": "sample"})
    key = registry.register("raw-key", '"string"') + avro("string", "a")
    value += avro(["string", body], {"ts": UNIX, "kw": 3.1})
    assert Source(schema_registry=registry.url).readings(value, key=key) == [reading()]


def test_avro_that_could_stall_or_crash_the_reader_is_rejected(registry):
    source = Source(schema_registry=registry.url)
    endless = registry.register("a", record("A", x={"type": "array", "items": "null"})) + b"\xfe" * 8 + b"\1"
    chain = registry.register("b", record("B", meter="string", ts="long", kw="int", next=["null", "B"]))
    bottomless = registry.register("c", record("C", next="C"))
    after_a_byte = registry.register("d", record("D", x="int", next="D"))
    for message in (endless, chain + b"\0\0\0\2" * 200_000, bottomless, after_a_byte + b"\0" * 1999):
        assert source.refusal(message).code == "invalid"
    assert source.readings(chain + b"\2a" + avro("long", UNIX) + b"\6\0") == [reading(value=3)]


def nested(number, data):
    return bytes([number << 3 | 2, len(data)]) + data


def test_protobuf_with_imports_nested_types_and_zeros(registry):
    air = 'syntax = "proto3"; package x; message Air { optional double temp = 1; optional double rh = 2; }'
    main = """syntax = "proto3"; package y;
        import "google/protobuf/timestamp.proto"; import "x/air.proto"; import "confluent/meta.proto";
        message Reading { string meter = 1; google.protobuf.Timestamp time = 2; double kw = 3; x.Air air = 4; }
        message Other {
          enum Kind { ELECTRICITY = 0; GAS = 1; }
          message Batch { repeated Reading rows = 1 [(confluent.field_meta).doc = "x"]; Kind kind = 2; }
        }"""
    registry.register("air", air, "PROTOBUF")
    framing = registry.register("raw-value", main, "PROTOBUF", {"x/air.proto": "air"})
    idle = nested(1, b"a") + nested(2, b"\x08\xa0\x97\xee\xca\x06")
    busy = idle + b"\x19" + struct.pack("<d", 3.1) + nested(4, b"\x09" + struct.pack("<d", 0))
    source, batch = Source(schema_registry=registry.url), framing + b"\4\2\0"
    assert source.readings(framing + b"\0" + idle) == [reading(value=0)]
    assert source.readings(framing + b"\2\0" + busy) == [reading(temperature=0)]
    assert source.readings(batch + nested(1, busy)) == [reading(temperature=0)]
    assert source.refusal(batch + nested(1, busy) + b"\x10\1").code == "not_load"
    for broken in (b"", b"\2\x7e", b"\1", b"\0\x0a\x7f"):
        assert source.refusal(framing + broken).code == "invalid"
    assert (
        "cannot be used" in source.refusal(registry.register("bad", "message {", "PROTOBUF") + b"\0").reason
    )


def test_json_schema(registry):
    registry.register("id", {"type": "string"}, "JSON")
    framing = registry.register(
        "raw-value", {"properties": {"meter_id": {"$ref": "id"}}}, "JSON", {"id": "id"}
    )
    assert Source(schema_registry=registry.url).readings(framing + json.dumps(reading()).encode()) == [
        reading()
    ]


def test_only_a_schema_that_is_surely_missing_rejects_a_message(registry):
    message, source = (
        registry.register("raw-value", FIRST) + avro(FIRST, ROW),
        Source(schema_registry=registry.url),
    )
    for registry.outage in (500, 503, 429, "drop"):
        with pytest.raises(PassingError, match="the schema registry at"):
            source.translate(message)
    registry.outage = None
    assert source.readings(message) == [reading()]
    assert source.refusal(b"\0\0\0\1\0abc").code == "missing_schema"
    assert source.refusal(message[:-1]).code == source.refusal(message + b"\0").code == "invalid"
    with pytest.raises(InputError, match="check the URL"):
        Source(schema_registry=f"{registry.url}/wrong").translate(message)


def test_tls_and_passwords(certificates):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=certificates / "client.crt")
    context.load_cert_chain(certificates / "server.crt", certificates / "server.key")
    context.verify_mode = ssl.CERT_REQUIRED
    files = {"ca": "server.crt", "cert": "client.crt", "key": "client.key"}
    tls = {f"schema_registry_{part}_file": certificates / name for part, name in files.items()}
    with LocalRegistry("me:se/cret", context) as registry:
        message = registry.register("raw-value", FIRST) + avro(FIRST, ROW)
        login = {"schema_registry_username": "me", "schema_registry_password": "se/cret"}
        assert Source(schema_registry=registry.url, **login, **tls).readings(message) == [reading()]
        inside = registry.url.replace("//", "//me:se%2Fcret@")
        assert Source(schema_registry=inside, **tls).readings(message) == [reading()]
        for url, settings, cause in (
            (inside.replace("me:", "you:"), tls, "denies access"),
            (inside, {}, "not trusted"),
            (inside.replace("%2F", "/"), tls, "must be a URL"),
        ):
            with pytest.raises(KilocastError, match=cause) as raised:
                Source(schema_registry=url, **settings).translate(message)
            assert "cret" not in str(raised.value)
