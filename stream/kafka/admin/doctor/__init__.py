"""Answers "why is there no forecast?". It only reads. Start at `examination`."""
