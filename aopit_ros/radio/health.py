"""Notices receivers that die or turn to noise. An antenna in a fade still has its own noise."""

import numpy as np

from ..core.numeric import Flags, Numbers, squared

_SAMPLES, _FADE = 256, 0.5
# A dead receiver has less than this share of the others' noise; a noisy one this many times it.
_DEAD, _NOISY = 0.02, 20.0
_VERDICTS = 3


class ReceiverHealth:
    """`faults` maps each sensor that is left out to 'silent' or 'noisy'."""

    def __init__(self, sensors: int) -> None:
        self.faults: dict[int, str] = {}
        self.usable: Flags = np.ones(sensors, bool)
        self._covariance, self._seen = np.zeros((sensors, sensors), complex), 0
        self._loud = np.zeros(sensors, int)

    def update(self, samples: Numbers) -> bool:
        """Take (samples, sensors). True if `usable` changed."""
        some, sensors = (
            samples[:: max(len(samples) // _SAMPLES, 1)].astype(complex),
            len(self.usable),
        )
        self._covariance += some.T @ some.conj()
        self._seen += len(some)
        if self._seen < 8 * sensors or not self._covariance.any():
            return False
        power = np.diag(self._covariance).real
        # What the other sensors cannot predict of a sensor is its own noise.
        loading = 1e-7 * np.median(power) + 1e-12 * power.max()
        own = 1 / np.diag(np.linalg.inv(self._covariance + loading * np.eye(sensors))).real
        usual = np.sort(own)[sensors // 2]
        # Impulses leave the median alone.
        typical = np.median(squared(some), axis=0)
        self._loud = (self._loud + 1) * (
            np.minimum(own / usual, typical / (np.median(typical) or np.inf)) > _NOISY
        )
        found = {int(i): "noisy" for i in np.flatnonzero(self._loud >= _VERDICTS)}
        found |= {int(i): "silent" for i in np.flatnonzero(power < _DEAD * usual)}
        # A dead receiver is all but zero at once, so its past must not linger.
        found |= {int(i): "silent" for i in np.flatnonzero(~some.any(axis=0)) if some.any()}
        self._covariance, self._seen = _FADE * self._covariance, 0
        found = dict(list(found.items())[: sensors - 2])
        if found == self.faults:
            return False
        self.faults.clear()
        self.faults.update(found)
        self.usable = np.array([sensor not in found for sensor in range(sensors)])
        return True
