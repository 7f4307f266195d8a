"""Where the messages come from, and how each source keeps its place."""
