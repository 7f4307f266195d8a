"""Regressions, neurons, fuzzy sets, and the other arithmetic that knows nothing of load."""
