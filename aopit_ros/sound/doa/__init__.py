"""Subspaces to detections."""
