"""Checks the files that a command will write, before it does minutes of work."""

from pathlib import Path

from kilocast.stream.errors import InputError


def check_outputs(source: Path, *targets: Path | None) -> None:
    paths = [target for target in targets if target is not None]
    for path in paths:
        if path.is_dir() or not path.parent.is_dir():
            raise InputError(
                f"cannot write {path}: {'it is a folder' if path.is_dir() else 'its folder does not exist'}"
            )
    if len({path.resolve() for path in (source, *paths)}) <= len(paths):
        raise InputError("each output needs a file of its own, other than the input")
