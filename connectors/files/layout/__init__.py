"""Works out what a table's columns mean, from their titles and their first rows."""
