"""Tells a message's format from its first bytes, and decodes it."""

import codecs
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from decimal import Decimal
from functools import lru_cache
from typing import Any

from pydantic_core import from_json

from kilocast.connectors.ingest.formats.connect import is_envelope, with_decimals
from kilocast.connectors.ingest.formats.registry import Registry, Schema
from kilocast.connectors.ingest.message import MISSING_FIELD, shown
from kilocast.stream.errors import KilocastError
from kilocast.stream.extras import needs_extra
from kilocast.stream.records import RefusalError

MAX_MESSAGE_BYTES = 4 * 2**20
# A registry's framing: a zero byte, then the schema's id in four.
_HEADER = 5
_LONGEST_BARE_VALUE = 40
_MOST_SCHEMAS = 10_000
_ASK_AGAIN_SECONDS = 2
_PLAIN = frozenset([str, float, int, bool, type(None)])

Reader = Callable[[bytes], Any]


class Decoder:
    """Gives documents of the types that JSON has. Raises RefusalError, or what the registry raises."""

    def __init__(self, registry: Registry | None) -> None:
        self._registry = registry
        self._readers: dict[int, Reader] = {}
        self._refused: dict[int, tuple[float, str, str]] = {}

    def decode(self, data: bytes | None) -> Any:
        if not data:
            raise RefusalError("invalid", "the message is empty")
        if len(data) > MAX_MESSAGE_BYTES:
            raise RefusalError("too_large", f"it has {len(data):,} bytes; the limit is {MAX_MESSAGE_BYTES:,}")
        return self._unframed(data) if is_framed(data) else _from_text(data)

    def _unframed(self, data: bytes) -> Any:
        schema_id, body = int.from_bytes(data[1:_HEADER]), data[_HEADER:]
        if self._registry is None:
            with suppress(RefusalError):
                if body[:1] in (b"{", b"["):
                    return _from_text(body)
            reason = (
                f"it is framed for a schema registry, with the schema {schema_id}. Give --schema-registry URL"
            )
            raise RefusalError(MISSING_FIELD, reason)
        read = self._readers.get(schema_id) or self._fetch_reader(self._registry, schema_id)
        try:
            return read(body)
        except Exception as error:  # The libraries raise whatever the bytes happen to set off.
            raise RefusalError(
                "invalid", f"it does not fit its schema, {schema_id}: {_cause(error)}"
            ) from None

    def _fetch_reader(self, registry: Registry, schema_id: int) -> Reader:
        until, code, reason = self._refused.get(schema_id, (0.0, "", ""))
        if time.monotonic() < until:
            raise RefusalError(code, reason)
        if len(self._readers) + len(self._refused) > _MOST_SCHEMAS:
            self._readers, self._refused = {}, {}
        try:
            self._readers[schema_id] = _reader_for(registry.schema(schema_id), schema_id)
        except RefusalError as refusal:
            self._refused[schema_id] = time.monotonic() + _ASK_AGAIN_SECONDS, refusal.code, refusal.reason
            raise
        return self._readers[schema_id]


def is_framed(data: bytes) -> bool:
    """Ids are positive, and have 31 bits."""
    return len(data) >= _HEADER and data[0] == 0 and 0 < int.from_bytes(data[1:_HEADER]) < 2**31


def _reader_for(schema: Schema, schema_id: int) -> Reader:
    if schema.kind == "JSON":
        return _from_text
    if schema.kind == "AVRO":
        with needs_extra("avro", "reading Avro"):
            from kilocast.connectors.ingest.formats.avro import avro_reader as make
    elif schema.kind == "PROTOBUF":
        with needs_extra("protobuf", "reading Protobuf"):
            from kilocast.connectors.ingest.formats.protobuf import protobuf_reader as make
    else:
        raise RefusalError("invalid", f"the schema {schema_id} is of the unknown type {shown(schema.kind)}")
    try:
        read = make(schema)
    except (KilocastError, OSError):
        raise  # A full disk is no fault of the message.
    except Exception as error:
        raise RefusalError("invalid", f"the schema {schema_id} cannot be used: {_cause(error)}") from None
    return lambda body: _as_json(read(body))


def _cause(error: Exception) -> str:
    return shown(str(error) or type(error).__name__, 200)


def _from_text(data: bytes) -> Any:
    try:
        # Unlike orjson, this reads NaN, which costs only its field, and keeps an id of 20 digits whole.
        document = from_json(data.removeprefix(codecs.BOM_UTF8))
    except ValueError as error:
        if len(data) <= _LONGEST_BARE_VALUE and data.lstrip(b"+-. ")[:1].isdigit():
            return data.decode(errors="replace")  # Such as 3,1 or 450 W.
        raise RefusalError("invalid", f"it is not JSON, nor a number ({error})") from None
    if not is_envelope(document):
        return document
    payload = document["payload"]
    if type(payload) is str and payload[:1] in ("{", "["):
        with suppress(ValueError):
            payload = from_json(payload)
    return {"payload": with_decimals(document["schema"], payload) if b"Decimal" in data else payload}


def _as_json(value: Any) -> Any:
    kind = type(value)
    if kind is dict:
        if len(value) == 2 and type(value.get("value")) is bytes and type(value.get("scale")) is int:
            # Debezium's number with a scale of its own.
            return float(Decimal(int.from_bytes(value["value"][:64], signed=True)).scaleb(-value["scale"]))
        return {name: one if type(one) in _PLAIN else _as_json(one) for name, one in value.items()}
    if kind is list:
        return [_as_json(one) for one in value]
    if kind in _PLAIN:
        return value
    if kind is Decimal:
        return float(value)
    if kind is bytes:
        return value.decode(errors="replace")
    return _iso_text(value) if isinstance(value, date) else str(value)


@lru_cache(maxsize=4096, typed=True)
def _iso_text(stamp: date) -> str:
    """A fleet's stamps recur. Both formats give them in UTC or with no offset, so equal ones are spelt alike."""
    return stamp.isoformat()
