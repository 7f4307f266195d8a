"""Copies the forecasts and alerts from Kafka to a database or to CSV files, each record exactly once."""

from kilocast.connectors.export.targets import describe_target, erase_meter

__all__ = ["describe_target", "erase_meter"]
