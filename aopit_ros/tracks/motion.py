"""How a kind of source moves."""

import math
from typing import NamedTuple


class Mode(NamedTuple):
    """Singer's model: a velocity that fades, driven by white acceleration."""

    # Spectral density, in (rad/s²)² per Hz.
    acceleration: float
    fade_s: float
    # The share of the time that sources spend in it.
    share: float
    # Of a random walk on top, in rad² a second: a step aside, which leaves no velocity behind.
    diffusion: float = 0.0


class MotionModel(NamedTuple):
    modes: tuple[Mode, ...]
    # How often a source picks its mode anew, per second.
    switch_rate: float
    # Of a new track's velocity, in (rad/s)².
    first_speed_variance: float
    # The share of the acceleration that changes the elevation, and how soon a climb fades.
    climb_share: float = 1.0
    climb_s: float = math.inf
    # What each measurement's variance gains in elevation, in rad².
    elevation_variance: float = 0.0
    # The density of clutter beside that of a measurement: per radian, on each axis of a point.
    clutter: float = 0.0
    # Without measurements, a source's velocity fades in this time.
    coast_s: float = 0.4
    # How far from its track a source may turn up, in radians: when it is new, later, and at most.
    gates: tuple[float, float, float] = (0.3, 0.3, 0.6)

    def gate(self, sounded_s: float, silent_s: float) -> float:
        """It widens in a pause. A passing noise has a narrow one, and so takes over no source."""
        first, usual, widest = self.gates
        return min(first + usual * sounded_s, usual * (1 + silent_s), widest)
