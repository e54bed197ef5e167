"""Scores estimates against the truth, as they come."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..core.assignment import assign, best_total
from ..core.numeric import Numbers, wrap
from ..core.poses import Pose
from ..localization.localizer import Fix
from ..tracks.bearing import Bearing

# A bearing this near its source is a hit, unless the user says otherwise.
GATE_DEG = 15.0
# Metres: what a missing pose costs, and the most that a wrong one does.
_POSE_GATE = 1.0


def sep(basis: Numbers, truth: Numbers) -> float:
    """Subspace estimation performance: energy outside the true subspace over that inside it."""
    basis, truth = np.linalg.qr(basis * np.ones(1))[0], np.linalg.qr(truth * np.ones(1))[0]
    inside = truth.conj().T @ basis
    return float(
        np.linalg.norm(basis - truth @ inside) ** 2 / max(np.linalg.norm(inside) ** 2, 1e-300)
    )


def pair_up(
    found: Sequence[Bearing], truth: Sequence[Bearing], gate: float
) -> tuple[list[list[float]], list[int]]:
    """Each bearing's angle to each source, and its own source or −1.

    The pairs are one to one, within the `gate`, and have the least squared error.
    """
    errors = [[abs(wrap(a.seen_angle - b.seen_angle)) for b in truth] for a in found]
    costs = np.fmin(np.square(errors), math.tau**2).reshape(len(found), len(truth))
    return errors, assign(costs, gate**2 * (1 + 1e-9)).tolist()


def _within_two_deviations(error: float, variance: float) -> float:
    """NaN where no variance is stated."""
    return math.nan if math.isnan(variance) else float(error**2 <= 4 * variance)


class BearingScore:
    """A bearing further than `gate` from the truth is a false alarm, and leaves a miss."""

    def __init__(self, gate: float) -> None:
        self._gate = gate
        self._hits = self._misses = self._false_alarms = 0
        self._switches = self._times = 0
        self._within = 0.0
        # By the ids of a source and a track: how often they were within the gate.
        self._together: Counter[tuple[int, int]] = Counter()
        self._squares = 0.0
        self._ids: dict[int, int] = {}

    def add(self, found: Sequence[Bearing], truth: Sequence[Bearing]) -> None:
        errors, chosen = pair_up(found, truth, self._gate)
        true = [each.seen_angle for each in truth]
        hits = len(chosen) - chosen.count(-1)
        self._times += 1
        self._hits += hits
        self._misses += len(truth) - hits
        self._false_alarms += len(found) - hits
        for bearing, own, paired in zip(found, errors, chosen, strict=True):
            for source, error in zip(truth, own, strict=True):
                if error <= self._gate:
                    self._together[source.id, bearing.id] += 1
            if paired < 0:
                continue
            source, error = truth[paired], own[paired]
            self._squares += error**2
            self._within += _within_two_deviations(error, bearing.seen_variance)
            # Where two sources cross, which is which is anyone's guess.
            gaps = [abs(wrap(other - true[paired])) for n, other in enumerate(true) if n != paired]
            # A track that has no talker yet has a negative id.
            if min(gaps, default=math.inf) > 2 * error + math.radians(2) and bearing.id >= 0:
                self._switches += self._ids.setdefault(source.id, bearing.id) != bearing.id
                self._ids[source.id] = bearing.id

    def rename(self, old: int, new: int) -> None:
        """What was found under the id `old` has proved to be `new`."""
        self._ids = {source: new if own == old else own for source, own in self._ids.items()}
        for source, _ in [pair for pair in self._together if pair[1] == old]:
            self._together[source, new] += self._together.pop((source, old))

    def metrics(self) -> dict[str, float]:
        if not self._times:
            return {}
        wrong = self._misses + self._false_alarms
        found: dict[str, float] = {
            "f1": 2 * self._hits / (2 * self._hits + wrong) if self._hits + wrong else 1.0,
            "idf1": self._identity_f1(),
            "hits": self._hits,
            "misses": self._misses,
            "false_alarms": self._false_alarms,
            "id_switches": self._switches,
            "gospa_deg": math.degrees(
                math.sqrt((self._squares + wrong * self._gate**2 / 2) / self._times)
            ),
        }
        if self._hits:
            found |= {
                "doa_rmse_deg": math.degrees(math.sqrt(self._squares / self._hits)),
                "doa_within_2_std": self._within / self._hits,
            }
        return found

    def _identity_f1(self) -> float:
        """Ristani's IDF1: F1 when each source is matched to one track for all time."""
        rows = 2 * self._hits + self._misses + self._false_alarms
        if not self._together:
            return 0.0 if rows else 1.0
        sources, tracks = (
            np.unique(ids, return_inverse=True)[1] for ids in zip(*self._together, strict=True)
        )
        counts = np.zeros((sources.max() + 1, tracks.max() + 1))
        counts[sources, tracks] = list(self._together.values())
        return 2 * best_total(counts) / rows


class PoseScore:
    def __init__(self) -> None:
        self._times = self._fixes = 0
        self._gains = 0.0
        self._squares, self._within = np.zeros(3), np.zeros(3)

    def add(self, fix: Fix | None, truth: Pose) -> None:
        self._times += 1
        if fix:
            errors = np.array(
                [fix.x - truth.position[0], fix.y - truth.position[1], wrap(fix.yaw - truth.yaw)]
            )
            self._fixes += 1
            self._squares += errors**2
            self._within += list(map(_within_two_deviations, errors, np.diag(fix.covariance)))
            self._gains += max(_POSE_GATE**2 - errors[:2] @ errors[:2], 0)

    def metrics(self) -> dict[str, float]:
        if not self._times:
            return {}
        found = {
            "pose_share": self._fixes / self._times,
            "pose_gospa_m": math.sqrt(max(_POSE_GATE**2 - self._gains / self._times, 0)),
        }
        if self._fixes:
            x, y, yaw = self._squares / self._fixes
            found |= {
                "position_rmse_m": math.sqrt(x + y),
                "yaw_rmse_deg": math.degrees(math.sqrt(yaw)),
                "pose_within_2_std": float(self._within.min() / self._fixes),
            }
        return found
