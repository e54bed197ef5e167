"""Notices receivers that die or turn to noise. An antenna in a fade still has its own noise."""

import numpy as np

from ..core.numeric import Flags, Numbers, squared

# All of these were set by hand. Snapshots taken of a tick, and the covariance kept at a verdict.
_SAMPLES = 256
_FADE = 0.5
# A dead receiver has less than this share of the others' noise; a noisy one this many times it.
_DEAD = 0.02
_NOISY = 20.0
# Noisy in this many verdicts in a row, it is left out.
_VERDICTS = 3


class ReceiverHealth:
    """`faults` maps each sensor that is left out to 'silent' or 'noisy'."""

    def __init__(self, sensors: int) -> None:
        self.faults: dict[int, str] = {}
        self.usable: Flags = np.ones(sensors, bool)
        self._covariance = np.zeros((sensors, sensors), complex)
        self._seen = 0
        self._noisy_verdicts = np.zeros(sensors, int)

    @property
    def is_deaf(self) -> bool:
        """Fewer than two sensors work. `usable` still keeps two."""
        return len(self.usable) - len(self.faults) < 2

    def update(self, samples: Numbers) -> bool:
        """Take (samples, sensors). True if `usable` changed."""
        sensors = len(self.usable)
        some = samples[:: max(len(samples) // _SAMPLES, 1)].astype(complex)
        self._covariance += some.T @ some.conj()
        self._seen += len(some)
        if self._seen < 8 * sensors or not self._covariance.any():
            return False
        power = np.diag(self._covariance).real
        # What the other sensors cannot predict of a sensor is its own noise.
        loading = 1e-7 * np.median(power) + 1e-12 * power.max()
        noise_powers = 1 / np.diag(np.linalg.inv(self._covariance + loading * np.eye(sensors))).real
        # A receiver of zeros is dead by itself, and is no yardstick for the others.
        is_alive = some.any(axis=0) if some.any() else power > 0
        median_noise = np.sort(noise_powers[is_alive])[is_alive.sum() // 2]
        # Impulses leave the median alone.
        typical = np.median(squared(some), axis=0)
        excess = np.minimum(
            noise_powers / median_noise, typical / (np.median(typical[is_alive]) or np.inf)
        )
        self._noisy_verdicts = np.where(excess > _NOISY, self._noisy_verdicts + 1, 0)
        silent = np.flatnonzero((power < _DEAD * median_noise) | ~is_alive).tolist()
        noisy = [
            i for i in np.flatnonzero(self._noisy_verdicts >= _VERDICTS).tolist() if i not in silent
        ]
        # Only a comparison shows noise, and that needs two sensors to stay.
        noisy = noisy[: max(sensors - 2 - len(silent), 0)]
        found = dict.fromkeys(silent, "silent") | dict.fromkeys(noisy, "noisy")
        self._covariance = _FADE * self._covariance
        self._seen = 0
        if found == self.faults:
            return False
        self.faults.clear()
        self.faults.update(found)
        left_out = list(found)[: sensors - 2]
        self.usable = np.array([sensor not in left_out for sensor in range(sensors)])
        return True
