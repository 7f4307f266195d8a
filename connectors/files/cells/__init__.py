"""What one cell says: a number, a date, a unit or a known word."""
