"""Array geometry, presets, steering vectors and calibration."""
