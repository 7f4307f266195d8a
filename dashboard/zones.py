"""Time zones, as forecasts name them."""

from datetime import UTC, tzinfo

from kilocast.connectors.files.cells.zones import zone_named
from kilocast.stream.errors import InputError


def zone_of(name: str) -> tzinfo:
    """A zone that this machine does not know is shown as UTC."""
    try:
        return zone_named(name)
    except InputError:
        return UTC
