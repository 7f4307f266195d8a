"""What a change of settings costs a meter that has learnt under the old ones."""

from typing import NamedTuple

from kilocast.stream.settings import MeterSettings

# A register's totals and an interval's load have nothing in common.
_VOIDS_THE_HISTORY = ("cumulative",)
_VOIDS_THE_MODEL = ("model", "model_options", "step", "stamp")


class Cost(NamedTuple):
    """The names of the changed settings that make a meter start `afresh`, or `relearn` from its last weeks."""

    afresh: tuple[str, ...]
    relearn: tuple[str, ...]

    def __bool__(self) -> bool:
        return bool(self.afresh or self.relearn)


def cost_of_change(old: MeterSettings, new: MeterSettings) -> Cost:
    def changed(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(name for name in names if getattr(old, name) != getattr(new, name))

    return Cost(changed(_VOIDS_THE_HISTORY), changed(_VOIDS_THE_MODEL))
