"""Where am I? Follows the robot's pose from beacon bearings, with or without odometry.

It is an iterated extended Kalman filter on x, y, yaw and their rates. Each update takes the largest
set of bearings that pass a chi-square test together.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays.configured import mount_of
from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Reals, wrap
from ..core.poses import Pose
from ..tracks.bearing import Bearing
from .pose_log import PoseLog
from .resection import Belief, Sightings, Solution
from .resurvey import Resurvey

# All of these were set by hand, on the simulated hall. Units are metres, radians and seconds.
# Spectral densities of acceleration along x and y, and of yaw, without odometry.
_ACCELERATION = np.array([0.005, 0.005, 0.5])
# The entries of the state that are positions and their rates.
_PLANAR = [0, 1, 3, 4]
# Fixes that keep falling on one side mean a change of speed, and loosen the filter this much.
_LAG_BOOST = 3.0
_LAG_S = 0.5
# Of the rates of x, y and yaw, at the start.
_FIRST_SPEED_VARIANCE = np.array([0.5, 0.5, 0.3])
# Variance that odometry gains per metre, per radian and per second.
_PER_METRE = 0.03**2
_PER_RADIAN = 0.03**2
_PER_SECOND = 0.005**2
# Bearings are smoothed already, so their errors last for about this long.
_CORRELATION_S = 0.3
# A bearing whose removal lowers the chi-square by this much is an echo.
_OUTLIER_GATE = 12.0
# Errors that the bearings' covariances leave out, such as a survey's, are learnt within these.
_FIRST_EXTRA = math.radians(1.0) ** 2
_MOST_EXTRA = math.radians(4.0) ** 2
# The bearings are never taken for more exact than this share of their stated variance.
_LEAST_VARIANCE_RATIO = 0.05
# The pose is given up after this long without bearings that agree.
_LOST_S = 1.0
# A fix's variance gains this share of its bearings' own, up to this many times the filter's.
_BIAS_SHARE = 0.5
_MOST_BIAS = 16.0
# Suspicion is the running share of a beacon's bearings that are outliers, and counts from this.
# It rises fast and fades slowly: a moved beacon looks right from along its shift.
_SUSPECT = 0.5
_SUSPICION_RISE_S = 1.0
_SUSPICION_FADE_S = 8.0
# After a longer gap the filter starts anew.
_LONGEST_GAP_S = 30.0
# A beacon found this near its configured place has not moved.
_IN_PLACE = 0.3


@dataclass(frozen=True)
class Fix:
    time_s: float
    x: float
    y: float
    yaw: float
    covariance: Reals  # of x, y and yaw


class BeaconLocalizer:
    def __init__(self, config: Config) -> None:
        if len(config.beacons) < 3:
            raise AopitError(
                "Localization needs at least three beacons in beacons.names, each with its "
                "position and band_hz."
            )
        self.config = config
        self.mount = mount_of(config.array)
        self.odometry = PoseLog()
        self._places = {beacon.name: np.array(beacon.position) for beacon in config.beacons}
        self._suspicion = dict.fromkeys(self._places, 0.0)
        self._surveys: dict[str, Resurvey] = {}
        self.heard: list[str] = []
        self._state: Reals | None = None
        self._covariance = np.eye(6)
        self._time_s = self._agreed_s = -math.inf
        # The bearings' real variance over the assumed one, which errs on the safe side.
        self._variance_ratio = 0.5
        self._extra_variance = _FIRST_EXTRA
        self._mean_innovation = np.zeros(2)

    @property
    def suspects(self) -> list[str]:
        """Beacons that keep disagreeing with their configured places: moved, or echoed."""
        return [name for name in self._places if name in self.moved or self._is_suspect(name)]

    @property
    def moved(self) -> dict[str, Reals]:
        """The suspects that have been found elsewhere, and are used from there."""
        return {name: survey.place for name, survey in self._surveys.items() if survey.settled}

    def complaints(self) -> list[str]:
        moved = self.moved
        return [
            f"Beacon {name} seems to have moved to x = {moved[name][0]:.1f}, y = "
            f"{moved[name][1]:.1f}, and is used from there. Correct beacons.{name}.position."
            if name in moved
            else f"Beacon {name} disagrees with the others, and is left out. Has it moved?"
            for name in self.suspects
        ]

    def update(self, time_s: float, bearings: Sequence[Bearing]) -> Fix | None:
        """The pose at `time_s`, or None if the bearings do not fix it."""
        elapsed = time_s - self._time_s
        if not 0 < elapsed < _LONGEST_GAP_S:
            self._state = None
            elapsed = 0.1
        has_odometry = self._predict(time_s, elapsed)
        self._time_s = time_s
        named = {
            b.beacon: b
            for b in bearings
            if b.beacon in self._places and math.isfinite(b.azimuth) and 0 <= b.covariance[0] < 1
        }
        self.heard = list(named)
        if not named:
            return None
        places = self._places | self.moved
        sightings = Sightings(
            list(named.values()),
            np.array([places[n] for n in named]),
            self.mount,
            self._extra_variance,
        )
        own_variances = sightings.deviations**2
        self._widen_for_surveys(sightings)
        choice = self._choose(sightings)
        if choice is None:
            if len(named) > 3:
                self._extra_variance = min(1.3 * self._extra_variance + 1e-5, _MOST_EXTRA)
            if time_s - self._agreed_s > _LOST_S:
                self._state = None
            return None
        used, solution = choice
        self._agreed_s = time_s
        self._learn(sightings, used, solution, elapsed)
        self._correct(sightings, used, solution, elapsed)
        assert self._state is not None
        self._survey(sightings, used, self._state[:3], own_variances)
        enough = len(used) >= 3
        return self._fix(solution, has_odometry, enough) if has_odometry or enough else None

    def _is_suspect(self, name: str) -> bool:
        return self._suspicion[name] > _SUSPECT

    def _widen_for_surveys(self, sightings: Sightings) -> None:
        for index, name in enumerate(self.heard):
            if name in self.moved and self._state is not None:
                gradient = sightings.gradient(index, self._state[:3])[:2]
                extra = math.sqrt(gradient @ self._surveys[name].covariance @ gradient)
                sightings.deviations[index] = math.hypot(sightings.deviations[index], extra)

    def _survey(self, sightings: Sightings, used: list[int], pose: Reals, variances: Reals) -> None:
        """Follow each suspect from poses that at least four other beacons agree on."""
        for index, name in enumerate(self.heard):
            survey = self._surveys.get(name)
            is_suspect = self._is_suspect(name)
            if is_suspect and (not survey or survey.settled):
                survey = self._surveys[name] = Resurvey(self._places[name])
            elif survey and not (is_suspect or survey.settled):
                del self._surveys[name]
                continue
            others = [i for i in used if i != index and self.heard[i] not in self._surveys]
            if not (survey and len(others) >= 4 and survey.wants(pose)):
                continue
            angle, variance = sightings.corrected_by(index, others, pose)
            survey.add(pose, angle, variances[index] + variance, sightings)
            if survey.settled and is_suspect:
                self._suspicion[name] = 0.0
            if survey.settled and math.dist(survey.place, self._places[name]) < _IN_PLACE:
                del self._surveys[name]

    def _predict(self, time_s: float, dt: float) -> bool:
        """True if odometry moved the state."""
        if self._state is None:
            return False
        before = self.odometry.at(self._time_s)
        now = self.odometry.at(time_s)
        transition = np.eye(6)
        process_noise = np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.diag(_ACCELERATION))
        if before and now:
            step = before.inverse().then(now)
            x, y, _ = Pose.level(0, 0, self._state[2]).rotation @ step.position
            self._state = np.concatenate(
                [self._state[:3] + np.array([x, y, step.yaw]), np.array([x, y, step.yaw]) / dt]
            )
            transition[:2, 2] = (-y, x)
            transition[3:, 3:] = 0
            drift = _PER_METRE * math.hypot(x, y) + _PER_SECOND * dt
            process_noise = np.diag(
                [drift, drift, drift + _PER_RADIAN * abs(step.yaw), *(_ACCELERATION * dt)]
            )
        else:
            # A robot's velocity turns with it.
            half = Pose.level(0, 0, self._state[5] * dt / 2).rotation
            transition[:3, 3:] = dt * half
            transition[3:, 3:] = half @ half
            self._state = transition @ self._state
            transition[3:5, 5] = -self._state[4] * dt, self._state[3] * dt
            process_noise[np.ix_(_PLANAR, _PLANAR)] *= (
                1 + _LAG_BOOST * float(self._mean_innovation @ self._mean_innovation) ** 2
            )
        self._covariance = transition @ self._covariance @ transition.T + process_noise
        return bool(before and now)

    def _choose(self, sightings: Sightings) -> tuple[list[int], Solution] | None:
        """The largest set of bearings that agree, with each other and with the previous pose."""
        everyone = list(range(len(self.heard)))
        trusted = [index for index in everyone if not self._is_suspect(self.heard[index])]
        if self._state is not None:
            prior = Belief(self._state[:3], self._covariance[:3, :3])
            pool = trusted if len(trusted) >= 3 else everyone
            # Beside a prior, one bearing of few may do, and otherwise two may be echoes.
            fewest = 1 if len(pool) < 3 else 2 if len(pool) == 3 else max(len(pool) - 2, 3)
            if choice := _agreeing(sightings, pool, prior, fewest):
                return choice
            # Only bearings that check each other may overrule the previous pose.
            if len(everyone) < 4:
                return None
        if len(everyone) < 3:
            return None
        choice = _agreeing(
            sightings, everyone, None, fewest=max(len(everyone) - 2, min(len(everyone), 4))
        )
        if choice:
            self._state = None
        return choice

    def _learn(self, sightings: Sightings, used: list[int], solution: Solution, dt: float) -> None:
        errors = sightings.errors(solution.pose[None])[0]
        wrong = {
            i for i, error in enumerate(errors) if i not in used and error**2 > _OUTLIER_GATE / 2
        }
        cost = sightings.solve(used, solution.pose).cost if len(used) > 3 else 0.0
        if len(used) > 4 and cost > _OUTLIER_GATE * max(self._variance_ratio, 0.25):
            # A near beacon's error moves the pose more than it shows, unless it is left out.
            rest, culprit = min(
                (sightings.solve([j for j in used if j != i], solution.pose).cost, i) for i in used
            )
            if rest < cost / 8:
                wrong = wrong | {culprit}
                used = [i for i in used if i != culprit]
                cost = rest
        for index, name in enumerate(self.heard):
            memory_s = _SUSPICION_RISE_S if index in wrong else _SUSPICION_FADE_S
            verdict = 1.0 if index in wrong else 0.0
            self._suspicion[name] += min(dt / memory_s, 1) * (verdict - self._suspicion[name])
        if len(used) > 3:
            ratio = cost / (len(used) - 3)
            change = (
                min(dt / 2, 1) * (min(ratio, 6.0) - 1) * np.mean(sightings.deviations[used] ** 2)
            )
            self._variance_ratio += min(dt / 2, 1) * (
                min(max(ratio, _LEAST_VARIANCE_RATIO), 1) - self._variance_ratio
            )
            self._extra_variance = float(np.clip(self._extra_variance + change, 0, _MOST_EXTRA))

    def _correct(
        self, sightings: Sightings, used: list[int], solution: Solution, dt: float
    ) -> None:
        if self._state is None:
            self._state = np.concatenate([solution.pose, np.zeros(3)])
            self._covariance = np.diag([0, 0, 0, *_FIRST_SPEED_VARIANCE])
            self._covariance[:3, :3] = np.linalg.inv(solution.information + 1e-4 * np.eye(3))
            return
        share = min(dt / _CORRELATION_S, 1.0) / self._variance_ratio
        before = self._covariance[:3, :3]
        pose = sightings.solve(used, solution.pose, Belief(self._state[:3], before * share)).pose
        bearings_covariance = np.linalg.inv(solution.information)
        innovation = (
            (sightings.solve(used, pose).pose - self._state[:3])[:2]
            / np.sqrt(np.diag(bearings_covariance)[:2])
            if len(used) >= 3
            else 0.0
        )
        self._mean_innovation += min(dt / _LAG_S, 1.0) * (innovation - self._mean_innovation)
        gain = self._covariance[:, :3] @ np.linalg.inv(before)
        after = np.linalg.inv(np.linalg.inv(before) + share * solution.information)
        self._state = self._state + gain @ (pose - self._state[:3])
        self._covariance += gain @ (after - before) @ gain.T
        self._covariance = (self._covariance + self._covariance.T) / 2

    def _fix(self, solution: Solution, has_odometry: bool, enough: bool) -> Fix | None:
        assert self._state is not None
        covariance = self._covariance[:3, :3]
        bearings_covariance = np.linalg.inv(solution.information)
        if enough:
            # Echoes bias bearings for seconds, so part of one moment's error never averages out.
            bounded = solution.information + np.linalg.inv(_MOST_BIAS * covariance)
            covariance = covariance + _BIAS_SHARE * np.linalg.inv(bounded)
        judged = covariance if has_odometry else bearings_covariance
        if (
            not np.linalg.eigvalsh(judged[:2, :2])[-1]
            <= self.config.localization.max_position_std**2
        ):
            return None
        x, y, yaw = self._state[:3].tolist()
        return Fix(self._time_s, x, y, wrap(yaw), covariance.copy())


def _agreeing(
    sightings: Sightings, pool: list[int], prior: Belief | None, fewest: int
) -> tuple[list[int], Solution] | None:
    def best_of(size: int, among: list[int]) -> tuple[list[int], Solution] | None:
        subsets = map(list, itertools.combinations(among, size))
        solved = [
            (used, sightings.solve(used, prior.pose, prior) if prior else sightings.search(used))
            for used in subsets
        ]
        return min(
            ((used, fit) for used, fit in solved if fit),
            key=lambda pair: pair[1].cost,
            default=None,
        )

    choice = best_of(len(pool), pool)
    for size in range(len(pool) - 1, fewest - 1, -1):
        if choice and choice[1].cost < _OUTLIER_GATE:
            break
        fewer = best_of(size, choice[0] if choice else pool)
        if choice and not (fewer and fewer[1].cost < choice[1].cost - _OUTLIER_GATE):
            break
        choice = fewer
    freedom = len(choice[0]) - (0 if prior else 3) if choice else 0
    return choice if choice and choice[1].cost < _OUTLIER_GATE + 2 * freedom else None
