"""αOPIT: robust, sparse subspace tracking."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..core import limits
from ..core.errors import AopitError, suggest
from ..core.numeric import Numbers
from . import adaptive
from .base import SubspaceTracker, check_count, check_range
from .block import adaptive_block, printed_block
from .printed import printed

WEIGHTINGS = ("adaptive", "paper", "none")


class AlphaOpit(SubspaceTracker):
    """Tracks the subspace of real or complex samples through impulses, bursts and gaps.

    Args:
        sensors: Length of a sample.
        rank: Dimension of the subspace.
        step_size: The paper's λ. The memory is about 1/λ samples.
        alpha: Lower rejects outliers harder; 1 rejects none.
        p: Exponent of the residual in the weight of a whole sample.
        sparsity: Share of zeros in the true basis, if known.
        weighting: "adaptive" (scale-free, per sensor and per sample), "paper" (as published)
            or "none" (OPIT).
        initial_basis: A (sensors, rank) start.
        block_size: Take one step per this many samples, counted from the first.
    """

    def __init__(
        self,
        sensors: int,
        rank: int,
        step_size: float = 0.01,
        alpha: float = 0.9,
        p: float = 1.0,
        sparsity: float | None = None,
        weighting: str = "adaptive",
        initial_basis: ArrayLike | None = None,
        block_size: int = 1,
    ) -> None:
        super().__init__(sensors, rank, step_size, alpha, p, initial_basis)
        if weighting not in WEIGHTINGS:
            raise AopitError(
                f"Unknown weighting {weighting!r}. {suggest(str(weighting), WEIGHTINGS)}"
            )
        check_count("block_size", block_size, limits.MAX_TICK_VALUES // sensors)
        if sparsity is None:
            self._keep = min(sensors, max(round(10 * rank * math.log(sensors)), 1))
        else:
            check_range("sparsity", sparsity, 0, 1 - 1 / sensors)
            self._keep = round((1 - sparsity) * sensors)
        self._sparsity = sparsity
        self._weighting = weighting
        self._block_size = block_size
        self._waiting: Numbers = np.empty((0, sensors), np.float32)
        # Its entries, and the rows of `_sensor_state`, are named in `adaptive`.
        self._state = np.zeros(4)
        if weighting == "adaptive":
            self._memory: Numbers = np.zeros((rank, rank), self._rows.dtype)
            self._sensor_state = np.zeros((3, sensors))
            self._sensor_state[adaptive.ABSENCE] = np.inf
            self._state[adaptive.PRIOR_WEIGHT] = 1e-3 if initial_basis is None else 1.0
        else:
            self._memory = self._rows.copy()

    @property
    def basis(self) -> Numbers:
        basis = super().basis
        if self._weighting != "adaptive" or not self._sparsity:
            return basis
        from .sparse import sparse_basis  # SciPy's import is slow, and most runs do not need it.

        noise = self._state[adaptive.OUTPUT_NOISE] if self._block_size == 1 else self.noise_power
        jitter = noise * self._step_size / (2 - self._step_size)
        return sparse_basis(basis, self._memory, jitter, self._sparsity)

    @property
    def noise_power(self) -> float:
        noise = float(self._state[adaptive.NOISE])
        if self._weighting == "adaptive" and self._block_size == 1:
            return noise * self.sensors / max(self.sensors - self.rank, 1)
        return noise

    def _covariance(self, basis: Numbers) -> Numbers:
        turn = self._rows.conj() @ basis
        if self._weighting == "adaptive":
            return turn.conj().T @ self._memory @ turn
        return basis.conj().T @ self._memory.T @ turn

    def _become_complex(self) -> None:
        super()._become_complex()
        self._memory = self._memory.astype(complex)

    def _learn(self, samples: Numbers) -> None:
        sharpness = 0.0 if self._weighting == "none" else (1 - self._alpha) / 2
        if self._block_size > 1:
            self._learn_blocks(samples, sharpness)
            return
        # Writable as well, or Numba would compile a second copy for read-only input.
        samples = np.require(samples, self._rows.dtype, ["C", "W", "A"])
        settings = self._weights, self._step_size, sharpness, self._p
        if self._weighting == "adaptive":
            adaptive.adaptive(
                samples, self._rows, self._memory, self._sensor_state, self._state, *settings
            )
        else:
            printed(samples, self._rows, self._memory, self._state, *settings, self._keep)

    def _learn_blocks(self, samples: Numbers, sharpness: float) -> None:
        size = self._block_size
        least = np.complex64 if self._rows.dtype.kind == "c" else np.float32
        samples = samples.astype(np.result_type(samples, least), copy=False)
        if len(self._waiting):
            samples = np.concatenate([self._waiting, samples])
        step_size = 1 - (1 - self._step_size) ** size
        state = self._rows, self._memory, self._state, self._weights, step_size, sharpness, self._p
        whole = len(samples) // size * size
        for block in samples[:whole].reshape(-1, size, self.sensors):
            if self._weighting == "adaptive":
                adaptive_block(block, *state)
            else:
                printed_block(block, *state, self._keep)
        self._waiting = samples[whole:].copy()
