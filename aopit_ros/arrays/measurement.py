"""An array's response as it was measured, in whatever file."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.compiled import helper
from ..core.errors import AopitError
from ..core.numeric import Complexes, Flags, Reals, squared
from ..core.vectors import Vector, as_vector

# All of these were set by hand. Directions within this range of elevations, in rad, are one ring.
_RING_HEIGHT = math.radians(8)
# A direction is covered this far from a measured one, or this share of their usual spacing.
_LEAST_REACH = math.radians(10)
_REACH_PER_SPACING = 0.8
# A response at one carrier holds within this share of it.
_CARRIER_SLACK = 0.02
# Delays are fitted in this band, where a body bends sound least erratically.
_DELAY_BAND_HZ = (300.0, 5000.0)
# Mirror images are told apart if their steering vectors have less than this mean squared cosine.
_MIRROR_LIKENESS = 0.96


@helper
def is_covered(measured: Reals, least_cosine: float, is_ring: bool, vector: Vector) -> bool:
    """Whether it is near a `measured` direction, if there are any. A ring covers all elevations."""
    if not len(measured):
        return True
    x, y, z = vector
    length = math.sqrt(x * x + y * y) + 1e-12 if is_ring else 1.0
    cosines = measured[:, 0] * x + measured[:, 1] * y + measured[:, 2] * z
    return (cosines >= least_cosine * length).any()


@dataclass(frozen=True, eq=False)
class Measurement:
    name: str
    # (directions, 3): unit vectors toward the source, in the array's frame.
    directions: Reals
    # Hz, rising. A single one is a radio carrier.
    frequencies: Reals
    # (directions, sensors, frequencies). A delay of τ is exp(−2πj f τ).
    values: Complexes
    # (sensors, 3) in metres, where the file has any. They may be placeholders.
    positions: Reals | None = None

    def __post_init__(self) -> None:
        if not all(
            np.isfinite(part).all() for part in (self.directions, self.frequencies, self.values)
        ):
            raise AopitError(f"{self.name} is damaged: it holds values that are not finite.")
        if len(self.directions) < 3 or self.values.shape[1] < 2 or not self.values.any():
            raise AopitError(
                f"{self.name} has {len(self.directions)} directions and {self.values.shape[1]} "
                "sensors. A response needs at least 3 and 2, and must not be silent."
            )

    @cached_property
    def elevations(self) -> Reals:
        return np.arcsin(np.clip(self.directions[:, 2], -1, 1))

    @cached_property
    def is_ring(self) -> bool:
        return bool(np.ptp(self.elevations) < _RING_HEIGHT)

    @cached_property
    def points(self) -> Reals:
        """The directions, with a ring's laid on the horizon."""
        points = self.directions * [1, 1, 0 if self.is_ring else 1]
        return points / np.maximum(np.linalg.norm(points, axis=1, keepdims=True), 1e-9)

    @cached_property
    def reach(self) -> float:
        """In radians: how far from a measured direction the response still holds."""
        cosines = self.points[:: len(self.points) // 300 + 1] @ self.points.T
        nearest = np.where(cosines < 1 - 1e-6, cosines, -1).max(axis=1)
        return max(_LEAST_REACH, _REACH_PER_SPACING * float(np.median(np.arccos(nearest))))

    def covers(self, vectors: Reals) -> Flags:
        """For unit `vectors`, (count, 3)."""
        coverage = self.points, math.cos(self.reach), self.is_ring
        return np.array([is_covered(*coverage, as_vector(vector)) for vector in vectors], bool)

    def check_band(self, low_hz: float, high_hz: float) -> None:
        first = self.frequencies[0]
        last = self.frequencies[-1]
        is_carrier = len(self.frequencies) == 1
        slack = _CARRIER_SLACK * last if is_carrier else 2 * np.diff(self.frequencies).max()
        if low_hz < first - slack or high_hz > last + slack:
            held = f"{first:.0f} Hz" if is_carrier else f"{first:.0f} to {last:.0f} Hz"
            wanted = f"{low_hz:.0f} to {high_hz:.0f}" if high_hz > low_hz else f"{low_hz:.0f}"
            raise AopitError(
                f"{self.name} covers {held}, and the band in use is {wanted} Hz. Set doa.band_hz "
                "within it, or measure the response in this band."
            )

    def notice(self) -> str:
        unseen = " Elevation is not reported." if self.is_ring else ""
        return f"The array's response has {self.coverage()}. Only those are searched.{unseen}"

    def coverage(self) -> str:
        """In words."""
        angles = np.radians(np.arange(360))
        around = np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
        low, high = np.degrees([self.elevations.min(), self.elevations.max()]).round() + 0
        if not self.is_ring:
            return f"{len(self.points)} directions, at elevations from {low:g}° to {high:g}°"
        return (
            f"{len(self.points)} directions on one ring at {round((low + high) / 2)}° of "
            f"elevation, which cover {self.covers(around).sum()}° of azimuth"
        )

    def acoustic_positions(self, wave_speed: float) -> Reals | None:
        """Where sensors in free space would have its delays, (sensors, 3). None for a carrier."""
        low, high = _DELAY_BAND_HZ
        top = self.frequencies[-1]
        used = (self.frequencies >= min(low, top / 10)) & (self.frequencies <= max(high, top / 5))
        if used.sum() < 4:
            return None
        hertz = self.frequencies[used]
        thinned = slice(None, None, len(self.points) // 200 + 1)
        values = self.values[thinned][:, :, used]
        phases = values * values[:, :1].conj()
        phases /= np.sqrt(squared(phases)) + 1e-300
        # GCC-PHAT against the first sensor, over all the lags that the bins tell apart.
        longest_s = min(0.45 / np.diff(hertz).max(), 0.016)
        leads = np.linspace(-longest_s, longest_s, min(int(40 * longest_s * hertz[-1]), 4000) | 1)
        correlations = (phases @ np.exp(-1j * math.tau * np.outer(hertz, leads))).real
        paths = wave_speed * leads[correlations.argmax(axis=2)]
        positions = np.linalg.lstsq(self.points[thinned], paths, rcond=0.02)[0].T
        return positions - positions.mean(axis=0)

    def tells_apart(self, normal: Reals) -> bool:
        """Whether it differs between directions that mirror each other across this `normal`."""
        along = self.points @ normal
        mirrored = self.points - 2 * np.outer(along, normal)
        own = np.flatnonzero(np.logical_and(along > 0.4, self.covers(mirrored)))
        if not len(own):
            return False
        own = own[:: len(own) // 100 + 1]
        images = (mirrored[own] @ self.points.T).argmax(axis=1)
        audible = (self.frequencies <= 7500) | (self.frequencies[0] > 7500)
        one, other = (self.values[rows][:, :, audible] for rows in (own, images))
        lengths = squared(one).sum(axis=1) * squared(other).sum(axis=1) + 1e-300
        likeness = squared((one.conj() * other).sum(axis=1)) / lengths
        return bool(likeness.mean() < _MIRROR_LIKENESS)
