"""Libraries that few users need, and that therefore come as extras."""

from collections.abc import Iterator
from contextlib import contextmanager

from kilocast.stream.errors import InputError


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Wrap the import of an extra's library, so that a missing one is named."""
    try:
        yield
    except ImportError as error:
        raise InputError(
            f'{purpose} needs the extra kilocast[{extra}]; in a clone, run: pip install ".[{extra}]"'
        ) from error
