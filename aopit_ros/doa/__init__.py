"""From subspaces to bearings and tracks."""
