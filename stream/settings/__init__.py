"""What a user can set, and where it is read from."""

from kilocast.stream.settings.deployment import GroupSettings, Settings
from kilocast.stream.settings.load import load_settings
from kilocast.stream.settings.meter import MeterSettings

__all__ = ["GroupSettings", "MeterSettings", "Settings", "load_settings"]
