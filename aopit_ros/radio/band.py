"""One band's αOPIT subspace, from snapshots that come a tick at a time."""

from typing import NamedTuple

from ..config.sections import TrackerConfig
from ..core.numeric import Complexes, Numbers, Reals
from ..subspace.factory import make_tracker

# All of these were set by hand. The default memory, unless the step size would be larger than this.
_MEMORY_S = 0.05
_LARGEST_STEP_SIZE = 0.1
# Blocks are used once a tick has this many samples for each of its steps.
_LEAST_BLOCK = 24
_STEPS_PER_TICK = 10


class BandSubspace(NamedTuple):
    """A tracked subspace at the end of a tick."""

    # (rank,), falling, and their principal directions, (sensors, rank).
    powers: Reals
    basis: Numbers
    # Per dimension outside the subspace.
    noise_power: float
    # How many independent samples it rests on, and their mean age.
    effective_samples: float
    age_s: float
    # The tick's own, in order of time, (count, sensors).
    snapshots: Complexes


def block_size(settings: TrackerConfig, samples: int) -> int:
    block = samples // _STEPS_PER_TICK
    return min(settings.block_size, max(samples, 1)) or (block if block >= _LEAST_BLOCK else 1)


class BandTracker:
    def __init__(self, settings: TrackerConfig, sensors: int, rank: int, block: int) -> None:
        self.tracker = make_tracker(
            settings, sensors, settings.rank or rank, 0.01, block, dense=True
        )
        self._seen = 0

    def update(
        self, samples: Numbers, settings: TrackerConfig, tick_s: float, stride: float = 1.0
    ) -> BandSubspace:
        """Each of the `samples`, (count, sensors), stands for `stride` samples of the band."""
        rate = len(samples) / tick_s
        step_size = min(1 / (_MEMORY_S * rate), _LARGEST_STEP_SIZE)
        if settings.step_size:
            step_size = 1 - (1 - settings.step_size) ** stride
        self.tracker.tune(step_size=step_size, alpha=settings.alpha, p=settings.p or None)
        self.tracker.update(samples)
        self._seen += len(samples)
        return BandSubspace(
            *self.tracker.principal(),
            self.tracker.noise_power,
            min(2 / step_size - 1, self._seen) * min(stride, 1),
            min((1 - step_size) / step_size, self._seen / 2) / rate,
            samples.astype(complex),
        )
