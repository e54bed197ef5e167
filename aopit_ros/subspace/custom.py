"""The base of a tracker of one's own."""

import os
import sys
from abc import abstractmethod
from importlib import import_module
from inspect import isabstract

import numpy as np

from ..core.errors import AopitError
from ..core.numeric import Numbers, squared
from .base import LARGEST_POWER, SubspaceTracker


class CustomTracker(SubspaceTracker):
    """Give `step`, and name the class in `tracker.method` as `my_module:MyTracker`.

    `sensors`, `rank`, `step_size` and `alpha` hold the parameters. Samples are real or complex.
    """

    def __init__(self, sensors: int, rank: int, step_size: float = 0.01) -> None:
        super().__init__(sensors, rank, step_size, 0.9, 1.0, None)
        # Fading sums: of the samples' products within the basis, of their power outside, and of 1.
        self._inside: Numbers = np.zeros((rank, rank))
        self._outside = self._count = 0.0

    @abstractmethod
    def step(self, x: Numbers, basis: Numbers) -> Numbers:
        """The next span, from a sample, (sensors,), and an orthonormal `basis`, (sensors, rank)."""

    @property
    def step_size(self) -> float:
        return self._step_size

    @property
    def alpha(self) -> float:
        return self._alpha

    @property
    def noise_power(self) -> float:
        return self._outside / (self._count or 1.0) / max(self.sensors - self.rank, 1)

    def _learn(self, samples: Numbers) -> None:
        kept = 1 - self._step_size
        for x in samples:
            if not 0 < (power := float(squared(x).sum())) < LARGEST_POWER:
                continue
            span = np.asarray(self.step(x, self.basis))
            if span.shape != self._rows.T.shape or not np.isfinite(span).all():
                raise AopitError(
                    f"{type(self).__name__}.step must return finite numbers of shape "
                    f"{self._rows.T.shape}."
                )
            basis, triangle = np.linalg.qr(span)
            # So that each column keeps its sign, which a recursion may rely on.
            basis = basis * np.where(triangle.diagonal().real < 0, -1, 1)
            turn, y = self._rows.conj() @ basis, x @ basis.conj()
            self._inside = kept * turn.conj().T @ self._inside @ turn + np.outer(y, y.conj())
            self._outside = kept * self._outside + max(power - float(squared(y).sum()), 0.0)
            self._count, self._rows = kept * self._count + 1, basis.T

    def _covariance(self, basis: Numbers) -> Numbers:
        return self._inside / (self._count or 1.0)


def imported_tracker(name: str) -> type[CustomTracker]:
    """`module:Class`, from the working folder or wherever Python finds it."""
    module, _, attribute = name.partition(":")
    sys.path.append(os.getcwd())
    try:
        kind = getattr(import_module(module), attribute)
    except Exception as error:  # It is the user's code, and can fail in any way.
        raise AopitError(f"Cannot load {name}: {type(error).__name__}: {error}.") from error
    finally:
        sys.path.remove(os.getcwd())
    if not (isinstance(kind, type) and issubclass(kind, CustomTracker)) or isabstract(kind):
        raise AopitError(f"{name} must be a subclass of aopit_ros.CustomTracker that gives `step`.")
    return kind
