"""Readings that are not live: a synthetic fleet, injected faults, and replay with its scores."""
