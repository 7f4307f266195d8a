"""The meters' own settings from `meters_file`, and where in that file each stands."""

from dataclasses import dataclass, field
from typing import Any

from kilocast.stream.errors import InputError


@dataclass(frozen=True)
class MeterRows:
    path: str = ""
    settings: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By meter id, as they would be written in its table. An id is never a pattern."""
    lines: dict[str, int] = field(default_factory=dict)
    titles: dict[str, str] = field(default_factory=dict)
    """The title of each setting's column."""

    def error(self, meter_id: str, setting: str, problem: str) -> InputError:
        return InputError(
            f"{self.path}, row {self.lines[meter_id]}, column {self.titles[setting]!r}: {problem}"
        )
