"""Makes the sound detector's weights from simulation alone: `make train`. Not installed."""
