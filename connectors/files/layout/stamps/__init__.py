"""Finds the columns of the stamp, and how to read them."""
