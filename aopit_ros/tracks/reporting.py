"""Tracks to the bearings that are reported."""

import math

import numpy as np

from ..arrays.directions import DirectionSpace, within
from ..config.sections import DoaConfig
from ..core.numeric import Reals, wrap
from .bearing import Bearing
from .track import Track
from .tracker import Tracker

# Rates of the angles are differences over this long.
_RATE_SPAN_S = 0.05


def bearings_of(
    tracker: Tracker,
    settings: DoaConfig,
    lead_s: float,
    turn: Reals | None = None,
    beacon: str = "",
) -> list[Bearing]:
    """By id: what holds `lead_s` after the tracker's own time, and after a further `turn`."""
    if not tracker.live:
        return []
    space = tracker.space
    masks = settings.masked_azimuth_deg
    states, covariances = tracker.filters.moments()
    ahead = np.eye(space.dimension, 2 * space.dimension)
    ahead += lead_s * np.eye(space.dimension, 2 * space.dimension, space.dimension)
    spreads = ahead @ covariances @ ahead.T
    for spread, track in zip(spreads, tracker.live, strict=True):
        spread.flat[:: space.dimension + 1] += track.bias_variances
    deviations = np.linalg.cholesky(spreads).swapaxes(1, 2).tolist()
    found = []
    for track, point, own in zip(
        tracker.live, (states @ ahead.T).tolist(), deviations, strict=True
    ):
        if not track.id or track.confidence < settings.min_confidence:
            continue
        point = point if turn is None else space.turned(point, turn)
        bearing = _bearing(space, track, point, own, beacon)
        if bearing and not any(
            within(bearing.azimuth, *masks[i : i + 2]) for i in range(0, len(masks), 2)
        ):
            found.append((-track.strength, track.id, bearing))
    strongest = sorted(found)[: settings.sources or settings.sources_per_band]
    return sorted((bearing for *_, bearing in strongest), key=lambda bearing: bearing.id)


def _bearing(
    space: DirectionSpace,
    track: Track,
    point: list[float],
    deviations: list[list[float]],
    beacon: str,
) -> Bearing | None:
    """`deviations` are independent errors of the point, each one standard deviation long."""
    if track.elevation_bias_variance:
        size = math.sqrt(track.elevation_bias_variance)
        deviations = [*deviations, [size * part for part in space.upward(point)]]
    side = space.side_of(point)
    covariance = space.covariance(point, deviations, side or 1.0)
    # A source whose elevation is merely uncertain may well lie within the range.
    side = side or space.side_of(point, 2 * math.sqrt(covariance[3]))
    if not side:
        return None
    azimuth, elevation = space.angles(point, side)
    later = [p + _RATE_SPAN_S * v for p, v in zip(point, track.velocity, strict=True)]
    later_azimuth, later_elevation = space.angles(later, side)
    return Bearing(
        id=track.id,
        azimuth=azimuth,
        elevation=elevation,
        covariance=covariance,
        azimuth_rate=wrap(later_azimuth - azimuth) / _RATE_SPAN_S,
        elevation_rate=(later_elevation - elevation) / _RATE_SPAN_S,
        power=track.last.power,
        band_hz=track.last.band_hz,
        beacon=beacon,
        confidence=track.confidence,
        mirror_ambiguous=space.geometry.is_mirror_ambiguous,
        grating_ambiguous=len(track.last.lobes) > 1,
        line_axis=space.line_axis,
    )
