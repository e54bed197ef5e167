"""Fills Numba's cache, so that parallel tests do not each compile the same code."""

from aopit_ros.config import build_config
from aopit_ros.stream.warmup import warm_up

ARRAY = {"array.preset": "ps3_eye"}
SOUND, IQ = ARRAY | {"separation.enabled": True}, ARRAY | {"array.carrier_hz": 1e9}
for values in (SOUND, IQ, {}, {"tracker.weighting": "paper"}):
    warm_up(build_config(values))
