"""With no geometry, only the subspace is tracked."""

from typing import Any

import numpy as np

from ..config import Config
from ..core.numeric import Reals
from ..core.tick import Tick
from .estimate import SubspaceEstimate, subspace_of
from .factory import make_tracker

# Set by hand: the default λ, a memory of 100 samples.
_STEP_SIZE = 0.01


class VectorChain:
    dtype: type
    rejected_share = 0.0

    def __init__(self, config: Config, sensors: int, rate: float, is_complex: bool) -> None:
        settings = config.tracker
        self.faults = dict[int, str]()
        self.notices: list[str] = []
        self.tick = max(int(rate / config.output.rate_hz), 1)
        self.dtype = complex if is_complex else float
        rank = settings.rank or max(min(config.doa.max_sources or 4, sensors - 1), 1)
        self._tracker = make_tracker(settings, sensors, rank, _STEP_SIZE, settings.block_size or 1)

    def step(self, tick: Tick, config: Config) -> list[Any]:
        settings = config.tracker
        self._tracker.tune(
            step_size=settings.step_size or _STEP_SIZE, alpha=settings.alpha, p=settings.p or None
        )
        self._tracker.update(tick.samples)
        self.rejected_share = float((self._tracker.sensor_weights < 0.5).mean())
        return []

    def subspace(self) -> SubspaceEstimate:
        return subspace_of([self._tracker], [0.0])

    def direction_map(self) -> Reals:
        return np.empty((0, 4))
