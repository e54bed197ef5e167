"""Checks and calibrates an array from a recording."""
