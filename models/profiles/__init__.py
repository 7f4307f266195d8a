"""What is usual at each time of day and week: the base that most models forecast departures from."""
