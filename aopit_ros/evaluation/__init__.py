"""Metrics, plots, reports and set-up checks."""
