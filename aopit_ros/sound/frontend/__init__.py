"""Samples to spectra, and a subspace in each bin."""
