"""Recordings, bags and tables on disk."""
