"""A network that was trained once on other meters, and what it takes to run it on this one."""
