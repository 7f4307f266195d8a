"""Moved."""

from kilocast.models.numerics.perceptron import *  # noqa: F403
