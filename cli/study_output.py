"""What the commands that study a file share: writing what they find."""

import csv
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


def print_left_out(reasons: dict[str, str]) -> None:
    for meter, reason in reasons.items():
        print(f"left out:  {meter!r}: {reason}", file=sys.stderr)


def percent_points(value: float | None, digits: int = 2) -> str:
    return "–" if value is None else f"{value:.{digits}f}%"


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Text is guarded against running as a formula. None and NaN are left empty."""
    from kilocast.connectors.files import spreadsheet_text

    def cell(value: Any) -> Any:
        if isinstance(value, float):
            return f"{value:.10g}" if value == value else ""
        return spreadsheet_text(value) if isinstance(value, str) else value

    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        writer.writerows(map(cell, row) for row in rows)
    print(f"Wrote {path}.")
