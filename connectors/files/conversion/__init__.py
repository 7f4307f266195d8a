"""The stages that turn a table's rows into readings in time order."""
