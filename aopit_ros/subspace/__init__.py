"""αOPIT, its compiled kernels and the baseline trackers."""
