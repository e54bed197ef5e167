"""Detections to tracks with ids, and the bearings that they report."""
