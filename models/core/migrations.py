"""Declarations of how a saved class has changed. A class lists them, oldest first, as its `migrations`.

>>> from kilocast.models.core.state import Stateful
>>> class Counter(Stateful):
...     migrations = (Renamed("n", to="count"), Added("largest", lambda counter: counter.count))

They run when older state is read, before the object's `restored`. A subclass gets those of its bases too.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Attributes = dict[str, Any]


class Migration:
    def rewrite(self, saved: Attributes) -> Attributes:
        """Change the saved attributes, before they are set."""
        return saved

    def complete(self, owner: Any, version: int) -> None:
        """Change the object, once it has the attributes that were saved in the format `version`."""


@dataclass(frozen=True)
class Renamed(Migration):
    name: str
    to: str

    def rewrite(self, saved: Attributes) -> Attributes:
        return {self.to if name == self.name else name: value for name, value in saved.items()}


@dataclass(frozen=True)
class Dropped(Migration):
    name: str

    def rewrite(self, saved: Attributes) -> Attributes:
        return {name: value for name, value in saved.items() if name != self.name}


@dataclass(frozen=True)
class Added(Migration):
    """`make` takes the object, and gives the attribute for state that lacks it."""

    name: str
    make: Callable[[Any], Any]

    def complete(self, owner: Any, version: int) -> None:
        if not hasattr(owner, self.name):
            object.__setattr__(owner, self.name, self.make(owner))


@dataclass(frozen=True)
class Converted(Migration):
    """An attribute whose size or meaning is another `since` a format. `make` takes the object, and gives it anew."""

    name: str
    make: Callable[[Any], Any]
    since: int

    def complete(self, owner: Any, version: int) -> None:
        if version < self.since and hasattr(owner, self.name):
            object.__setattr__(owner, self.name, self.make(owner))
