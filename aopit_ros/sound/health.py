"""Notices channels that die or turn to noise."""

import numpy as np

from ..arrays.geometry import Geometry
from ..core.numeric import Flags, Numbers, Reals, squared

# All of these were set by hand. A verdict rests on so many frames × bins, keeps this share of the
# earlier ones' coherence sums, and reads at most so many bins.
_VALUES_PER_VERDICT = 144
_FADE = 0.6
_MOST_BINS = 12
# Power beside the median living channel's, as a ratio either way.
_LEVEL_LIMIT = 100.0
# A channel below this power, of two steps in 16 bits, hears nothing unless it is coherent.
FLOOR_POWER = 2.0**-28
# Squared coherence is judged only where the other channels have at least this much.
_COHERENT = 0.45
# A channel is out below the first share of the others' coherence, and back above the second.
_LOST = 0.35
_REGAINED = 0.6
# A sensor that α rejects all the time must still be judged.
_LEAST_WEIGHT = 0.1


class ChannelHealth:
    """`faults` maps each sensor that is left out to 'silent' or 'noisy'.

    `usable` keeps two sensors, even if fewer work. `is_deaf` then says so.
    """

    def __init__(self, geometry: Geometry, bins: int, all_bins: int = 256) -> None:
        """It is given `bins` of the `all_bins` whose powers sum to a channel's."""
        self._floor = FLOOR_POWER / all_bins
        count = geometry.count
        self.faults: dict[int, str] = {}
        self.usable: Flags = np.ones(count, bool)
        # Mostly low bins, where even a reverberant field is coherent between neighbours.
        self._bins = np.unique(np.geomspace(4, bins + 3, _MOST_BINS).round().astype(int) - 4)
        self._coherence = np.zeros((len(self._bins), count, count), np.complex64)
        self._frames_per_verdict = _VALUES_PER_VERDICT // min(bins, _MOST_BINS)
        self._waiting: list[tuple[Numbers, Reals]] = []
        self._weight = np.zeros((count, count))
        self._verdicts = 0
        # A sensor far from the rest is less coherent by nature, so only equals are compared.
        nearest = np.sort(geometry.distances, axis=1)[:, 1]
        self._peers = (nearest >= 0.7 * nearest[:, None]) * (1 - np.eye(count))

    @property
    def is_deaf(self) -> bool:
        return len(self.usable) - len(self.faults) < 2

    def update(self, spectra: Numbers, weights: Reals) -> bool:
        """Take (frames, sensors, bins) and their α weights. True if `usable` changed."""
        self._waiting.append((spectra.take(self._bins, axis=2), weights.copy()))
        if len(self._waiting) * len(spectra) < self._frames_per_verdict:
            return False
        frames, weights = (np.concatenate(parts) for parts in zip(*self._waiting, strict=True))
        self._waiting = []
        before = set(self.faults)
        power = squared(frames).mean(axis=2).reshape(-1, len(self.usable))
        # Levels are compared in several parts, and count only if all agree: a tap fills few.
        parts = np.add.reduceat(power, np.arange(0, len(power), -(-len(power) // _MOST_BINS)))
        if parts.max(axis=1).all():
            coherence = self._best_coherence(frames, np.maximum(weights.real, _LEAST_WEIGHT))
            is_alive = (power.mean(axis=0) > self._floor) | (coherence.mean(axis=0) > _COHERENT)
            living = parts[:, is_alive if is_alive.any() else parts.any(axis=0)]
            middle = np.sort(living, axis=1)[:, living.shape[1] // 2, None]
            if middle.all():
                self._judge(coherence, parts / middle)
        if before == set(self.faults):
            return False
        left_out = list(self.faults)[: len(self.usable) - 2]
        self.usable = np.array([sensor not in left_out for sensor in range(len(self.usable))])
        return True

    def _best_coherence(self, frames: Numbers, weights: Reals) -> Reals:
        """(bins, sensors): each sensor's squared phase coherence with its best partner."""
        phases = (frames * (weights[:, :, None] / (np.abs(frames) + 1e-30))).transpose(2, 1, 0)
        self._coherence = _FADE * self._coherence + phases @ phases.conj().swapaxes(1, 2)
        self._weight = _FADE * self._weight + weights.T @ weights
        self._verdicts += 1
        return (squared(self._coherence) * ((1 - np.eye(len(weights.T))) / self._weight**2)).max(2)

    def _judge(self, coherence: Reals, levels: Reals) -> None:
        """`levels`, (parts, sensors), are powers beside the median living sensor's."""
        peers = self._peers * self.usable
        expected = coherence @ peers.T / np.maximum(peers.sum(axis=1), 1)
        is_judged = (expected > _COHERENT) & (self._verdicts > 2)
        own = (coherence * is_judged).sum(axis=0)
        wanted = (expected * is_judged).sum(axis=0)
        enough = _COHERENT * min(2, len(coherence))
        figures = np.array([levels.min(axis=0), levels.max(axis=0), own, wanted]).T.tolist()
        for sensor, (lowest, highest, measured, required) in enumerate(figures):
            fault = self.faults.pop(sensor, "")
            if highest < 1 / _LEVEL_LIMIT:
                fault = "silent"
            elif required >= enough:
                fault = "noisy" if measured < (_REGAINED if fault else _LOST) * required else ""
            elif fault != "noisy":
                fault = "noisy" if lowest > _LEVEL_LIMIT else ""
            # Only a comparison shows noise, and that needs two sensors to stay.
            if fault == "silent" or (fault and len(self.faults) < len(figures) - 2):
                self.faults[sensor] = fault
