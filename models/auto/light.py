"""Moved."""

from kilocast.models.light import *  # noqa: F403
