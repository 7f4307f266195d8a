"""Finds the meter, the time, the value and the weather in a document."""
