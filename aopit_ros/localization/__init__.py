"""From bearings to poses and map positions."""
