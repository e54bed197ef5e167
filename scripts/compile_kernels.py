"""Fills Numba's cache, so that parallel tests do not each compile the same code."""

from aopit_ros.config import build_config
from aopit_ros.stream.warmup import warm_up

SOUND = {"array.preset": "ps3_eye"}
for values in (SOUND, SOUND | {"array.carrier_hz": 1e9}, {}, {"tracker.weighting": "paper"}):
    warm_up(build_config(values))
