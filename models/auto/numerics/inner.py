"""Moved."""

from kilocast.models.numerics.scalars import *  # noqa: F403
