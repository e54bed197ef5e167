"""Samples and tracks to voices."""
