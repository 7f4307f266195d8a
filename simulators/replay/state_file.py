"""The file in which a replay leaves its state for another to go on from."""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any

from kilocast.connectors.rows import Row
from kilocast.models.core import state
from kilocast.stream.errors import InputError


@dataclass
class SavedReplay(state.Stateful, tag="SavedReplay"):
    """The engines as they were some days before the end, and the rows since.

    The last forecasts of a file lack the weather beyond its end, and models learn from their own forecasts.
    Going over those days again, with the next file's weather in sight, gives what one unbroken run gives.
    """

    # For each key, the snapshots of its engine.
    engines: dict[bytes, dict[bytes, bytes]] = field(default_factory=dict)
    tail: list[tuple[str, str, float, dict[str, Any]]] = field(default_factory=list)
    # The time of the last row, and of the first that the engines have not seen.
    last_time: float = 0.0
    cut: float = 0.0

    def keep(self, row: Row) -> None:
        self.tail.append((row.meter_id, row.timestamp.isoformat(), row.value, row.drivers))

    def rows(self) -> list[Row]:
        rows = [
            Row(meter_id, datetime.fromisoformat(stamp), value, drivers)
            for meter_id, stamp, value, drivers in self.tail
        ]
        return sorted(rows, key=lambda row: row.timestamp)

    def write(self, path: Path) -> None:
        # Written aside first, so that a failure leaves the state that was there.
        draft = path.with_name(f"{path.name}.part")
        draft.write_bytes(state.dumps(self))
        draft.replace(path)

    @classmethod
    def read(cls, path: Path) -> "SavedReplay":
        try:
            saved = state.loads(path.read_bytes())
        except (state.StateError, OSError) as error:
            raise InputError(f"cannot resume from {path}: {getattr(error, 'strerror', error)}") from None
        if not isinstance(saved, cls):
            raise InputError(f"cannot resume from {path}: it was not written by --save-state")
        return saved
