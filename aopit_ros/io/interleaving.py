"""Notices raw audio that is read with the wrong number of channels.

The steps between neighbouring values of an interleaved stream repeat with its true channel count.
"""

import numpy as np

from ..core.errors import AopitError
from ..core.numeric import Numbers, Reals
from ..stream.problems import Problems

_VALUES, _MOST_CHANNELS, _TRIES = 2**16, 32, 20
# A count's pattern is believed from this F ratio, and explains all from this share of the best.
_SIGNIFICANT, _ALL = 30.0, 0.9


def likely_count(values: Reals) -> int:
    """0 if the values do not show it."""
    values = np.nan_to_num(values.astype(float), posinf=0, neginf=0)
    spectrum = np.sort(np.abs(np.fft.rfft(values - values.mean())) ** 2)
    # A tone repeats by itself.
    if spectrum[-200:].sum() >= 0.8 * spectrum.sum() and np.mean(values == 0) < 1 / _MOST_CHANNELS:
        return 0
    rows = np.lib.stride_tricks.sliding_window_view(values, 4)
    steps = np.abs(np.column_stack([rows[:, 0], rows[:, 1:] - rows[:, :1]]))
    # A tap on one channel must not outweigh the rest.
    steps = np.minimum(steps, np.quantile(steps, 0.8))
    level = np.convolve(steps.sum(axis=1), np.hanning(512), "same")
    steps = steps / (level[:, None] + 1e-300)
    steps = (steps - steps.mean(axis=0)) / (steps.std(axis=0) + 1e-300)
    counts, explained = np.arange(2, _MOST_CHANNELS + 1), []
    for count in counts:
        means = steps[: len(steps) // count * count].reshape(-1, count, 4).mean(axis=0)
        explained.append(float((means**2).mean()))
    best = int(counts[np.argmax(np.array(explained) >= _ALL * max(explained))])
    return best if explained[best - 2] * len(steps) / (best - 1) > _SIGNIFICANT else 0


class ChannelCountCheck:
    """Judges the first stretch that shows a count, of the first few."""

    def __init__(self, channels: int, sensors: int, problems: Problems) -> None:
        self._channels, self._sensors, self._problems = channels, sensors, problems
        self._waiting: Reals = np.zeros(0, np.float32)
        self._tries = _TRIES * (channels <= _MOST_CHANNELS)

    def take(self, samples: Numbers) -> None:
        if not self._tries or samples.dtype.kind == "c":
            return
        self._waiting = np.append(self._waiting, samples.real.ravel()[:_VALUES])
        if len(self._waiting) >= _VALUES:
            self.judge()

    def judge(self) -> None:
        """What has been taken so far, as at the end of a short file."""
        if not self._tries or len(self._waiting) < _VALUES // 8:
            return
        likely, given, self._waiting = (
            likely_count(self._waiting),
            self._channels,
            self._waiting[:0],
        )
        self._tries = 0 if likely else self._tries - 1
        # A symmetrical array repeats within its own channels.
        if likely in (0, given) or (likely < self._sensors and given % likely == 0):
            return
        counts = sorted({likely, -(-max(self._sensors, 1) // likely) * likely})
        text = (
            f"The raw samples are read as {given} channels, but look like "
            f"{' or '.join(map(str, counts))}. If so, give "
            f"{' or '.join(f'--channels {count}' for count in counts)}, and list the sensors in "
            "array.channels."
        )
        # Channels that are alike in pairs or halves can show a multiple or a part of their count.
        if likely % given and given % likely:
            raise AopitError(text)
        self._problems.report(text)
