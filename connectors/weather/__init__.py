"""Fetches weather from Open-Meteo: for live meters through the readings topic, and for files through a cache."""
