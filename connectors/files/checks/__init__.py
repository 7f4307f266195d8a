"""Holds what the reader makes of a file against the file itself."""
