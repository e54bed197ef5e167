"""Looks at the raw samples for what a user should be told, and measures each sensor's level."""

from typing import NamedTuple

import numpy as np

from ..core.numeric import Numbers, Reals, squared
from .problems import Problems

# Set by hand: input is clipped if this share of it lies at full scale.
_CLIPPED_SHARE = 0.01
_FULL_SCALE = 0.9999
_MOST_SAMPLES = 4096


class Status(NamedTuple):
    """What the terminal, the diagnostics and the page all tell. See msg/Status.msg."""

    channels: list[int]
    powers: list[float]
    faults: list[str]
    warnings: list[str]


class Inspector:
    def __init__(self, channels: list[int], problems: Problems) -> None:
        """`channels` has each sensor's input channel."""
        self._channels = channels
        self._problems = problems
        self._energies = np.zeros(len(channels))
        self._count = 0
        self._powers: Reals = np.zeros(len(channels))

    def look(self, samples: Numbers) -> None:
        """At a frame, (samples, channels)."""
        some = samples[:: max(len(samples) // _MOST_SAMPLES, 1)]
        own = some[:, self._channels]
        sizes = np.abs(own)
        peak = float(sizes.max())
        if not peak < np.inf:
            self._problems.report("The input holds NaN or infinite values, which count as missing.")
            return
        self._energies += squared(sizes.astype(float)).sum(axis=0)
        self._count += len(own)
        if not some.any():
            self._problems.report("The input is all zeros. Is the device muted?")
        elif not peak:
            live = ", ".join(map(str, np.flatnonzero(some.any(axis=0))[:8]))
            self._problems.report(
                f"Every sensor's channel is silent, all zeros, and only channels {live} carry "
                "sound. Check array.channels, and that the firmware puts out the raw microphones."
            )
        elif _FULL_SCALE <= peak <= 1 and np.mean(sizes >= _FULL_SCALE) > _CLIPPED_SHARE:
            self._problems.report("The input is clipped. Lower the gain.")

    def powers(self) -> Reals:
        """Each sensor's mean power since the last call, as it came in."""
        if self._count:
            self._powers = self._energies / self._count
            self._energies, self._count = np.zeros(len(self._channels)), 0
        return self._powers
