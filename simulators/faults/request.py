"""Which faults are wanted, and where."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from kilocast.simulators.faults import effects, twins
from kilocast.simulators.faults.kinds import KINDS
from kilocast.stream.errors import InputError
from kilocast.stream.settings import Settings
from kilocast.stream.settings.values import parse_duration

_FORM = re.compile(
    r"(?P<kind>[^:@/]*)(?::(?P<meter>.+?))?(?:@(?P<at>[^@/]*))?(?:/(?P<lasts>\d[^/@]*))?", re.S
)
_REGISTER = {"cumulative": True, "unit": "kWh", "limit": {}}
_TABLES = {
    "register": (f"*{effects.REGISTER_SUFFIX}", _REGISTER),
    "coarse-register": (f"*{twins.COARSE_SUFFIX}", _REGISTER),
    "fast-samples": (f"*{twins.SAMPLES_SUFFIX}", {"unit": "kW", "limit": {}}),
}


@dataclass(frozen=True)
class Fault:
    """A fault of one of the `KINDS`. What is left as None is chosen by the seed, or by the kind.

    With `at`, in Unix seconds, it strikes once: at the first reading stamped then or later.
    """

    kind: str
    meter_id: str | None = None
    at: float | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"{self.kind!r} is no fault; use all, or some of: {', '.join(KINDS)}")


def parse_faults(text: str) -> tuple[Fault, ...]:
    """From "all", or from a list with commas of `KIND[:METER][@TIME][/DURATION]`.

    >>> parse_faults("spike, gap:office-1/60d")[1]
    Fault(kind='gap', meter_id='office-1', at=None, seconds=5184000)
    """
    faults: list[Fault] = []
    for entry in filter(None, map(str.strip, text.split(","))):
        faults += map(Fault, KINDS) if entry.lower() == "all" else [_parse(entry)]
    return tuple(faults)


def fault_settings(settings: Settings, faults: Iterable[Fault]) -> Settings:
    """`settings` with what an engine must be told to survive `faults`, such as that a register is cumulative."""
    tables = dict(_TABLES[fault.kind] for fault in faults if fault.kind in _TABLES)
    return settings.changed(meters=settings.meters | tables) if tables else settings


def _parse(entry: str) -> Fault:
    try:
        if not (parts := _FORM.fullmatch(entry)):
            raise ValueError("write KIND[:METER][@TIME][/DURATION]")
        at = None if parts["at"] is None else _unix_time(parts["at"])
        seconds = None if parts["lasts"] is None else parse_duration(parts["lasts"])
    except ValueError as error:
        raise InputError(f"cannot read the fault {entry!r}: {error}") from None
    return Fault(parts["kind"].lower(), parts["meter"], at, seconds)


def _unix_time(text: str) -> float:
    time = datetime.fromisoformat(text)
    if time.tzinfo is None:
        raise ValueError("its time needs an offset, as in 2026-01-05T10:00+01:00")
    return time.timestamp()
