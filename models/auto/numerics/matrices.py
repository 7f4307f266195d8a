"""Moved."""

from kilocast.models.numerics.matrices import *  # noqa: F403
