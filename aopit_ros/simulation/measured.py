"""Sound at an array whose response was measured."""

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from ..arrays.geometry import Geometry
from ..arrays.models import response_of
from ..core.numeric import Reals
from ..core.poses import Pose
from .sound import Emitter, hear

# The response's filter reaches about this far either way.
_MARGIN_S = 0.012


class MeasuredListener:
    """For frames of `length` samples, within which each source keeps its direction."""

    def __init__(self, geometry: Geometry, rate: float, length: int, wave_speed: float) -> None:
        self._rate = rate
        self._wave_speed = wave_speed
        self._margin = round(_MARGIN_S * rate)
        self._size = length + 2 * self._margin
        wavenumbers = math.tau / wave_speed * fft.rfftfreq(self._size, 1 / rate)
        self._response = response_of(geometry, "", wavenumbers)

    def hear(self, emitters: Sequence[Emitter], times: Reals, pose: Pose) -> Reals:
        """(times, sensors) of pressure, with the array's centre at that `pose`."""
        wider = times[0] + (np.arange(self._size) - self._margin) / self._rate
        centre = np.broadcast_to(pose.position, (self._size, 1, 3))
        spectra = np.zeros((self._size // 2 + 1, self._response.geometry.count), complex)
        for emitter in emitters:
            offset = (emitter.path(times.mean(keepdims=True))[0] - pose.position) @ pose.rotation
            point = offset / np.linalg.norm(offset) @ self._response.geometry.axes
            pressure = hear([emitter], wider, centre, self._wave_speed)
            spectra += fft.rfft(pressure, axis=0) * self._response.vectors(point[None])[:, :, 0]
        return fft.irfft(spectra, self._size, axis=0)[self._margin : -self._margin]
