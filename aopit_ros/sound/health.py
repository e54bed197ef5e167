"""Notices channels that die or turn to noise."""

import numpy as np

from ..arrays.geometry import Geometry
from ..core.numeric import Flags, Numbers, Reals, squared

_VALUES_PER_VERDICT = 144
_FADE = 0.6
_MOST_BINS = 12
# Power beside the median channel's, as a ratio either way.
_LEVEL_LIMIT = 100.0
# Coherence is judged only where the other channels have at least this much.
_TELLING = 0.45
_LOST, _REGAINED = 0.35, 0.6
# A sensor that α rejects all the time must still be judged.
_LEAST_WEIGHT = 0.1


class ChannelHealth:
    """`faults` maps each sensor that is left out to 'silent' or 'noisy'."""

    def __init__(self, geometry: Geometry, bins: int) -> None:
        count = geometry.count
        self.faults: dict[int, str] = {}
        self.usable: Flags = np.ones(count, bool)
        # Mostly low bins, where even a reverberant field is coherent between neighbours.
        self._bins = np.unique(np.geomspace(4, bins + 3, _MOST_BINS).round().astype(int) - 4)
        self._coherence = np.zeros((len(self._bins), count, count), np.complex64)
        self._frames_per_verdict = _VALUES_PER_VERDICT // min(bins, _MOST_BINS)
        self._waiting: list[tuple[Numbers, Reals]] = []
        self._weight, self._verdicts = np.zeros((count, count)), 0
        # A sensor far from the rest is less coherent by nature, so only equals are compared.
        nearest = np.sort(geometry.distances, axis=1)[:, 1]
        self._peers = (nearest >= 0.7 * nearest[:, None]) * (1 - np.eye(count))

    def update(self, spectra: Numbers, weights: Reals) -> bool:
        """Take (frames, sensors, bins) and their α weights. True if `usable` changed."""
        self._waiting.append((spectra.take(self._bins, axis=2), weights.copy()))
        if len(self._waiting) * len(spectra) < self._frames_per_verdict:
            return False
        frames, weights = (np.concatenate(parts) for parts in zip(*self._waiting, strict=True))
        self._waiting, before = [], set(self.faults)
        power = squared(frames).sum(axis=2).reshape(-1, len(self.usable))
        # Levels are compared in several parts, and count only if all agree: a tap fills few.
        power = np.add.reduceat(power, np.arange(0, len(power), -(-len(power) // _MOST_BINS)))
        middle = np.sort(power, axis=1)[:, power.shape[1] // 2, None]
        if middle.all():
            self._judge(frames, np.maximum(weights.real, _LEAST_WEIGHT), power / middle)
        if before == set(self.faults):
            return False
        self.usable = np.array([sensor not in self.faults for sensor in range(len(self.usable))])
        return True

    def _judge(self, frames: Numbers, weights: Reals, levels: Reals) -> None:
        phases = (frames * (weights[:, :, None] / (np.abs(frames) + 1e-30))).transpose(2, 1, 0)
        self._coherence = _FADE * self._coherence + phases @ phases.conj().swapaxes(1, 2)
        self._weight, self._verdicts = (
            _FADE * self._weight + weights.T @ weights,
            self._verdicts + 1,
        )
        best = (squared(self._coherence) * ((1 - np.eye(len(weights.T))) / self._weight**2)).max(2)
        peers = self._peers * self.usable
        expected = best @ peers.T / np.maximum(peers.sum(axis=1), 1)
        telling = (expected > _TELLING) & (self._verdicts > 2)
        own, wanted = (best * telling).sum(axis=0), (expected * telling).sum(axis=0)
        enough = _TELLING * min(2, len(best))
        figures = np.array([levels.min(axis=0), levels.max(axis=0), own, wanted]).T.tolist()
        for sensor, (lowest, highest, has, needs) in enumerate(figures):
            fault = self.faults.pop(sensor, "")
            if highest < 1 / _LEVEL_LIMIT:
                fault = "silent"
            elif needs >= enough:
                fault = "noisy" if has < (_REGAINED if fault else _LOST) * needs else ""
            elif fault != "noisy":
                fault = "noisy" if lowest > _LEVEL_LIMIT else ""
            # With fewer than two sensors there would be nothing left to compare or to steer.
            if fault and len(self.faults) < len(figures) - 2:
                self.faults[sensor] = fault
