"""The interface that every subspace tracker shares."""

from abc import ABC, abstractmethod
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from ..core import limits
from ..core.errors import AopitError
from ..core.numeric import Numbers, Reals, as_numbers

# Ratios of powers must not overflow. So an entry above these counts as missing, like NaN, and a
# sample below them as silence.
SMALLEST_POWER = 1e-120
LARGEST_POWER = 1e120


def check_range(name: str, value: object, low: float, high: float, *, above: bool = False) -> None:
    """Refuse anything but a number in [low, high], or in (low, high] with `above`."""
    if not isinstance(value, Real) or not low <= float(value) <= high or (above and value == low):
        start = "above" if above else "at least"
        raise AopitError(f"{name} must be {start} {low:g} and at most {high:g}, not {value!r}.")


def check_count(name: str, value: object, high: int) -> None:
    if not isinstance(value, Integral):
        raise AopitError(f"{name} must be a whole number, not {value!r}.")
    check_range(name, value, 1, high)


class SubspaceTracker(ABC):
    """Follows the dominant `rank`-dimensional subspace of a stream of vectors."""

    def __init__(
        self,
        sensors: int,
        rank: int,
        step_size: float,
        alpha: float,
        p: float,
        initial_basis: ArrayLike | None,
    ) -> None:
        check_count("sensors", sensors, limits.MAX_VECTOR_LENGTH)
        check_count("rank", rank, min(sensors, limits.MAX_RANK))
        if sensors * rank > limits.MAX_BASIS_ENTRIES:
            raise AopitError(f"sensors × rank must be at most {limits.MAX_BASIS_ENTRIES}.")
        self.sensors = int(sensors)
        self.rank = int(rank)
        self.tune(step_size=step_size, alpha=alpha, p=p)
        start = self._default_basis() if initial_basis is None else self._checked(initial_basis)
        # One basis vector per row, so that the compiled loops run along memory.
        self._rows: Numbers = np.ascontiguousarray(start.T)
        self._weights = np.ones(self.sensors + 1)

    def tune(
        self, *, step_size: float | None = None, alpha: float | None = None, p: float | None = None
    ) -> None:
        """Change settings between samples, keeping what has been learnt."""
        if step_size is not None:
            check_range("step_size", step_size, 0, 1, above=True)
            self._step_size = float(step_size)
        if alpha is not None:
            check_range("alpha", alpha, 0, 1, above=True)
            self._alpha = float(alpha)
        if p is not None:
            check_range("p", p, 0, 2, above=True)
            self._p = float(p)

    def update(self, x: ArrayLike) -> None:
        """Learn from one sample (sensors,) or from the rows of (count, sensors) in turn."""
        samples = as_numbers("x", x)
        if samples.ndim not in (1, 2) or samples.shape[-1] != self.sensors:
            raise AopitError(
                f"x has shape {samples.shape}; give ({self.sensors},) or (count, {self.sensors})."
            )
        if samples.dtype.kind == "c" and self._rows.dtype.kind != "c":
            self._become_complex()
        self._learn(samples.reshape(-1, self.sensors))

    @property
    def basis(self) -> Numbers:
        """Orthonormal basis of the subspace, (sensors, rank)."""
        return self._rows.T.copy()

    @property
    def sensor_weights(self) -> Reals:
        """The α weight that each sensor had in the newest sample: 0 rejected, 1 trusted."""
        return self._weights[:-1].copy()

    @property
    def sample_weight(self) -> float:
        """The α weight of the newest sample as a whole."""
        return float(self._weights[-1])

    @property
    @abstractmethod
    def noise_power(self) -> float:
        """Recent power per dimension outside the subspace."""

    def principal(self) -> tuple[Reals, Numbers]:
        """The principal powers, (rank,), falling, and their directions, (sensors, rank)."""
        basis = self.basis
        covariance = self._covariance(basis)
        powers, turn = np.linalg.eigh((covariance + covariance.conj().T) / 2)
        return np.maximum(powers[::-1], 0.0), basis @ turn[:, ::-1]

    @abstractmethod
    def _learn(self, samples: Numbers) -> None: ...

    @abstractmethod
    def _covariance(self, basis: Numbers) -> Numbers:
        """Covariance of the data in the coordinates of `basis`."""

    def _become_complex(self) -> None:
        self._rows = self._rows.astype(complex)

    def _default_basis(self) -> Numbers:
        # Dense, so that no source and no sensor is orthogonal to it; seeded, so that runs repeat.
        start = np.random.default_rng(0).standard_normal((self.sensors, self.rank))
        return np.linalg.qr(start)[0]

    def _checked(self, initial_basis: ArrayLike) -> Numbers:
        start = as_numbers("initial_basis", initial_basis) * np.ones((1, 1))
        if start.shape != (self.sensors, self.rank):
            raise AopitError(
                f"initial_basis has shape {start.shape}; give ({self.sensors}, {self.rank})."
            )
        if not np.isfinite(start).all() or np.linalg.matrix_rank(start) < self.rank:
            raise AopitError("initial_basis must be finite, with independent columns.")
        basis, triangle = np.linalg.qr(start)
        return basis * (np.diag(triangle) / np.abs(np.diag(triangle)))
