"""Errors about the broker that are worded for the user."""

from kilocast.stream.errors import KilocastError


class AccessError(KilocastError):
    """The broker refuses these settings, so trying again will not help."""
