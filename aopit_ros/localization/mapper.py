"""Bearing-only SLAM: grows a map of beacons or machines as the robot drives.

After each stretch, the newest poses and the landmarks are smoothed, and new landmarks are looked
for. Now and then the whole drive is, and teaches the wheels' calibration and the bearings' error.
"""

import math
from collections.abc import Sequence

import numpy as np

from ..config import Config
from ..core import limits
from ..core.numeric import Integers, Numbers, Reals
from ..core.poses import Pose
from ..tracks.bearing import Bearing
from . import models, smoother
from .crossing import Rays, cross, likelihoods
from .drive_log import DriveLog, rays_of
from .landmarks import BANDS, kinds_of, landmarks_of
from .localizer import Fix
from .machines import LEAST_GAIN, Mixture
from .models import KIND, VARIANCE, Landmarks
from .smoother import Drive, Priors, Solution

# All of these were set by hand, on the scored drives. A stretch is this much of
# `models.progress_of`.
_STRETCH = 1.2
# Offline, once there have been so many, they grow by up to this factor: each reads the whole drive.
_MOST_STRETCHES, _MOST_STRETCHED = 300, 5
# So many stretches are smoothed each time, with at most so many earlier sightings.
_WINDOW, _MOST_EARLIER = 8, 1500
# The whole drive is smoothed whenever it has grown by this factor.
_GROWTH = 1.3
# The bearings' deviation is widened by these, in rad, in the smoother's steps.
_BLURS = [0.15, 0.08, 0.03, 0.0]
_FIRST_STD, _LEAST_STD, _MOST_STD = map(math.radians, (3, 0.15, 6))
# A landmark's step is damped as by a prior of this deviation, in metres, for each metre driven.
_DAMPING = 0.3
# A new beacon's deviation is below this share of its distance.
_FIRM = 0.3
_MOST_MACHINES = limits.MAX_BEACONS
# In metres: the deviation of what is given as exact, and the most that a given position may miss
# by.
_GIVEN_STD, _WORST_MISFIT = 0.02, 1.0
# Echoes bend a machine's bearings by this many radians, however high its band.
_LEAST_BAND_STD = 0.025
# Wheels are taken to be poor: the bearings then hold the map together.
_SLIP = models.SLIPS[2]


def _rigid_fit(own: Numbers, given: Numbers) -> tuple[complex, complex]:
    """The turn and the shift that lay points on others, all as complex numbers."""
    turn = np.exp(1j * np.angle(np.vdot(own - own.mean(), given - given.mean()) + 1e-12))
    return complex(turn), complex(given.mean() - turn * own.mean())


class Mapper:
    """`solution` is that of `drive`. With no beacon configured, the landmarks are machines."""

    def __init__(self, config: Config, has_exact_poses: bool = False, is_live: bool = True) -> None:
        self.config = config
        self._longest = _STRETCH * (1 if is_live else _MOST_STRETCHED)
        self.names = [beacon.name for beacon in config.beacons]
        self.has_exact_poses = has_exact_poses
        x, y, yaw_deg = config.localization.initial_pose or (0.0, 0.0, 0.0)
        self.log = DriveLog(None if has_exact_poses else (x, y, math.radians(yaw_deg)))
        self.drive = self.log.drive()
        landmarks = landmarks_of(config.beacons)
        landmarks.chances[:] = landmarks.variances[:] = 0
        self.solution = Solution(np.zeros((0, 3)), 0 * models.CALIBRATION_STD, landmarks)
        # Which configured positions fix the frame, and by how many metres the others miss.
        self._anchors = np.zeros(0, int)
        self._given = landmarks_of(config.beacons)
        self.misfits: dict[str, float] = {}
        self._variance = _FIRST_STD**2
        # The first pose of each stretch; the progress at the last, and at the last whole smoothing.
        self._starts = [0]
        self._progress = self._whole_progress = 0.0
        self._calibration_prior = np.array([0 * models.CALIBRATION_STD, models.CALIBRATION_STD**-2])
        self._last_covariance = np.zeros((8, 8))

    def update(
        self, time_s: float, bearings: Sequence[Bearing], mount: Pose, odometry: Pose | None
    ) -> bool:
        """Whether the map has changed."""
        if not odometry or time_s <= self.log.time_s:
            return False
        sightings = models.sighting_rows(time_s, kinds_of(bearings, self.names), mount)
        self.log.add(time_s, odometry.planar, sightings)
        stretch = min(max(_STRETCH, self._progress / _MOST_STRETCHES), self._longest)
        if self.log.progress < self._progress + stretch:
            return False
        self._grow(self.log.progress > _GROWTH * self._whole_progress)
        return True

    def finish(self) -> None:
        """Smooths the whole drive until it settles."""
        for _ in range(3):
            self._grow(is_whole=True)

    def pose(self) -> Fix:
        """Now, by dead reckoning since the last stretch."""
        found, last = self.solution, self.log.odometry
        covariance, distance = self._last_covariance.copy(), self.log.distance
        if len(found.path):
            step = models.relative(tuple(self.drive.track[-1, 1:].tolist()), last)
            distance = math.hypot(*step[:2]) if covariance.any() else distance
            last = models.composed(
                tuple(found.path[-1].tolist()), models.true_step(step, found.calibration)
            )
        place, yaw = models.step_variances((distance, 0.0, 0.0), 1.0, models.SLIPS[1])
        yaw += (models.CALIBRATION_STD[models.VEER] * distance) ** 2
        covariance[:3, :3] += np.diag([*[place + yaw * distance**2] * 2, yaw])
        return Fix.of(self.log.time_s, np.append(last, found.calibration), covariance)

    def _grow(self, is_whole: bool) -> None:
        found, known = self.solution, len(self.solution.path)
        drive = self.log.drive()
        rows = drive.sightings.copy()
        rows[:, VARIANCE] = self._variance * models.relative_variances(rows)
        rows[:, VARIANCE] = np.maximum(rows[:, VARIANCE], _LEAST_BAND_STD**2 * (not self.names))
        self.drive = drive._replace(sightings=rows)
        found.path = np.vstack([found.path, drive.track[known:, 1:]])
        smoother.extend(drive.track, found.path, found.calibration, known)
        self._progress = self.log.progress
        first = self._starts[-_WINDOW:][0]
        self._starts.append(len(found.path))
        if not len(rows) or first == len(found.path):
            return
        recent = self._thinned(first, _MOST_EARLIER)
        self._smooth(recent, first, _BLURS)
        if self.names:
            has_new = self._place_beacons(self.drive if is_whole else recent, is_whole)
        else:
            self._place_machines(recent)
            has_new = True
        if is_whole:
            self._smooth_whole()
        elif has_new:
            self._smooth(recent, first, _BLURS[1:])
        self._last_covariance = found.pose_covariances(-1)[0]

    def _thinned(self, first: int, most: int) -> Drive:
        """With about so many of the sightings before that pose, which count for all of them."""
        track, rows, poses, shares = self.drive
        earlier = int(np.searchsorted(poses, first))
        if earlier <= most:
            return self.drive
        chosen = np.sort(np.random.default_rng(0).integers(earlier, size=most))
        kept = np.append(chosen, np.arange(earlier, len(poses)))
        weights = np.where(kept < earlier, earlier / most, 1)
        return Drive(track, rows[kept], poses[kept], shares[kept] * weights)

    def _smooth(self, drive: Drive, first: int, blurs: list[float]) -> None:
        found = self.solution
        damping = (_DAMPING * (self.log.distance + 10)) ** 2
        priors = Priors.around(found, first, np.full(len(found.landmarks.places), damping))
        if first:
            priors.rest[:, : len(found.calibration)] = self._calibration_prior
        else:
            count = len(self._anchors)
            priors.poses[1, 0] = 1e8 * (not count), 1e8 * (not count), 1e8 * (count < 2)
        places = priors.rest[:, len(found.calibration) :].reshape(2, -1, 2)
        places[0, self._anchors] = self._given.places[self._anchors, :2]
        places[1, self._anchors] = 1 / (self._given.variances[self._anchors, None] + _GIVEN_STD**2)
        # Bearings know no lengths, so only given poses or places can tell the wheels' scale.
        priors.rest[1, models.SCALE] *= 1 if self.has_exact_poses or len(self._anchors) > 1 else 1e4
        if self.has_exact_poses:
            priors.poses[0], priors.poses[1, :, :2] = drive.track[first:, 1:], _GIVEN_STD**-2
            priors.poses[1, 0, 2] = models.CALIBRATION_STD[models.MOUNT_YAW] ** -2
        smoother.smooth(drive, found, priors, _SLIP, blurs)

    def _smooth_whole(self) -> None:
        found, drive = self.solution, self.drive
        self._whole_progress = self.log.progress
        self._anchors = np.zeros(0, int)
        self._smooth(drive, 0, _BLURS[1:])
        if self._anchor():
            self._smooth(drive, 0, _BLURS[1:])
        self._smooth(drive, 0, [0.0] * 3)
        size = len(found.calibration)
        self._calibration_prior = np.array(
            [found.calibration, 1 / np.diag(found.covariance)[:size]]
        )
        if found.landmarks.chances.any():
            variance = smoother.refitted_variance(drive, found) * self._variance
            self._variance = min(max(variance, _LEAST_STD**2), _MOST_STD**2)

    def _anchor(self) -> bool:
        """Turns and shifts the map onto the configured positions, less any that misfits."""
        found = self.solution
        known = [
            index
            for index, beacon in enumerate(self.config.beacons)
            if beacon.position and found.landmarks.chances[BANDS + index, index]
        ]
        own, given = (each.places[:, :2] @ [1, 1j] for each in (found.landmarks, self._given))
        if self.has_exact_poses or not known:
            apart = {self.names[index]: float(abs(own[index] - given[index])) for index in known}
            self.misfits = {name: miss for name, miss in apart.items() if miss > _WORST_MISFIT}
            return False

        def misses(chosen: list[int]) -> Reals:
            turn, shift = _rigid_fit(own[chosen], given[chosen])
            return np.abs(turn * own + shift - given)

        self.misfits = {}
        while len(known) > 1 and misses(known)[known].max() > _WORST_MISFIT:
            rests = [[other for other in known if other != index] for index in known]
            rest = min(rests, key=lambda each: misses(each)[each].max())
            (odd,) = set(known) - set(rest)
            self.misfits[self.names[odd]], known = float(misses(rest)[odd]), rest
        self._anchors = np.array(known)
        turn, shift = _rigid_fit(own[known], given[known])
        for rows in (found.path, found.landmarks.places):
            moved = turn * (rows[:, :2] @ [1, 1j]) + shift
            rows[:, 0], rows[:, 1] = moved.real, moved.imag
        found.path[:, 2] += np.angle(turn)
        return True

    def rays(self) -> tuple[Rays, Integers]:
        """Some of the whole drive's, and the kind of each."""
        drive = self._thinned(len(self.drive.track), 2 * _MOST_EARLIER)
        return self._rays(drive), drive.sightings[:, KIND].astype(int)

    def _rays(self, drive: Drive) -> Rays:
        found = self.solution
        lead_s = float(found.calibration[models.LEAD])
        return rays_of(drive, smoother.actual_path(drive.track, found.path, lead_s, drive.poses))

    def _place_beacons(self, drive: Drive, again: bool) -> bool:
        """Those that have no place yet; and with `again`, any that another place fits better."""
        places, _, chances = self.solution.landmarks
        kinds, has_new = drive.sightings[:, KIND].astype(int) - BANDS, False
        wanted = [k for k in np.unique(kinds[kinds >= 0]) if again or not chances[BANDS + k, k]]
        rays = self._rays(drive) if wanted else None
        for index in wanted:
            assert rays
            own = rays.chosen(kinds == index)
            # From afar a beacon is mostly echoes.
            own = own.chosen(own.variances <= np.median(own.variances))
            own = own._replace(variances=np.maximum(own.variances, _FIRST_STD**2 / 4))
            if len(own.shares) < 5 or not (crossing := cross(own)):
                continue
            nearest = np.linalg.norm(own.origins - crossing.position, axis=1).min()
            both = np.array([places[index, :2], crossing.position])
            old, new = np.log(likelihoods(own, both) + models.STRAY) @ own.shares
            is_firm = np.trace(crossing.covariance) < (_FIRM * nearest) ** 2
            if is_firm and new > (old + 2 if chances[BANDS + index, index] else 0):
                places[index] = *crossing.position, self._height(index)
                chances[BANDS + index, index] = has_new = True
        return has_new

    def _height(self, index: int = -1) -> float:
        """As configured, or else the array's own."""
        given = self.config.beacons[index].position if self.names else ()
        return given[2] if given else float(self.drive.sightings[0, models.ORIGIN + 2])

    def _mixture(self, drive: Drive) -> Mixture:
        places, _, chances = self.solution.landmarks
        return Mixture(
            self._rays(drive), drive.sightings[:, KIND].astype(int), places[:, :2], chances
        )

    def _place_machines(self, drive: Drive) -> None:
        mixture = self._mixture(drive)
        if len(mixture.places):
            mixture = mixture._replace(spectra=mixture.refitted())
            evidences = mixture.evidences().sum(axis=1)
            if evidences.min() < LEAST_GAIN / 2:
                kept = np.arange(len(evidences)) != evidences.argmin()
                mixture = mixture._replace(
                    places=mixture.places[kept], spectra=mixture.spectra[:, kept]
                )
        if len(mixture.places) < _MOST_MACHINES and self.log.distance > 1:
            mixture = mixture.grown()
        count = len(mixture.places)
        places = np.c_[mixture.places, np.full(count, self._height())]
        self.solution.landmarks = Landmarks(
            np.ascontiguousarray(places), np.zeros(count), np.ascontiguousarray(mixture.spectra)
        )
