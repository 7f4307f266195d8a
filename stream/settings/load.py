"""Reads the settings from the file, the environment and the flags."""

import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

from pydantic import SecretStr

from kilocast.stream.byte_order_marks import marked_encoding
from kilocast.stream.errors import InputError
from kilocast.stream.settings.deployment import Settings, layered, validated

DEFAULT_FILE = Path("kilocast.toml")
_PREFIX = "KILOCAST_"
_FILE_VARIABLE = "KILOCAST_CONFIG"
_LARGEST_FILE = 16 * 2**20


def load_settings(path: Path | str | None = None, **flags: Any) -> Settings:
    """Flags win over `KILOCAST_*` variables, which win over the file. A flag that is None was not given."""
    return validated(given_settings(path, **flags))


def given_settings(path: Path | str | None = None, **flags: Any) -> dict[str, Any]:
    """What the file, the variables and the flags say together, not yet checked."""
    file = settings_file(path)
    written = _with_meters_file_in(file.parent, _read_file(file)) if file else {}
    given = {name: value for name, value in flags.items() if value is not None}
    return layered(
        written, *(_with_meters_file_in(Path(), one) for one in (_read_variables(os.environ), given))
    )


def _with_meters_file_in(folder: Path, given: dict[str, Any]) -> dict[str, Any]:
    path = given.get("meters_file")
    return (
        given | {"meters_file": folder / Path(path).expanduser()} if isinstance(path, str | Path) else given
    )


def settings_file(path: Path | str | None = None) -> Path | None:
    """The file that `load_settings` reads, if there is one."""
    path = path or os.environ.get(_FILE_VARIABLE) or (DEFAULT_FILE if DEFAULT_FILE.exists() else None)
    return Path(path) if path else None


def _read_file(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"cannot read the settings file {path}: {error.strerror}") from None
    if len(data) > _LARGEST_FILE:
        raise InputError(f"{path} is over 16 MiB, too large for a settings file")
    try:
        return tomllib.loads(_decode(data, path).replace("\r\n", "\n").replace("\r", "\n"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _decode(data: bytes, path: Path) -> str:
    try:
        text = data.decode(marked_encoding(data) or "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        # A code page cannot be told from a few letters, and a wrong guess would make a pattern match nothing.
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: the text is not UTF-8; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{path} looks like UTF-16 without a byte-order mark; save the file as UTF-8")
    return text


def _read_variables(environment: Mapping[str, str]) -> dict[str, Any]:
    given = {}
    for variable, text in environment.items():
        if variable.startswith(_PREFIX) and variable != _FILE_VARIABLE:
            name = variable.removeprefix(_PREFIX).lower()
            if name not in Settings.model_fields:
                raise InputError(f"the variable {variable} is no setting; unset it or mend its name")
            if text:
                given[name] = text if _is_secret(name) else _structured(variable, text)
    return given


def _is_secret(name: str) -> bool:
    return SecretStr in get_args(Settings.model_fields[name].annotation)


def _structured(variable: str, text: str) -> Any:
    """Lists and tables are written as JSON. An IPv6 address begins with a bracket too, but doesn't end with one."""
    if (text[0], text[-1]) not in (("[", "]"), ("{", "}")):
        return text
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"the variable {variable} is not valid JSON: {error}") from None
