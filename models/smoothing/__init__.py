"""Exponential smoothing of the load, and how long a departure lasts."""
