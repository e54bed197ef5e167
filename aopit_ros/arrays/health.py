"""Notices channels that die or turn to noise, and evens out the gains of the rest."""

import numpy as np

from ..core.numeric import Flags, Numbers, Reals, squared
from .geometry import Geometry

_VALUES_PER_VERDICT = 144
_FADE = 0.4
_MOST_BINS = 12
# Power beside the median channel's, as a ratio either way.
_LEVEL_LIMIT = 100.0
# Coherence is judged only where the other channels have at least this much.
_TELLING = 0.45
_LOST, _REGAINED = 0.35, 0.6
_LARGEST_GAIN = 4.0
_LEAST_GAIN_RATE = 0.05


class ChannelHealth:
    """`faults` maps each sensor that is left out to 'silent' or 'noisy'."""

    def __init__(self, geometry: Geometry, bins: int) -> None:
        count = geometry.count
        self.faults: dict[int, str] = {}
        self.gains = np.ones(count)
        # Mostly low bins, where even a reverberant field is coherent between neighbours.
        self._bins = np.unique(np.geomspace(4, bins + 3, _MOST_BINS).round().astype(int) - 4)
        self._coherence = np.zeros((len(self._bins), count, count), np.complex64)
        self._frames_per_verdict = _VALUES_PER_VERDICT // min(bins, _MOST_BINS)
        self._waiting: list[Numbers] = []
        self._weight, self._verdicts = 0.0, 0
        # A sensor far from the rest is less coherent by nature, so only equals are compared.
        nearest = np.sort(geometry.distances, axis=1)[:, 1]
        self._peers = (nearest >= 0.7 * nearest[:, None]) * (1 - np.eye(count))

    @property
    def usable(self) -> Flags:
        return np.array([sensor not in self.faults for sensor in range(len(self.gains))])

    def update(self, spectra: Numbers, judge: bool) -> bool:
        """Take (frames, sensors, bins). True if `faults` or `gains` may have changed."""
        self._waiting.append(spectra[:, :, self._bins])
        if len(self._waiting) * len(spectra) < self._frames_per_verdict:
            return False
        frames, self._waiting = np.concatenate(self._waiting), []
        # With few bins to average over, only a median keeps one impulse from deciding.
        power = (
            squared(spectra).sum(axis=0)
            if spectra.shape[2] > _MOST_BINS
            else np.median(squared(frames), axis=0)
        )
        typical = (power * self.gains[:, None] ** 2)[self.usable].mean(axis=0)
        if not typical.all():
            return False
        level = power @ (1 / typical)
        middle = np.sort(level)[len(level) // 2]
        if judge and middle > 0:
            self._judge(frames, level / middle)
        self._even_out(level * self.gains**2)
        return True

    def _judge(self, frames: Numbers, level: Reals) -> None:
        phases = (frames / (np.abs(frames) + np.float32(1e-30))).transpose(2, 1, 0)
        self._coherence *= _FADE
        self._coherence += phases @ phases.conj().swapaxes(1, 2)
        self._weight = _FADE * self._weight + len(frames)
        best = (squared(self._coherence) * (1 - np.eye(len(level), dtype=np.float32))).max(
            axis=2
        ) / self._weight**2
        peers = self._peers * self.usable
        expected = best @ peers.T / np.maximum(peers.sum(axis=1), 1)
        telling = (expected > _TELLING) & (self._weight > 1.5 * self._frames_per_verdict)
        own, wanted = (best * telling).sum(axis=0), (expected * telling).sum(axis=0)
        enough = _TELLING * min(2, len(best))
        for sensor, (power, has, needs) in enumerate(
            zip(level.tolist(), own.tolist(), wanted.tolist(), strict=True)
        ):
            fault = self.faults.pop(sensor, "")
            if power < 1 / _LEVEL_LIMIT:
                fault = "silent"
            elif needs >= enough:
                fault = "noisy" if has < (_REGAINED if fault else _LOST) * needs else ""
            elif fault != "noisy":
                fault = "noisy" if power > _LEVEL_LIMIT else ""
            # With fewer than two sensors there would be nothing left to compare or to steer.
            if fault and len(self.faults) < len(level) - 2:
                self.faults[sensor] = fault

    def _even_out(self, level: Reals) -> None:
        usable = self.usable & (level > 0)
        self._verdicts += 1
        error = np.log(level[usable]) / 2
        self.gains[usable] *= np.exp(
            -max(1 / self._verdicts, _LEAST_GAIN_RATE) * (error - error.mean())
        )
        np.clip(self.gains, 1 / _LARGEST_GAIN, _LARGEST_GAIN, out=self.gains)
