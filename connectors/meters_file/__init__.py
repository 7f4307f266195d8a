"""A fleet's settings from a spreadsheet."""

from kilocast.connectors.meters_file.reader import load_fleet_settings

__all__ = ["load_fleet_settings"]
