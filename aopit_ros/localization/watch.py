"""Notices landmarks that are silent, swapped, moved or new, and keeps their places up to date."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ..config.sections import BeaconConfig
from ..core.numeric import Integers, Reals
from . import models, search
from .hypotheses import Hypotheses, Hypothesis
from .landmarks import BANDS, landmarks_of
from .models import Landmarks
from .newcomers import Newcomers
from .resurvey import Resurvey

# All of these were set by hand.
# Suspicion is the running share of a beacon's bearings that are wrong, and counts from this. It
# rises fast and fades slowly: a moved beacon looks right from along its shift.
_SUSPECT, _RISE_S, _FADE_S = 0.5, 2.0, 8.0
# Bearings show this share of a moved beacon's variance, which is mostly in range.
_SEEN_SHARE = 0.2
# One beacon is blamed if it alone explains this squared miss, and this share of all.
_SURPRISE, _BLAMED_SHARE = 1.5, 0.95
# A swap is believed if it gains this much evidence. It is tried so often, among so many beacons.
_SWAP_GAIN, _SWAP_EVERY_S, _MOST_SWAPPED = 3.0, 2.0, 8
# A machine is silent once its running share of the bearings is below this part of its usual one.
_FADED, _SHARE_MEMORY_S = 0.3, 15.0
_SILENT_S = 10.0


def _blame(rows: Reals, variances: Reals) -> None:
    """Baarda's data snooping, which also sees a wrong beacon that the pose has given in to."""
    errors, gradients = rows[:, 5] / np.sqrt(variances), rows[:, 6:] / np.sqrt(variances)[:, None]
    normal = gradients.T @ gradients + 1e-9 * np.eye(3)
    unexplained = np.eye(len(rows)) - gradients @ np.linalg.solve(normal, gradients.T)
    residuals = unexplained @ errors
    gains = residuals**2 / (np.diag(unexplained) + 1e-6)
    if (blamed := gains > max(_SURPRISE, _BLAMED_SHARE * float(residuals @ residuals))).sum() == 1:
        rows[:, 1] = blamed


class Watch:
    """It changes its `landmarks` in place: a suspect is left out, until it is `moved`."""

    def __init__(self, beacons: Sequence[BeaconConfig]) -> None:
        self._names = [beacon.name for beacon in beacons]
        self._given = landmarks_of(beacons)
        self.landmarks = Landmarks(*(part.copy() for part in self._given))
        self._is_machine = self._given.chances[:BANDS].any(axis=0)
        self._heard_s = np.full(len(beacons), -math.inf)
        self._suspicion = [0.0] * len(beacons)
        # Of each machine: running counts of the bearings that were its, and that would usually be.
        self._counts = np.zeros((2, len(beacons)))
        self._surveys: dict[int, Resurvey] = {}
        self.moved: dict[str, Reals] = {}
        self._swap: tuple[float, Sequence[str]] = -math.inf, ()
        self._first_s = self._time_s = math.inf
        self._newcomers = Newcomers(
            self._given.places[self._is_machine, :2], self._given.chances[:BANDS, self._is_machine]
        )

    def heard(self, within_s: float) -> list[str]:
        return list(
            itertools.compress(self._names, (self._heard_s >= self._time_s - within_s).tolist())
        )

    @property
    def suspects(self) -> list[str]:
        """Beacons that keep disagreeing with their configured places: moved, or echoed."""
        pairs = zip(self._names, self._suspicion, strict=True)
        return [name for name, share in pairs if share > _SUSPECT or name in self.moved]

    @property
    def silent(self) -> list[str]:
        is_faded = self._counts[0] + 10 < _FADED * self._counts[1]
        is_quiet = np.maximum(self._heard_s, self._first_s) < self._time_s - _SILENT_S
        return list(itertools.compress(self._names, is_faded | is_quiet))

    def complaints(self) -> dict[str, str]:
        moved = self.moved
        return {
            name: f"Beacon {name} seems to have moved to x = {moved[name][0]:.1f}, y = "
            f"{moved[name][1]:.1f}, and is used from there. Correct beacons.{name}.position."
            if name in moved
            else f"Beacon {name} disagrees with the others, and is left out. Has it moved?"
            for name in self.suspects
        } | {
            f"new machine {number}": f"A machine that is not on the map is heard near x = {x:.1f}, "
            f"y = {y:.1f}."
            for number, (x, y) in enumerate(self._newcomers.places.tolist(), 1)
        }

    def look(
        self, time_s: float, seconds: float, sightings: Reals, sure: Hypothesis | None, rolls: bool
    ) -> None:
        """`sure` is the pose if it is known, and `rolls` says that there is odometry."""
        self._first_s, self._time_s = min(self._first_s, time_s), time_s
        if not len(sightings):
            return
        kinds = sightings[:, models.KIND].astype(int)
        self._heard_s[self._given.heard(sightings)] = time_s
        if not sure:
            for index in self._surveys:
                self._suspect(index, 0.0)
            self._surveys = {}
            return
        usable = self.landmarks._replace(chances=self._given.chances)
        rows = models.misses(sightings, sure.mean, usable, sure.variance + sure.covariance[2, 2])
        if (is_band := kinds < BANDS).any():
            self._count(rows[is_band], kinds[is_band])
            self._newcomers.hear(rows[is_band, 2:5], sightings[is_band], sure.variance)
            rows, sightings = rows[~is_band], sightings[~is_band]
        if len(rows) > 4 and sightings[:, models.VARIANCE].all():
            _blame(rows, sightings[:, models.VARIANCE])
        agreeing = len(rows) - rows[:, 1].sum()
        for index, is_wrong, *ray in rows[:, :5].tolist() if agreeing >= 3 - rolls else ():
            share = self._suspicion[index := int(index)]
            if is_wrong or share:
                rate = min(seconds / (_RISE_S if is_wrong else _FADE_S), 0.2)
                self._suspect(index, share + rate * (is_wrong - share))
                self._follow(index, (*ray, sure.variance, time_s))

    def misfits(
        self, found: tuple[search.Fit, search.Window] | None, landmarks: Landmarks | None = None
    ) -> list[str]:
        """The beacons whose bearings a search's best pose mostly does not explain."""
        if not found:
            return []
        fit, (sightings, _) = found
        named = sightings[sightings[:, models.KIND] >= BANDS]
        indices, is_wrong = models.misses(named, fit.pose, landmarks or self._given, 0.0)[:, :2].T
        votes = np.bincount(indices.astype(int), is_wrong - 0.5, len(self._names))
        return list(itertools.compress(self._names, votes > 0))

    def swapped(self, time_s: float, hypotheses: Hypotheses) -> Sequence[str]:
        """Two beacons with whose places exchanged the bearings would agree, and do not now."""
        if time_s >= self._swap[0] + _SWAP_EVERY_S and hypotheses.found:
            fit, window = hypotheses.found
            heard = np.flatnonzero(self._given.heard(window.sightings))
            tries: list[tuple[float, Sequence[str]]] = [(fit.evidence + _SWAP_GAIN, ())]
            if 4 <= len(heard) <= _MOST_SWAPPED and self.misfits(hypotheses.found):
                for pair in map(list, itertools.combinations(heard, 2)):
                    places = self._given.places.copy()
                    places[pair] = places[pair[::-1]]
                    other = self._given._replace(places=places)
                    best = search.search(window, other, np.random.default_rng(0))[0]
                    if not self.misfits((best, window), other):
                        tries.append((best.evidence, [self._names[index] for index in pair]))
            self._swap = time_s, max(tries, key=lambda each: each[0])[1]
        return self._swap[1]

    def _count(self, rows: Reals, kinds: Integers) -> None:
        self._counts *= 1 - 0.3 / _SHARE_MEMORY_S
        self._counts[0] += np.bincount(rows[:, 0].astype(int), 1 - rows[:, 1], len(self._names))
        self._counts[1] += self._given.chances[kinds].sum(axis=0)

    def _suspect(self, index: int, share: float) -> None:
        self._suspicion[index] = share
        self.landmarks.chances[BANDS + index, index] = share <= _SUSPECT

    def _follow(self, index: int, ray: tuple[float, ...]) -> None:
        """`ray` is its origin, azimuth, variance and time."""
        name, place = self._names[index], self.landmarks.places[index]
        is_calm = self._suspicion[index] < _SUSPECT / 5 and name not in self.moved
        if is_calm or index not in self._surveys:
            self._surveys[index] = Resurvey()
        survey = self._surveys[index]
        if not (survey.add(ray) and name in self.suspects and (found := survey.place())):
            return
        position, variance = found
        self._suspect(index, _SUSPECT / 5)
        if math.dist(position, self._given.places[index, :2]) ** 2 > 9 * variance:
            place[:2], self.landmarks.variances[index] = position, _SEEN_SHARE * variance
            self.moved[name] = place
        elif self.moved.pop(name, None) is not None:
            place[:] = self._given.places[index]
            self.landmarks.variances[index] = self._given.variances[index]
