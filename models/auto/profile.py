"""Moved."""

from kilocast.models.profiles.day_profile import *  # noqa: F403
