"""Moves state between a deployment and a file. Start reading at `export`, then `load`."""
