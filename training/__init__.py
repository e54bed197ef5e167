"""Makes the weights that the package ships, from simulated scenes: `make train`. Not installed."""
