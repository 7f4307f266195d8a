"""JSON Lines: one object to a line, such as the messages of the readings topic."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import orjson

from kilocast.connectors.files.formats.source import Source
from kilocast.connectors.files.formats.table import Line, Table, cell_text
from kilocast.connectors.files.formats.text import text_lines
from kilocast.stream.errors import InputError

_MOST_KEYS = 2000


def json_table(source: Source, encoding: str) -> Table:
    keys: dict[str, None] = {}
    for _, fields in _objects(source, encoding):
        keys |= dict.fromkeys(fields or ())
        if len(keys) > _MOST_KEYS:
            raise InputError(f"its objects have over {_MOST_KEYS:,} different keys")
    if not keys:
        raise InputError(
            "it looks like JSON, but no line is a whole object. `jq -c '.[]'` makes JSON Lines of a list"
        )
    return Table(partial(_lines, source, encoding, list(keys)), "JSON Lines", titled=True)


def _lines(source: Source, encoding: str, keys: list[str]) -> Iterator[Line]:
    yield 0, keys
    for number, fields in _objects(source, encoding):
        yield number, ["not JSON"] if fields is None else [cell_text(fields.get(key)) for key in keys]


def _objects(source: Source, encoding: str) -> Iterator[tuple[int, dict[str, Any] | None]]:
    for number, line in enumerate(text_lines(source, encoding), 1):
        if text := line.strip().removesuffix(","):
            try:
                value = orjson.loads(text)
            except orjson.JSONDecodeError:
                value = _with_python_constants(text)
            yield number, flattened(value) if isinstance(value, dict) else None


def _with_python_constants(text: str) -> object:
    """Python's own writer puts NaN for a missing number, which strict JSON lacks."""
    try:
        return orjson.loads(text.replace(": NaN", ": null").replace(":NaN", ":null"))
    except orjson.JSONDecodeError:
        return None


def flattened(fields: dict[str, Any]) -> dict[str, Any]:
    """Bring the fields of inner objects up one level, as `extras.planned_output`."""
    flat: dict[str, Any] = {}
    for key, value in fields.items():
        if isinstance(value, dict):
            flat |= {
                f"{key}.{inner}": item for inner, item in value.items() if not isinstance(item, dict | list)
            }
        elif not isinstance(value, list):
            flat[key] = value
    return flat
