"""What a voice should be, and how near it comes."""

import numpy as np

from aopit_ros.simulation.sound import hear

from .scenes import RATE


def at_centre(emitter, seconds):
    times = np.arange(round(seconds * RATE)) / RATE
    return hear([emitter], times, np.zeros((len(times), 1, 3)), 343.0)[:, 0]


def clearness_db(found, wanted):
    scaled = wanted * (found @ wanted) / (wanted @ wanted)
    return 10 * np.log10((scaled @ scaled) / ((found - scaled) @ (found - scaled)))


def laid_out(estimates, blocks_of, length):
    """Each estimate's blocks, added up on the input's time line."""
    line = np.zeros(length + 3 * RATE)
    for estimate in estimates:
        for block in blocks_of(estimate) if estimate.voices else ():
            start = RATE + round(estimate.voices.start_s * RATE)
            line[start : start + len(block)] += block
    return line[RATE : RATE + length]
