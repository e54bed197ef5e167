"""Keeps a drive's odometry and sightings, thinned to a few a second."""

import math
from collections import defaultdict

import numpy as np

from ..core.numeric import Reals
from ..core.vectors import Vector
from . import models
from .crossing import Rays
from .models import AHEAD, ANGLE, KIND, LEFT, ODOMETRY, ORIGIN, TIME, TRUST, VARIANCE
from .smoother import Drive

# Set by hand: poses, and sightings of one kind, are kept this far apart.
SPACING_S = 0.25
# A robot that stays this long within this much of `models.progress_of` is parked: it learns no
# more.
_PARKED_S, _STILL = 3 * models.LASTING_S, 0.01


class Thinner:
    """Keeps each kind of sighting a few times a second, tied to the odometry."""

    def __init__(self, odometry: Vector = (0.0, 0.0, 0.0)) -> None:
        self.odometry, self.progress = odometry, 0.0
        self._kept_s: dict[float, float] = defaultdict(lambda: -math.inf)

    def move(self, step: Vector, seconds: float) -> None:
        self.odometry = models.composed(self.odometry, step)
        self.progress += models.progress_of(step, seconds)

    def thinned(self, time_s: float, sightings: Reals, spacing_s: float = SPACING_S) -> Reals:
        kinds = sightings[:, KIND].tolist()
        rows = sightings[[self._kept_s[kind] <= time_s - spacing_s for kind in kinds]]
        if len(rows):
            self._kept_s |= dict.fromkeys(rows[:, KIND].tolist(), time_s)
            rows[:, ODOMETRY:] = *self.odometry, self.progress
        return rows


class DriveLog(Thinner):
    """Its `odometry` begins at the `start`, or without one where the first does."""

    def __init__(self, start: Vector | None) -> None:
        super().__init__(start or (0.0, 0.0, 0.0))
        self._keeps_frame = start is None
        self.distance = 0.0
        self.time_s = self._posed_s = -math.inf
        self._given: Vector | None = None
        # Since when it has been at which odometry.
        self._rest: tuple[float, Vector] | None = None
        self._track: list[Reals] = [np.zeros((0, 4))]
        self._sightings: list[Reals] = [np.zeros((0, models.COLUMNS))]

    def add(self, time_s: float, odometry: Vector, sightings: Reals) -> None:
        """At rising times."""
        if (
            not self._rest
            or models.progress_of(models.relative(self._rest[1], odometry), 0) > _STILL
        ):
            self._rest = time_s, odometry
        elif time_s - self._rest[0] > _PARKED_S:
            self.time_s = time_s
            return
        if self._given:
            step = models.relative(self._given, odometry)
            self.move(step, time_s - self.time_s)
            self.distance += math.hypot(*step[:2])
        elif self._keeps_frame:
            self.odometry = odometry
        self._given, self.time_s = odometry, time_s
        rows = self.thinned(time_s, sightings)
        if len(rows) or self._posed_s <= time_s - SPACING_S:
            self._posed_s = time_s
            self._sightings.append(rows)
            self._track.append(np.array([(time_s, *self.odometry)]))

    def drive(self) -> Drive:
        """Up to the newest time."""
        if self._posed_s < self.time_s:
            self._posed_s = self.time_s
            self._track.append(np.array([(self.time_s, *self.odometry)]))
        self._track, self._sightings = [np.vstack(self._track)], [np.vstack(self._sightings)]
        return Drive.of(self._track[0], self._sightings[0])


def rays_of(drive: Drive, poses: Reals) -> Rays:
    """In the map, from each sighting's pose. A line array's go to either side in turn."""
    rows = drive.sightings
    origin, ahead, left = (rows[:, at] + 1j * rows[:, at + 1] for at in (ORIGIN, AHEAD, LEFT))
    left = np.where(left, left, 1j * ahead * (-1) ** drive.poses)
    turn = np.exp(1j * poses[:, 2])
    origin *= turn
    azimuths = np.angle(turn * (np.cos(rows[:, ANGLE]) * ahead + np.sin(rows[:, ANGLE]) * left))
    origins = poses[:, :2] + np.column_stack([origin.real, origin.imag])
    shares = drive.shares * rows[:, TRUST]
    return Rays(origins, azimuths, rows[:, VARIANCE].copy(), rows[:, TIME].copy(), shares)
