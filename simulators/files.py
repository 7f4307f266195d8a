"""The file reader under its first address, which programs may use. It lives in `kilocast.connectors.files`."""

from kilocast.connectors.files import ReadingsFile, ReadOptions, open_readings, spreadsheet_text

__all__ = ["ReadOptions", "ReadingsFile", "open_readings", "spreadsheet_text"]
