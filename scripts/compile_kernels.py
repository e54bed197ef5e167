"""Fills Numba's cache, so that parallel tests do not each compile the same code."""

from aopit_ros.config import build_config
from aopit_ros.stream.warmup import warm_up

for values in ({"array.preset": "ps3_eye"}, {}, {"tracker.weighting": "paper"}):
    warm_up(build_config(values))
