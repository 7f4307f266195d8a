"""Moved to `kilocast.connectors.meters_file`."""

from kilocast.connectors.meters_file import load_fleet_settings

__all__ = ["load_fleet_settings"]
