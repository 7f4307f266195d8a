"""Lets several commands share a set of flags, declared once as the fields of a dataclass."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, get_type_hints


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show typer each dataclass parameter of `command` as its fields, and gather them again for the call."""
    hints = get_type_hints(command, include_extras=True)
    groups = {name: hint for name, hint in hints.items() if dataclasses.is_dataclass(hint)}
    parameters: dict[str, inspect.Parameter] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        parts = inspect.signature(hints[name], eval_str=True).parameters if name in groups else {}
        for part in parts.values() or [parameter.replace(annotation=hints[name])]:
            # Two groups may ask for the same flag, as files and settings both do for the time zone.
            parameters.setdefault(part.name, part.replace(kind=inspect.Parameter.KEYWORD_ONLY))

    @functools.wraps(command)
    def gathered(**flags: Any) -> None:
        own = {name: flags[name] for name in hints if name != "return" and name not in groups}
        for name in groups:
            own[name] = hints[name](
                **{part: flags[part] for part in inspect.signature(hints[name]).parameters}
            )
        command(**own)

    gathered.__signature__ = inspect.Signature(list(parameters.values()))  # type: ignore[attr-defined]
    gathered.__annotations__ = {name: parameter.annotation for name, parameter in parameters.items()}
    return gathered
