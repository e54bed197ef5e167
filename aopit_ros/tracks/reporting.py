"""Tracks to the bearings that are reported."""

import math
from functools import lru_cache

import numpy as np

from ..arrays.directions import DirectionSpace, within
from ..config.sections import DoaConfig
from ..core.numeric import Reals
from .bearing import Bearing
from .track import Track
from .tracker import Tracker


def bearings_of(
    tracker: Tracker,
    settings: DoaConfig,
    lead_s: float,
    turn: Reals | None = None,
    beacon: str = "",
) -> list[Bearing]:
    """By id: what holds `lead_s` after the tracker's own time, and after a further `turn`."""
    masks = settings.masked_azimuth_deg
    found = []
    for track in tracker.live:
        if not track.id or track.confidence < settings.min_confidence:
            continue
        bearing = _bearing(tracker.space, track, lead_s, turn, beacon)
        if bearing and not any(
            within(bearing.azimuth, *masks[i : i + 2]) for i in range(0, len(masks), 2)
        ):
            found.append((-track.strength, track.id, bearing))
    strongest = sorted(found)[: settings.sources or settings.sources_per_band]
    return sorted((bearing for *_, bearing in strongest), key=lambda bearing: bearing.id)


@lru_cache(maxsize=8)
def _projection(axes: int, lead_s: float) -> Reals:
    """From a state to its point `lead_s` later, (axes, 2 × axes)."""
    return np.eye(axes, 2 * axes) + lead_s * np.eye(axes, 2 * axes, axes)


def _bearing(
    space: DirectionSpace, track: Track, lead_s: float, turn: Reals | None, beacon: str
) -> Bearing | None:
    point = [p + lead_s * v for p, v in zip(track.point, track.velocity, strict=True)]
    point = point if turn is None else space.turned(point, turn)
    ahead = _projection(space.dimension, round(lead_s, 6))
    state = np.array([point, track.velocity, track.bias_variances])
    errors = ahead @ track.covariance @ ahead.T, track.elevation_bias_variance
    side = space.side_of(point)
    angles, rates, covariance = space.moments(state, *errors, side or 1.0)
    if not side:
        # A source whose elevation is merely uncertain may well lie within the range.
        if not (side := space.side_of(point, 2 * math.sqrt(covariance[3]))):
            return None
        angles, rates, covariance = space.moments(state, *errors, side)
    return Bearing(
        id=track.id,
        azimuth=angles[0],
        elevation=angles[1],
        covariance=covariance,
        azimuth_rate=rates[0],
        elevation_rate=rates[1],
        power=track.last.power,
        band_hz=track.last.band_hz,
        beacon=beacon,
        confidence=track.confidence,
        mirror_ambiguous=space.geometry.is_mirror_ambiguous,
        grating_ambiguous=len(track.last.lobes) > 1,
        line_axis=space.line_axis,
    )
