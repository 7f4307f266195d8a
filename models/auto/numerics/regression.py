"""Moved."""

from kilocast.models.numerics.regression import *  # noqa: F403
