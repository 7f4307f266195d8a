"""The outside world's data: files, other systems' messages, the weather, and tables of forecasts."""
