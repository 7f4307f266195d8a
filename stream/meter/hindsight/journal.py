"""A copy of a pipeline, and the readings that it has taken since."""

from collections.abc import Iterator
from typing import Any, TypeVar

import numpy as np
import orjson

from kilocast.models.core.attributes import attributes
from kilocast.models.core.calendar import Calendar
from kilocast.models.core.state import Stateful
from kilocast.models.groups.allocated import Allocation
from kilocast.models.groups.related import RelatedNetwork
from kilocast.stream.meter.intake.sample import Step
from kilocast.stream.meter.pipeline import Pipeline

Part = TypeVar("Part")

# A calendar never changes, and a group's network is not one member's to turn back.
_SHARED = (Calendar, Allocation, RelatedNetwork)
_PLAIN = frozenset({type(None), bool, int, float, str, bytes})


class Journal(Stateful, tag="Journal"):
    def __init__(self, checkpoint: Pipeline | None) -> None:
        """The `checkpoint` is never changed, so journals may share one. None stands for a meter's beginning."""
        self.checkpoint = checkpoint
        # By index. As JSON they take a third of the memory, and a snapshot need not look into them.
        self._steps: dict[int, bytes] = {}

    def __len__(self) -> int:
        return len(self._steps)

    def covers(self, index: int) -> bool:
        return self.checkpoint is None or index > self.checkpoint.timeline.index

    def add(self, step: Step) -> None:
        # Copied, since what orjson gives has kilobytes of spare room behind it.
        self._steps[step.index] = bytes(memoryview(orjson.dumps(step[1:])))

    def value_at(self, index: int) -> float | None:
        value: float | None = orjson.loads(self._steps[index])[0] if index in self._steps else None
        return value

    def steps(self) -> Iterator[Step]:
        return (Step(index, *orjson.loads(self._steps[index])) for index in sorted(self._steps))

    def drop_before(self, index: int) -> None:
        self._steps = {kept: step for kept, step in self._steps.items() if kept >= index}

    def twin(self) -> "Journal":
        twin = Journal(self.checkpoint)
        twin._steps = dict(self._steps)
        return twin


def copy_of(original: Part) -> Part:
    """What saving and restoring would give, several times quicker."""
    copy: Part = _copy(original, {})
    return copy


def _copy(value: Any, copies: dict[int, Any]) -> Any:
    kind = type(value)
    if kind in _PLAIN:
        return value
    if kind is np.ndarray:
        return value.copy()
    if kind in (list, tuple):
        return kind([_copy(item, copies) for item in value])
    if kind is dict:
        return {key: _copy(item, copies) for key, item in value.items()}
    if kind is Journal:
        return value.twin()
    if not isinstance(value, Stateful) or isinstance(value, _SHARED):
        return value
    if id(value) not in copies:
        twin = copies[id(value)] = object.__new__(kind)
        for name, item in attributes(value).items():
            if name not in value.transient:
                object.__setattr__(twin, name, _copy(item, copies))
        twin.restored()
    return copies[id(value)]
