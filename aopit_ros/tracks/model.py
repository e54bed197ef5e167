"""How a kind of source moves and is told apart, and what is kept of each one that is followed."""

import math
from typing import NamedTuple

import numpy as np

MODES = 3
# A state is a point, and then its velocity a second.
STATE = 6
# Both were set by hand: the usual resolution, and the score from which a track is past doubt.
RESOLUTION = 0.5
PROVEN_SCORE = 8.0


class Mode(NamedTuple):
    """Singer's model: a velocity that fades, driven by white acceleration."""

    # Spectral density, in (rad/s²)² per Hz.
    acceleration: float
    fade_s: float
    # The share of the time that sources spend in it.
    share: float
    # Of a random walk on top, in rad² a second: a step aside, which leaves no velocity behind.
    diffusion: float = 0.0


class SourceModel(NamedTuple):
    modes: tuple[Mode, Mode, Mode]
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
    # Sources nearer than this pull at each other's measurements.
    resolution: float = RESOLUTION
    # Transmitters are told apart by frequency too, where a sound has nothing but its direction.
    has_frequency: bool = False


TRACK = np.dtype(
    [
        # 0 while it is tentative, and not reported.
        ("id", "i8"),
        # Each mode's Kalman filter and chance, and the mean and covariance over them.
        ("means", "f8", (MODES, STATE)),
        ("covariances", "f8", (MODES, STATE, STATE)),
        ("chances", "f8", (MODES,)),
        ("state", "f8", (STATE,)),
        ("covariance", "f8", (STATE, STATE)),
        # Where it was last measured: it may have turned back since.
        ("measured_point", "f8", (3,)),
        # Of its last detection.
        ("last_power", "f8"),
        ("band_hz", "f8", (2,)),
        ("lobe_count", "i8"),
        ("confidence", "f8"),
        # Running means over its detections. The strength, of their confidence, ranks the tracks.
        ("power", "f8"),
        ("bias_variances", "f8", (3,)),
        ("elevation_bias_variance", "f8"),
        ("outward_trend", "f8"),
        ("strength", "f8"),
        # When it was last heard, when last measured apart from any other, and for how long in all.
        ("heard_s", "f8"),
        ("measured_s", "f8"),
        ("sounded_s", "f8"),
        # Sittler's track score: the log odds that it is a source of its own.
        ("score", "f8"),
        # From `association.crowding`.
        ("crowding", "f8"),
        # Whether it has ever been clear of every other track, and so is no echo of one.
        ("is_distinct", "?"),
        # Whether it has changed its frequency.
        ("hops", "?"),
    ],
    align=True,
)
