"""Decides from a pass over the whole file what each series of values is, and which meter it feeds."""
