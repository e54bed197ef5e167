"""From raw bytes to clean samples and spectra."""
