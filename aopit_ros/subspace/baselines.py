"""The trackers that αOPIT is compared with. Their forgetting factor β is 1 − step_size."""

from abc import abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from ..core import limits
from ..core.errors import AopitError
from ..core.numeric import Numbers, squared
from .alpha_opit import AlphaOpit
from .base import LARGEST_POWER, SubspaceTracker


class Opit(AlphaOpit):
    """OPIT (Thanh, Abed-Meraim, Trung and Hafiane, 2024): αOPIT with every weight 1."""

    def __init__(
        self,
        sensors: int,
        rank: int,
        step_size: float = 0.01,
        sparsity: float | None = None,
        initial_basis: ArrayLike | None = None,
    ) -> None:
        super().__init__(
            sensors,
            rank,
            step_size,
            sparsity=sparsity,
            weighting="none",
            initial_basis=initial_basis,
        )
        # OPIT adds samples with weight 1, not λ, so its start counts for that much less.
        self._memory *= self._step_size


class _ProjectionTracker(SubspaceTracker):
    """The PAST family: keeps Z, the inverse correlation of the projected samples."""

    def __init__(
        self,
        sensors: int,
        rank: int,
        step_size: float,
        alpha: float,
        p: float,
        initial_basis: ArrayLike | None,
    ) -> None:
        super().__init__(sensors, rank, step_size, alpha, p, initial_basis)
        self._inverse: Numbers = np.eye(rank)
        self._noise = 0.0
        self._weight_sum = 0.0

    @property
    def basis(self) -> Numbers:
        return np.linalg.qr(self._rows.T)[0]

    @property
    def noise_power(self) -> float:
        return self._noise / max(self._weight_sum, 1e-300) / max(self.sensors - self.rank, 1)

    def _default_basis(self) -> Numbers:
        return np.eye(self.sensors, self.rank)

    def _covariance(self, basis: Numbers) -> Numbers:
        turn = basis.conj().T @ self._rows.T
        return turn @ np.linalg.pinv(self._inverse) @ turn.conj().T / max(self._weight_sum, 1e-100)

    def _learn(self, samples: Numbers) -> None:
        beta = max(1 - self._step_size, 1e-6)
        with np.errstate(all="ignore"):
            for x in samples.astype(self._rows.dtype):
                if not 0 < squared(x).sum() < LARGEST_POWER:
                    continue
                y = self._rows.conj() @ x
                error = x - y @ self._rows
                error_power = squared(error).sum()
                weight = self._weigh(x, error_power, beta)
                h = self._inverse @ y
                g = weight * h / (beta + weight * np.vdot(y, h))
                rows, inverse = self._step(x, y, error, error_power, g, h)
                # Z grows without bound while weights are zero; a step that overflows is skipped.
                if squared(rows).sum() + squared(inverse).sum() < LARGEST_POWER:
                    self._rows = rows
                    self._inverse = inverse / beta
                    self._noise = beta * self._noise + weight * error_power
                    self._weight_sum = beta * self._weight_sum + weight

    def _weigh(self, x: Numbers, error_power: float, beta: float) -> float:
        self._weights[-1] = np.exp(-(1 - self._alpha) / 2 * error_power ** (self._p / 2))
        return self._weights[-1]

    def _next_inverse(self, g: Numbers, h: Numbers) -> Numbers:
        inverse = self._inverse - np.outer(g, h.conj())
        # Without this, rounding errors grow as 1/β per sample until the tracker breaks down.
        return (inverse + inverse.conj().T) / 2

    @abstractmethod
    def _step(
        self, x: Numbers, y: Numbers, error: Numbers, error_power: float, g: Numbers, h: Numbers
    ) -> tuple[Numbers, Numbers]:
        """The next Uᵀ, (rank, sensors), and βZ, (rank, rank).

        As in PAST: `x` and its residual `error` are (sensors,), and y = Uᴴx, h = Zy and the gain
        `g` are (rank,).
        """


class Trpast(_ProjectionTracker):
    """TRPAST (Rekavandi, Seghouane and Abed-Meraim, 2023): PAST with the α weight."""

    def __init__(
        self,
        sensors: int,
        rank: int,
        step_size: float = 0.01,
        alpha: float = 0.9,
        p: float = 2.0,
        initial_basis: ArrayLike | None = None,
    ) -> None:
        super().__init__(sensors, rank, step_size, alpha, p, initial_basis)

    def _step(
        self, x: Numbers, y: Numbers, error: Numbers, error_power: float, g: Numbers, h: Numbers
    ) -> tuple[Numbers, Numbers]:
        return self._rows + np.outer(g.conj(), error), self._next_inverse(g, h)


class AlphaFapi(_ProjectionTracker):
    """αFAPI (Thanh, Rekavandi, Seghouane and Abed-Meraim, 2023): FAPI with the α weight."""

    def __init__(
        self,
        sensors: int,
        rank: int,
        step_size: float = 0.01,
        alpha: float = 0.9,
        p: float = 1.5,
        initial_basis: ArrayLike | None = None,
    ) -> None:
        super().__init__(sensors, rank, step_size, alpha, p, initial_basis)

    def _step(
        self, x: Numbers, y: Numbers, error: Numbers, error_power: float, g: Numbers, h: Numbers
    ) -> tuple[Numbers, Numbers]:
        gain = squared(g).sum()
        tau = error_power / (1 + error_power * gain + np.sqrt(1 + error_power * gain))
        eta = 1 - tau * gain
        y = eta * y + tau * g
        h = self._inverse.conj().T @ y
        v = tau / eta * (self._inverse @ g - np.vdot(h, g) * g)
        inverse = self._inverse - np.outer(g, h.conj()) + np.outer(v, g.conj())
        return self._rows + np.outer(g.conj(), eta * x - y @ self._rows), inverse


class Robusta(_ProjectionTracker):
    """ROBUSTA (Linh-Trung et al., 2018): OPAST weighted by Mahalanobis distance. O(n²)."""

    def __init__(
        self,
        sensors: int,
        rank: int,
        step_size: float = 0.01,
        initial_basis: ArrayLike | None = None,
    ) -> None:
        super().__init__(sensors, rank, step_size, 1.0, 1.0, initial_basis)
        if sensors > limits.MAX_FULL_MATRIX_SENSORS:
            raise AopitError(f"ROBUSTA takes at most {limits.MAX_FULL_MATRIX_SENSORS} sensors.")
        self._precision: Numbers = np.eye(sensors)

    def _weigh(self, x: Numbers, error_power: float, beta: float) -> float:
        q = self._precision @ x
        distance = np.vdot(x, q).real
        if not 0 < distance < LARGEST_POWER:
            # K has lost its definiteness to rounding: the memory is much shorter than n.
            self._precision = np.eye(self.sensors) / squared(x).mean()
            return 0.0
        precision = self._precision - np.outer(q / (beta + distance), q.conj())
        self._precision = (precision + precision.conj().T) * (0.5 / beta)
        return 1 / distance

    def _step(
        self, x: Numbers, y: Numbers, error: Numbers, error_power: float, g: Numbers, h: Numbers
    ) -> tuple[Numbers, Numbers]:
        stretch = np.sqrt(1 + error_power * squared(g).sum())
        change = (error - error_power / (1 + stretch) * (g @ self._rows)) / stretch
        return self._rows + np.outer(g.conj(), change), self._next_inverse(g, h)
