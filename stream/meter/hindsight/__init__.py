"""Learning a stretch again once more is known of it: late readings, corrections and lasting changes.

While a stretch is in doubt, a journal holds a copy of the pipeline from before it, and the readings since.
"""
