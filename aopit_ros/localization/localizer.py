"""Where am I? The robot's pose from the bearings of landmarks, with or without odometry."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Reals, widest_variance, wrap
from ..core.poses import Pose
from ..core.vectors import Vector
from ..tracks.bearing import Bearing
from . import filters, models
from .hypotheses import Hypotheses
from .landmarks import kinds_of
from .watch import Watch

# Set by hand. Real errors have heavier tails than the filters', so their variance is stated so.
_CAUTION = 1.2
# Of `localization.initial_pose`: x and y in metres, and yaw in radians.
_FIRST_STD = np.array([0.25, 0.25, 0.15])
# Without odometry, a pose needs three landmarks within this many seconds.
_BLIND_S = 0.3
# After a longer gap in its input, the robot may be anywhere.
_LONGEST_GAP_S = 30.0


@dataclass(frozen=True)
class Fix:
    time_s: float
    x: float
    y: float
    yaw: float
    covariance: Reals  # of x, y and yaw

    @classmethod
    def of(cls, time_s: float, mean: Reals, covariance: Reals) -> "Fix":
        """From the pose that the bearings turn with, and the calibration."""
        to_base = np.eye(3, len(mean))
        to_base[2, filters.CALIBRATION + models.MOUNT_YAW] = -1
        x, y, yaw = (to_base @ mean).tolist()
        return cls(time_s, x, y, wrap(yaw), to_base @ covariance @ to_base.T)


class Localizer:
    """`watch` knows each landmark's state."""

    def __init__(self, config: Config) -> None:
        if not config.beacons:
            raise AopitError("Localization needs beacons, or a map from `aopit map`.")
        if lacking := [beacon.name for beacon in config.beacons if not beacon.position]:
            raise AopitError(
                f"beacons.{lacking[0]}.position is missing. Give it, or find it with `aopit map`."
            )
        self.config = config
        self._names = [beacon.name for beacon in config.beacons]
        self._time_s = -math.inf
        self._odometry: Vector | None = None
        self._has_rolled = False
        self.restart()
        if config.localization.initial_pose:
            x, y, yaw_deg = config.localization.initial_pose
            self.start_at(Pose.level(x, y, math.radians(yaw_deg)), np.diag(_FIRST_STD**2))

    def restart(self) -> None:
        """Forgets the pose, and searches the whole map."""
        self.watch = Watch(self.config.beacons)
        self._hypotheses = Hypotheses(self.watch.landmarks)
        self._fix: Fix | None = None

    def start_at(self, pose: Pose, covariance: Reals, odometry: Pose | None = None) -> None:
        """`odometry` is that of the pose's time. Without it, the pose holds now."""
        self._odometry = odometry.planar if odometry else self._odometry
        self._hypotheses.start_at(
            self._time_s, np.array(pose.planar), covariance + 1e-6 * np.eye(3)
        )

    @property
    def calibration(self) -> Reals | None:
        """As in `models`, once odometry has been used."""
        leader = self._hypotheses.leader
        return leader.mean[filters.CALIBRATION :] if leader and self._has_rolled else None

    def update(
        self, time_s: float, bearings: Sequence[Bearing], mount: Pose, odometry: Pose | None
    ) -> Fix | None:
        """The pose at `time_s`, if it is known well enough. Else `cause` says why not."""
        seconds = time_s - self._time_s if self._time_s > -math.inf else 0.0
        before, self._odometry = self._odometry, odometry.planar if odometry else None
        step = models.relative(before or self._odometry, self._odometry) if self._odometry else None
        if seconds < 0 or (seconds > _LONGEST_GAP_S and not (before and step)):
            self.restart()
            seconds, step = 0.0, step and (0.0, 0.0, 0.0)
        self._time_s = time_s
        self._has_rolled |= step is not None
        hypotheses = self._hypotheses
        sightings = models.sighting_rows(time_s, kinds_of(bearings, self._names), mount)
        hypotheses.advance(time_s, seconds, step, sightings)
        had_fix, self._fix = self._fix, None
        leader = hypotheses.leader if hypotheses.is_sure else None
        self.watch.look(time_s, seconds, sightings, leader, step is not None)
        if leader and (had_fix or not self.watch.swapped(time_s, hypotheses)):
            covariance = _CAUTION * leader.covariance
            if not self._has_rolled:
                covariance[filters.CALIBRATION :] = covariance[:, filters.CALIBRATION :] = 0
            is_seen = step is not None or len(self.watch.heard(_BLIND_S)) >= 3
            if (
                is_seen
                and widest_variance(covariance) <= self.config.localization.max_position_std**2
            ):
                self._fix = Fix.of(time_s, leader.mean, covariance)
        return self._fix

    def cause(self) -> str:
        """Why the last update gave no pose, or nothing if it gave one."""
        if self._fix:
            return ""
        hypotheses, watch = self._hypotheses, self.watch
        heard = watch.heard(2.0)
        silent = [name for name in self._names if name not in heard]
        if not heard:
            return f"No landmark is heard. Not heard: {_listed(silent)}."
        if pair := watch.swapped(self._time_s, hypotheses):
            return (
                f"The bearings of {_listed(heard)} disagree, and would agree if {_listed(pair)} "
                "were swapped. Check their positions and bands."
            )
        if hypotheses.disagrees and not hypotheses.found:
            return f"The bearings of {_listed(heard)} disagree with the last pose."
        if len(heard) >= 3:
            if odd := watch.misfits(hypotheses.found):
                return (
                    f"The bearings of {_listed(heard)} disagree: the best pose does not fit "
                    f"{_listed(odd)}. Check the beacons' positions."
                )
            return f"The bearings of {_listed(heard)} fit more than one pose so far."
        cure = "until the robot has driven further" if self._odometry else "without odometry"
        rest = f" Not heard: {_listed(silent)}." if silent else ""
        return f"Only {_listed(heard)} can be heard, which gives no pose {cure}.{rest}"


def _listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))
