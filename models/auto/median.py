"""Moved."""

from kilocast.models.profiles.like_day_median import *  # noqa: F403
