"""Reads meter data in the forms that portals, spreadsheets and loggers give it."""

from kilocast.connectors.files.formulas import spreadsheet_text
from kilocast.connectors.files.options import ReadOptions
from kilocast.connectors.files.reader import ReadingsFile, open_readings

__all__ = ["ReadOptions", "ReadingsFile", "open_readings", "spreadsheet_text"]
