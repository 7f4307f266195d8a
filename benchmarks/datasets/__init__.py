"""Where the benchmarks find public data. `python -m benchmarks.datasets` downloads it."""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path

FOLDER = Path(__file__).resolve().parent.parent / "data"


def add_folder_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data", type=Path, default=FOLDER, help="the sets' folder; default: benchmarks/data"
    )


def path_of(folder: Path, name: str) -> Path:
    return folder / f"{name}.csv.gz"


def present(folder: Path, names: Iterable[str]) -> list[str]:
    """Those of the sets that are in `folder`. It says which are missing."""
    names = list(names)
    missing = [name for name in names if not path_of(folder, name).exists()]
    if missing:
        print(f"Left out, as missing from {folder}: {', '.join(dict.fromkeys(missing))}", file=sys.stderr)
    return [name for name in names if name not in missing]


def required(folder: Path, names: Iterable[str]) -> list[str]:
    """Like `present`, but stops if none is there."""
    if found := present(folder, names):
        return found
    raise SystemExit(
        "there is no set to run on; get some with `python -m benchmarks.datasets`, or give --data"
    )
