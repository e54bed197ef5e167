"""Tracks: a Kalman filter per source, ids that outlast pauses, and the bearings to report."""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays.directions import DirectionSpace, Point, within
from ..config.sections import DoaConfig
from ..core.numeric import Reals, wrap
from .bearing import Bearing
from .detection import Detection

# Spectral density of a source's angular acceleration, (rad/s²)² per Hz.
ACCELERATION = 0.03
FIRST_SPEED_VARIANCE = 0.15
# An innovation past this many variances means that the source changed course.
MANOEUVRE = 6.0
# A measurement of this variance cannot show that.
COARSE = 0.01
# Beside another source it more likely shows a blend of the two, and counts this much less.
_BLEND_DOUBT = 6.0
# A lost source that is heard again this near, this soon, gets its id back.
MEMORY_S = 10.0
REUNION = 0.26
_MOST_LOST = 64
# A point of a line or flat array may lie this far out, so that noise averages out at the horizon.
RIM = 1.05


class Track:
    """Position and velocity of a point of a `DirectionSpace`, with each axis filtered apart."""

    def __init__(self, number: int, point: Point, variance: float, time: float) -> None:
        self.id = number
        self.point = list(point)
        self.velocity = [0.0] * len(point)
        # Per axis: variance of position, covariance, variance of velocity.
        self.spread = [[variance, 0.0, FIRST_SPEED_VARIANCE] for _ in point]
        # Variance of errors that persist, such as a room's, which averaging does not remove.
        self.bias = [0.0] * len(point)
        # When it started, and was last measured, heard, and detected if only in a pause.
        self.born = self.measured = self.heard = self.detected = time
        self.confidence = self.power = self.strength = 0.0
        self.band_hz, self.agility = (0.0, 0.0), 1.0
        self.grating = self.hops = self.doubted = False
        self.leaps = 0

    @property
    def passing(self) -> bool:
        """Whether it holds its course beside another source, with which it may blend."""
        return self.agility < 0.1

    def take(self, detection: Detection, time: float) -> None:
        """Note all but the direction."""
        self.detected, self.confidence = time, detection.confidence
        self.strength += 0.2 * (detection.confidence * (1 + detection.heard) - self.strength)
        if not detection.heard:
            return
        self.bias = [
            (old or new) ** 0.8 * new**0.2
            for old, new in zip(self.bias, detection.biases, strict=True)
        ]
        self.measured = self.heard = time
        self.power, self.band_hz = detection.power, detection.band_hz
        self.grating = len(detection.lobes) > 1

    def speed_significance(self) -> float:
        """From 0 to 1: how surely the source moves at all."""
        score = sum(v * v / spread[2] for v, spread in zip(self.velocity, self.spread, strict=True))
        return score**2 / (score**2 + 9)

    def predict(self, dt: float, acceleration: float, coasting: bool) -> None:
        if coasting:
            # A velocity that is only noise would carry a silent source away.
            trust = self.speed_significance() ** (3 * dt)
            self.velocity = [v * trust for v in self.velocity]
        noise = acceleration * self.agility * dt
        # Most sources go around the array, not along a tangent.
        bend = self._bend() * dt
        velocity = [v - bend / 2 * p for p, v in zip(self.point, self.velocity, strict=True)]
        for axis, (pp, pv, vv) in enumerate(self.spread):
            self.point[axis] += dt * velocity[axis]
            self.velocity[axis] = velocity[axis] - bend / 2 * self.point[axis]
            self.spread[axis] = [
                pp + dt * (2 * pv + dt * (vv + noise / 3)),
                pv + dt * (vv + noise / 2),
                vv + noise,
            ]

    def _bend(self) -> float:
        """The square of the rate at which the point circles the centre."""
        size = sum(p * p for p in self.point)
        if len(self.point) == 1 or size < 0.25:
            return 0.0
        outward = sum(p * v for p, v in zip(self.point, self.velocity, strict=True))
        return min((sum(v * v for v in self.velocity) - outward**2 / size) / size, 10.0)

    def correct(self, seen: Point, variances: Point, age: float) -> None:
        """The source was `seen` at that point `age` seconds ago."""
        for axis, (place, variance) in enumerate(zip(seen, variances, strict=True)):
            offset = place - self.point[axis] + age * self.velocity[axis]
            pp, pv, vv = self.spread[axis]
            excess = offset**2 / MANOEUVRE - (pp - age * (2 * pv - age * vv) + variance)
            if excess > 0 and self.passing:
                variance += _BLEND_DOUBT * excess
            elif excess > 0 and variance < COARSE:
                pp, vv = pp + excess, vv + min(25 * excess, FIRST_SPEED_VARIANCE)
            to_point, to_speed = pp - age * pv, pv - age * vv
            total = to_point - age * to_speed + variance
            self.point[axis] += to_point / total * offset
            self.velocity[axis] += to_speed / total * offset
            self.spread[axis] = [
                pp - to_point**2 / total,
                pv - to_point * to_speed / total,
                vv - to_speed**2 / total,
            ]
        length = math.hypot(*self.point)
        if length > RIM or (len(self.point) == 3 and length > 0):
            length /= 1.0 if len(self.point) == 3 else RIM
            self.point = [value / length for value in self.point]
            self.keep_radius()

    def keep_radius(self) -> None:
        pairs = list(zip(self.point, self.velocity, strict=True))
        outward = sum(p * v for p, v in pairs) / (sum(p * p for p in self.point) or 1.0)
        self.velocity = [v - outward * p for p, v in pairs]


class TrackSet:
    """The live tracks of one finder, strongest first, and those lost a short while ago."""

    def __init__(self, space: DirectionSpace, ids: Iterator[int], radio: bool = False) -> None:
        """For `radio`, frequency tells sources apart, and only clear velocities extrapolate."""
        self.space, self.live, self.time = space, list[Track](), 0.0
        self.lost: list[Track] = []
        self._ids, self.radio = ids, radio

    def advance(self, dt: float, turn: Reals | None, acceleration: float = ACCELERATION) -> None:
        """`turn` takes vectors from the array's frame before this step to its frame after."""
        for track in self.live:
            coasting = track.heard < self.time
            if coasting and self.space.geometry.is_level:
                # Reverberation seems to rise, and would carry a source over the zenith.
                track.keep_radius()
            track.predict(min(dt, 1.0), acceleration, coasting)
        self.time += dt
        self.lost = [track for track in self.lost if self.time - track.heard <= MEMORY_S]
        if turn is not None:
            axes = self.space.geometry.axes
            for track in self.live + self.lost:
                track.point = self.turned(track.point, turn)
                track.velocity = (turn @ axes @ track.velocity @ axes).tolist()

    def tuned(self, track: Track, detection: Detection) -> bool:
        """Whether their frequencies allow them to be one source."""
        (low, high), (start, end) = track.band_hz, detection.band_hz
        return not self.radio or max(low - end, start - high) < min(high - low, end - start) / 2

    def start(self, detection: Detection) -> None:
        point, variance = detection.lobes[0], max(detection.variances)
        near = [
            track
            for track in self.lost
            if self.space.apart(track.point, point) < REUNION
            and (track.hops or self.tuned(track, detection))
        ]
        known = min(near, key=lambda track: self.space.apart(track.point, point), default=None)
        if known:
            self.lost.remove(known)
        self.live.append(Track(known.id if known else next(self._ids), point, variance, self.time))
        self.live[-1].take(detection, self.time)

    def end(self, track: Track) -> None:
        self.live.remove(track)
        self.lost.append(track)
        del self.lost[:-_MOST_LOST]

    def end_all(self) -> None:
        for track in list(self.live):
            self.end(track)

    def bearings(
        self, settings: DoaConfig, lead: float, turn: Reals | None = None, beacon: str = ""
    ) -> list[Bearing]:
        """What to report `lead` seconds after the tracks' own time, and after a further `turn`."""
        found = []
        for track in self.live:
            if track.confidence < settings.min_confidence:
                continue
            bearing = self._bearing(track, lead, turn, beacon)
            masks = settings.masked_azimuth_deg
            if bearing and not any(
                within(bearing.azimuth, *masks[i : i + 2]) for i in range(0, len(masks), 2)
            ):
                found.append(bearing)
        return sorted(
            found[: settings.sources or settings.sources_per_band], key=lambda bearing: bearing.id
        )

    def turned(self, point: Point, turn: Reals) -> list[float]:
        vector = np.array(self.space.vector(point, self.space.side_of(point) or 1.0))
        return (turn @ vector @ self.space.geometry.axes).tolist()

    def _bearing(
        self, track: Track, lead: float, turn: Reals | None, beacon: str
    ) -> Bearing | None:
        space = self.space
        ahead = lead * track.speed_significance() if self.radio else lead
        point = [p + ahead * v for p, v in zip(track.point, track.velocity, strict=True)]
        if turn is not None:
            point = self.turned(point, turn)
        side = space.side_of(point)
        if not side:
            return None
        variances = [
            pp + lead * (2 * pv + lead * vv) + bias
            for (pp, pv, vv), bias in zip(track.spread, track.bias, strict=True)
        ]
        azimuth, elevation = space.angles(point, side)
        later = space.angles(
            [p + 0.05 * v for p, v in zip(point, track.velocity, strict=True)], side
        )
        return Bearing(
            track.id,
            azimuth,
            elevation,
            space.covariance(point, variances, side),
            wrap(later[0] - azimuth) / 0.05,
            (later[1] - elevation) / 0.05,
            track.power,
            track.band_hz,
            beacon,
            track.confidence,
            space.dimension < 3,
            track.grating,
            space.line_axis,
        )
