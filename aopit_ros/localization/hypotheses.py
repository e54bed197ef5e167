"""Keeps the poses that the robot may be at, until one wins, and looks for new ones all the time."""

import math
from collections import deque
from dataclasses import dataclass

import numpy as np

from ..core.numeric import Reals
from ..core.vectors import Vector, read
from . import filters, models, search, smoother
from .drive_log import SPACING_S, Thinner
from .landmarks import BANDS
from .models import ODOMETRY, PROGRESS, TIME, VARIANCE, Landmarks
from .search import Fit, Window

# All of these were set by hand, on the scored drives.
# Seconds of sightings that a search fits: few after the robot was carried, and more otherwise.
# In a map of two landmarks it keeps the last of them this much longer.
_SPANS_S = (2.0, 7.0, 28.0)
_LONGER = 1.6
# Without odometry, only these hold together.
_MOMENT_S = 0.15
# Seconds between two looks at the sightings: with no pose, with rivals, and with a pose that fits.
_HURRIED_S, _CAREFUL_S, _CALM_S = 0.25, 0.5, 2.0
# Log odds: against having been carried; by which a pose must lead; and at which a rival is dropped.
_CARRIED, _LEAD, _HOPELESS = 6.0, 2.0, 7.0
# Evidence for each sighting below which a pose disagrees with the sightings.
_REFUTED = -0.7
# A pose is followed from the first evidence on. It is given out from the second, with fewer than
# three landmarks and with more, or if it fits all but this share of the bearings: any three fit
# some pose, so they can give no more evidence.
_PLAUSIBLE, _PROVEN, _STRAY_SHARE = -3.0, (12.0, 3.0), 0.1
# What not knowing the pose costs in evidence. A leader is spared that after so many seconds.
_OCCAM, _TRUSTED_S = 6.0, 10.0
_MOST_RIVALS = 5
# Bands name no machine, so a wrong pose can lead for a moment. A new one must lead for so long.
_CONFIRM_S = 1.2
# A fit can start a filter if its deviation is below this share of the landmarks' distance.
# A pose is given out below the second share, and left to its filters below the third.
_FIRM, _SHARP, _SETTLED = 0.3, 0.11, 0.08
# The filters will see the same lasting errors again, so they start with this much more covariance.
_SLACK = 1.0
# The bearings' deviation is widened by these, in rad, in the smoother's steps.
_BLURS = [0.1, 0.05, 0.0, 0.0, 0.0, 0.0]
# The bearings' variance in a search is at least the first, and the second until it is learnt.
_LEAST_VARIANCE, _FIRST_VARIANCE = math.radians(1.5) ** 2, math.radians(3) ** 2


@dataclass(eq=False)
class Hypothesis:
    filters: filters.Filters
    # Of the pose and the calibration.
    mean: Reals
    covariance: Reals
    # Its log odds over the leader are `offset`, and how much better it fits from `since_s` on.
    since_s: float
    offset: float = 0.0
    log_odds: float = 0.0
    # The bearings'.
    variance: float = _FIRST_VARIANCE

    @property
    def fit(self) -> Fit:
        return Fit(self.mean[:3], self.covariance[:3, :3], 0.0)

    def advance(
        self, step: Vector | None, seconds: float, sightings: Reals, landmarks: Landmarks
    ) -> None:
        self.mean, self.covariance, self.variance = filters.advance(
            self.filters,
            step or (0.0, 0.0, 0.0),
            step is not None,
            float(seconds),
            sightings,
            landmarks,
        )


class Hypotheses:
    """`leader` is the likeliest. It `disagrees` with the sightings, or `is_sure`, or neither."""

    def __init__(self, landmarks: Landmarks) -> None:
        self.landmarks = landmarks
        self.leader: Hypothesis | None = None
        self._rivals: list[Hypothesis] = []
        self.disagrees = self.is_sure = False
        # The best of the last search, and the sightings that it fitted.
        self.found: tuple[Fit, Window] | None = None
        self._sightings: deque[Reals] = deque()
        self._thinner = Thinner()
        self._time_s = 0.0
        self._rolls = self._is_proven = self._is_young = False
        self._due_s = self._sure_s = -math.inf
        self._confirm_s = _CONFIRM_S * bool(landmarks.chances[:BANDS].any())
        self._best_s, self._is_new = math.inf, True
        # The bearings' usual variance by their own account, which is cautious.
        self._stated = math.inf
        self._spans_s = *_SPANS_S[:-1], _SPANS_S[-1] * (_LONGER if len(landmarks.places) < 3 else 1)
        self._rng = np.random.default_rng(0)

    def start_at(self, time_s: float, pose: Reals, covariance: Reals) -> None:
        self.leader = self._new(pose, covariance, time_s)
        self._rivals = []
        self._sightings.clear()
        self.is_sure, self.disagrees, self._sure_s = True, False, -math.inf
        self._is_proven, self._is_young, self._is_new = True, False, False

    def advance(self, time_s: float, seconds: float, step: Vector | None, sightings: Reals) -> None:
        """`step` is the odometry's over these `seconds`, if there is any."""
        for each in [self.leader, *self._rivals] if self.leader else []:
            each.advance(step, seconds, sightings, self.landmarks)
        self._time_s, self._rolls = time_s, step is not None
        self._thinner.move(step or (0.0, 0.0, 0.0), seconds)
        self._keep(time_s, sightings, self._spans_s[-1] if step else _MOMENT_S)
        if time_s >= self._due_s and self._sightings and self.landmarks.chances.any():
            self._look(time_s)
            is_calm = self.is_sure and not (self._rivals or self._is_young)
            wait_s = _CALM_S if is_calm else _CAREFUL_S if self.is_sure else _HURRIED_S
            self._due_s = time_s + wait_s * (1 if step else 0.25)

    def _keep(self, time_s: float, sightings: Reals, span_s: float) -> None:
        kept = self._sightings
        while kept and kept[0][0, TIME] < time_s - span_s:
            kept.popleft()
        if len(rows := self._thinner.thinned(time_s, sightings, SPACING_S * (span_s > SPACING_S))):
            kept.append(rows)

    def _look(self, time_s: float) -> None:
        rows = np.concatenate(self._sightings)
        self._stated = float(np.median(rows[:, VARIANCE])) or math.inf
        # Over the longest, odometry errs too much to overrule a pose that fits.
        spans_s = self._spans_s[: -1 if self.is_sure and not self._is_young else None]
        spans = {max(time_s - span_s, rows[0, TIME]): None for span_s in spans_s}
        self.found, self._vague_log_odds = None, -math.inf
        for since_s in spans:
            if window := self._window(rows, since_s):
                self._add_rivals(window, since_s)
        if not (leader := self.leader):
            return
        for rival in self._rivals:
            if window := self._window(rows, rival.since_s):
                rival.log_odds = rival.offset + self._gain(rival, window)
        best = max(self._rivals, key=lambda rival: rival.log_odds, default=None)
        if best and best.log_odds > 0:
            leader.offset = leader.log_odds = 0.0
            leader.since_s = best.since_s
            self._rivals[self._rivals.index(best)] = leader
            for rival in self._rivals:
                rival.offset -= best.offset
                rival.log_odds -= best.log_odds
            self.leader = leader = best
            # If the robot was carried, what it heard before is no longer tied to it.
            while self._is_proven and self._sightings[0][0, TIME] < best.since_s:
                self._sightings.popleft()
            self._sure_s, self._is_proven, self._best_s = time_s, False, math.inf
            self._is_young = self._is_new = True
        self._rivals = sorted(
            (x for x in self._rivals if x.log_odds > -_HOPELESS and not _is_same(x.mean, leader)),
            key=lambda rival: -rival.log_odds,
        )[:_MOST_RIVALS]
        self._is_proven &= not (self._is_young and self._vague_log_odds > 0)
        recent = self._window(rows, max(time_s - _SPANS_S[1], leader.since_s))
        self.disagrees = bool(
            recent
            and self._evidence(leader, recent)
            < min(_PLAUSIBLE, float(_REFUTED * recent.shares @ recent.sightings[:, models.TRUST]))
        )
        is_clear = all(rival.log_odds < -_LEAD for rival in self._rivals)
        is_best = is_clear and self._is_proven and not self.disagrees
        self._best_s = min(self._best_s, time_s) if is_best else math.inf
        self.is_sure = is_best and time_s >= self._best_s + self._confirm_s * self._is_new
        self._is_new &= not self.is_sure
        self._sure_s = min(self._sure_s, time_s) if self.is_sure else time_s

    def _window(self, rows: Reals, since_s: float) -> Window | None:
        if not len(rows := rows[np.searchsorted(rows[:, TIME], since_s) :]):
            return None
        leader, slip = self.leader, self._slip
        calibration = leader.mean[filters.CALIBRATION :] if leader else 0 * models.CALIBRATION_STD
        wander = (slip[0] ** 2 * models.LASTING_M + slip[1] ** 2 * models.LASTING_RAD) / 2
        return search.window_of(rows, self._thinner.odometry, calibration, self._variance, wander)

    @property
    def _slip(self) -> Reals:
        return self.leader.filters.slip if self.leader and self._is_proven else models.SLIPS[0]

    @property
    def _variance(self) -> float:
        if self.leader and self._is_proven:
            return min(max(self.leader.variance, _LEAST_VARIANCE), self._stated)
        return min(_FIRST_VARIANCE, self._stated)

    def _evidence(self, each: Hypothesis, window: Window) -> float:
        prior = each.mean[:3].copy(), each.covariance[:3, :3]
        return search.fit_near(window, self.landmarks, *prior).evidence

    def _add_rivals(self, window: Window, since_s: float) -> None:
        fits = search.search(window, self.landmarks, self._rng)
        if not self.found or fits[0].evidence > self.found[0].evidence:
            self.found = fits[0], window
        if not self.leader:
            if not (self._is_firm(fits[0]) and fits[0].evidence > _PLAUSIBLE):
                return
            self.leader = self._smoothed(fits[0], since_s)
            self._sure_s, self._is_proven = math.inf, False
            self._is_young = True
        # A pose that has only just been found, or been in doubt, must compete as any other.
        lasted_s = max(self._time_s - self._sure_s, 2 * (since_s - self.leader.since_s), 0)
        trust = min(lasted_s / _TRUSTED_S, 1)
        if _is_same(fits[0].pose, self.leader, fits[0].covariance):
            bar = fits[0].evidence
            is_whole = since_s <= max(self.leader.since_s, self._sightings[0][0, TIME])
            if self._is_young and is_whole and self._is_firm(fits[0]):
                # While the pose is vague, a filter's linearisation does it lasting harm.
                self.leader = self._smoothed(fits[0], since_s)
                self._is_young = self._rolls and not self._is_firm(self.leader.fit, _SETTLED)
            is_sharp = self._is_firm(self.leader.fit, _SHARP)
            self._is_proven |= is_sharp and bar > _PROVEN[self._count_heard(window) >= 3]
            self._is_proven |= bar > _PLAUSIBLE and self._fits_all(fits[0], window)
        else:
            bar = self._evidence(self.leader, window) - _OCCAM * (1 - trust)
        for fit in fits[: _MOST_RIVALS + 1]:
            log_odds = fit.evidence - bar - _CARRIED * trust
            if log_odds < 2 - _HOPELESS or _is_same(fit.pose, self.leader, fit.covariance):
                continue
            twin = next((each for each in self._rivals if _is_same(fit.pose, each)), None)
            if not self._is_firm(fit):
                self._vague_log_odds = max(self._vague_log_odds, log_odds)
            elif twin is None or twin.log_odds < log_odds - 1:
                rival = self._smoothed(fit, since_s)
                rival.offset = log_odds - self._gain(rival, window)
                rival.log_odds = log_odds
                self._rivals = [*(each for each in self._rivals if each is not twin), rival]

    def _fits_all(self, fit: Fit, window: Window) -> bool:
        """Whether three or more landmarks are heard, and hardly any bearing is wrong.

        Of five or more beacons, one may be.
        """
        rows = models.misses(window.sightings, fit.pose, self.landmarks, 0.0)
        heard, wrong = self._count_heard(window), np.bincount(rows[:, 0].astype(int), rows[:, 1])
        excused = wrong.max() * (heard >= 5 and not self._confirm_s)
        return heard >= 3 and bool(wrong.sum() - excused < _STRAY_SHARE * len(rows))

    def _count_heard(self, window: Window) -> int:
        return int(self.landmarks.heard(window.sightings).sum())

    def _gain(self, rival: Hypothesis, window: Window) -> float:
        assert self.leader
        return self._evidence(rival, window) - self._evidence(self.leader, window)

    def _is_firm(self, fit: Fit, share: float = _FIRM) -> bool:
        squares = np.sort(((self.landmarks.places[:, :2] - fit.pose[:2]) ** 2).sum(axis=1))
        x, y, yaw = np.diag(fit.covariance)[:3]
        return bool(x + y < share**2 * squares[:3].mean() and yaw < _FIRM**2)

    def _smoothed(self, fit: Fit, since_s: float) -> Hypothesis:
        """The window need not be rigid then, and teaches the wheels' calibration."""
        if not self._rolls:
            return self._new(fit.pose, (1 + _SLACK) * fit.covariance, since_s)
        rows = np.concatenate([each for each in self._sightings if each[0, TIME] >= since_s])
        rows[:, VARIANCE] = self._variance * models.relative_variances(rows)
        firsts = np.unique(rows[:, TIME], return_index=True)[1]
        track = rows[firsts][:, [TIME, *range(ODOMETRY, PROGRESS)]]
        track = np.ascontiguousarray(
            np.vstack([track, (self._time_s + 1e-6, *self._thinner.odometry)])
        )
        path, calibration = np.zeros((len(track), 3)), 0 * models.CALIBRATION_STD
        landmarks = self.landmarks._replace(places=self.landmarks.places.copy())
        found = smoother.Solution(path, calibration, landmarks)
        path[0] = models.composed(
            read(fit.pose), models.relative(self._thinner.odometry, read(track[0], 1))
        )
        smoother.extend(track, path, calibration, 1)
        priors = smoother.Priors.around(found, 0, 0 * landmarks.variances)
        priors.poses[1, -1] = 0.02 / np.diag(fit.covariance)
        smoother.smooth(smoother.Drive.of(track, rows), found, priors, self._slip, _BLURS)
        covariance = found.pose_covariances(-1)[0]
        covariance[:3, :3] += _SLACK * np.linalg.inv(np.linalg.inv(covariance)[:3, :3])
        return self._new(np.append(path[-1], calibration), covariance, since_s)

    def _new(self, mean: Reals, covariance: Reals, since_s: float) -> Hypothesis:
        noise = self.leader.filters.noise[0] if self.leader else filters.FIRST_NOISE
        own = filters.started(mean, covariance, len(self.landmarks.places), noise)
        size = filters.VELOCITY
        return Hypothesis(
            own, own.means[0, :size].copy(), own.covariances[0, :size, :size].copy(), since_s
        )


def _is_same(pose: Reals, other: Hypothesis, covariance: Reals | float = 0.0) -> bool:
    slack = np.diag([0.1, 0.1, 0.05]) ** 2 + covariance / 4
    return search.apart(pose, other.mean, 2 * other.covariance[:3, :3] + slack) < search.SAME
