"""Looks at the raw samples for what a user should be told, and measures each sensor's level."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ..core.numeric import Numbers, Reals
from .layout import VALUES_PER_VERDICT, copy_fault, layout_fault, shift_fault, shifted_channels
from .problems import Problems

# Set by hand: input is clipped if this share of it lies at full scale.
_CLIPPED_SHARE = 0.01
_FULL_SCALE = 0.9999
_MOST_SAMPLES, _MOST_WAITING = 4096, 8
# The layout is judged by the majority of this many stretches. Later ones come seldom, to save time.
_VERDICTS = 3
_VALUES_BETWEEN_VERDICTS = 2**20


class Status(NamedTuple):
    """What the terminal, the diagnostics and the page all tell. See msg/Status.msg."""

    channels: list[int]
    powers: list[float]
    faults: list[str]
    warnings: list[str]


class Inspector:
    def __init__(
        self, channels: list[int], spare: list[int], is_line: bool | None, problems: Problems
    ) -> None:
        """`channels` has each sensor's input channel. `is_line` is None without a layout."""
        self._channels = channels
        self._spare = spare
        self._is_line = is_line
        self._problems = problems
        # Unbroken input that waits for a verdict on its layout, and the verdicts so far.
        self._stretch: list[Numbers] = []
        self._unseen = 0
        self._waiting: list[Numbers] = []
        self._verdicts: deque[str] = deque(maxlen=_VERDICTS)
        self._energies = np.zeros(len(channels))
        self._count = 0
        self._powers: Reals = np.zeros(len(channels))

    def look(self, samples: Numbers, may_wait: bool = False) -> None:
        """At a frame, (samples, channels). Short ones cost less together."""
        self._waiting.append(samples)
        if may_wait and len(self._waiting) < _MOST_WAITING:
            return
        samples = np.concatenate(self._waiting) if len(self._waiting) > 1 else samples
        self._waiting = []
        some = samples[:: max(len(samples) // _MOST_SAMPLES, 1)]
        sizes = np.abs(some.T[self._channels], order="C")
        peak = float(sizes.max())
        if not peak < np.inf:
            self._problems.report("The input holds NaN or infinite values, which count as missing.")
            return
        self._energies += np.square(sizes, dtype=float).sum(axis=1)
        self._count += len(some)
        if self._is_line is not None:
            self._judge_layout(samples)
        if not (peak or some.any()):
            self._problems.report("The input is all zeros. Is the device muted?")
        elif not peak:
            live = ", ".join(map(str, np.flatnonzero(some.any(axis=0))[:8]))
            self._problems.report(
                f"Every sensor's channel is silent, all zeros, and only channels {live} carry "
                "sound. Check array.channels, and that the firmware puts out the raw microphones."
            )
        elif _FULL_SCALE <= peak <= 1 and np.mean(sizes >= _FULL_SCALE) > _CLIPPED_SHARE:
            self._problems.report("The input is clipped. Lower the gain.")

    def _judge_layout(self, samples: Numbers) -> None:
        if self._unseen > 0:
            self._unseen -= samples.size
        else:
            self._stretch.append(samples)
            if len(self._stretch) * samples.size >= 2 * VALUES_PER_VERDICT:
                self._verdicts.append(self._verdict(np.concatenate(self._stretch)))
                self._stretch = []
                if len(self._verdicts) == _VERDICTS:
                    self._unseen = max(_VALUES_BETWEEN_VERDICTS, 10 * samples.size)
        for verdict in filter(None, set(self._verdicts)):
            if 2 * self._verdicts.count(verdict) > len(self._verdicts):
                self._problems.report(verdict)

    def _verdict(self, samples: Numbers) -> str:
        powers = samples[:VALUES_PER_VERDICT].var(axis=0)
        if shifted := shifted_channels(powers, self._channels, self._spare):
            return shift_fault(shifted)
        return layout_fault(samples, bool(self._is_line)) or copy_fault(samples, self._channels)

    def powers(self) -> Reals:
        """Each sensor's mean power since the last call, as it came in."""
        if self._count:
            self._powers = self._energies / self._count
            self._energies, self._count = np.zeros(len(self._channels)), 0
        return self._powers
