"""Moved."""

from kilocast.models.numerics.lead_ladder import *  # noqa: F403
