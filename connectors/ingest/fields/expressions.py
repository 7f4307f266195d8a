"""The JMESPath expressions of --meter-field, --time-field and --value-field."""

from typing import Any

import jmespath
from jmespath.visitor import TreeInterpreter

from kilocast.connectors.ingest.fields.field import Path
from kilocast.stream.errors import InputError

# Where their results are put among a row's fields.
METER_FLAG: Path = ("--meter-field",)
TIME_FLAG: Path = ("--time-field",)
VALUE_FLAG: Path = ("--value-field",)


class Expression:
    def __init__(self, path: Path, text: str) -> None:
        self.path, self.text = path, text
        try:
            self._tree = jmespath.compile(text).parsed
        except jmespath.exceptions.JMESPathError as error:
            problem = str(error).splitlines()[0].removesuffix(", for expression:").rstrip(":")
            raise InputError(
                f"{path[0]} {text!r} is not JMESPath ({problem}). "
                """Put a name that has dots, dashes or spaces in double quotes, as in '"1.8.0"'"""
            ) from None
        # The library's `search` makes a new one each time, which costs more than the search.
        self._visit = TreeInterpreter().visit
        steps = self._tree["children"] if self._tree["type"] == "subexpression" else [self._tree]
        if all(step["type"] == "field" for step in steps):
            keys = tuple(step["value"] for step in steps)
            self._visit = lambda _, scope: found_at(scope, keys)

    def search(self, scopes: list[Any]) -> Any:
        """The first thing that it finds in one of `scopes`. A list of one is that one."""
        for scope in scopes:
            try:
                found = self._visit(self._tree, scope)
            except (jmespath.exceptions.UnknownFunctionError, jmespath.exceptions.ArityError) as error:
                raise InputError(f"{self.path[0]} {self.text!r}: {error}") from None
            except (ValueError, TypeError, ArithmeticError):
                continue  # Such as the sum of a field that this message lacks.
            while type(found) is list and len(found) < 2:
                found = found[0] if found else None
            if found is not None:
                return found
        return None


def found_at(node: Any, keys: Path) -> Any:
    for key in keys:
        node = node.get(key) if type(node) is dict else None
    return node
