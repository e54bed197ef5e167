"""The configured beacons and machines, and which of them a bearing can be of."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..config.sections import BeaconConfig
from ..core.limits import SPECTRUM_EDGES_HZ
from ..tracks.bearing import Bearing
from .models import Landmarks

# Set by hand: the share of a place's variance that bearings show. A mapped place is off mostly in
# range, and the filters learn the size of the bearings' errors anyway.
_SEEN_SHARE = 0.03
# The first kinds of sighting are the bands of steady sound. Each beacon's name is one more.
BANDS = len(SPECTRUM_EDGES_HZ) - 1
_BAND_NUMBERS = {low: band for band, low in enumerate(SPECTRUM_EDGES_HZ[:-1])}


def landmarks_of(beacons: Sequence[BeaconConfig]) -> Landmarks:
    """One without a position is at the origin."""
    chances = np.zeros((BANDS + len(beacons), len(beacons)))
    for index, beacon in enumerate(beacons):
        if beacon.spectrum:
            chances[:BANDS, index] = beacon.spectrum
        else:
            chances[BANDS + index, index] = 1
    chances /= np.maximum(chances.sum(axis=1, keepdims=True), 1)
    places = np.array([beacon.position or (0.0, 0.0, 0.0) for beacon in beacons]).reshape(-1, 3)
    return Landmarks(
        places, np.array([_SEEN_SHARE * beacon.position_std**2 for beacon in beacons]), chances
    )


def kinds_of(bearings: Iterable[Bearing], names: Sequence[str]) -> list[tuple[int, Bearing]]:
    """Those that are usable, and of one of the beacons of these `names` or of a band."""
    found = []
    for bearing in bearings:
        if bearing.gives_ray:
            if bearing.beacon in names:
                found.append((BANDS + names.index(bearing.beacon), bearing))
            elif not bearing.id and bearing.band_hz[0] in _BAND_NUMBERS:
                found.append((_BAND_NUMBERS[bearing.band_hz[0]], bearing))
    return found
