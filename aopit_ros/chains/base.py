"""What every chain offers the pipeline."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..aliases import Array
from ..config import Config
from ..doa.bearing import Bearing
from ..subspace.base import SubspaceTracker
from .rotation import RotationLog


@dataclass(frozen=True)
class SubspaceEstimate:
    """One basis per frequency: sound has one for each bin, other input a single one."""

    frequencies_hz: Array
    bases: Array  # (frequencies, sensors, rank), orthonormal, strongest column first
    signal_powers: Array  # (frequencies, rank)
    noise_powers: Array
    sensor_weights: Array
    sample_weight: float


def subspace_of(trackers: list[SubspaceTracker], frequencies: list[float]) -> SubspaceEstimate:
    powers, bases = zip(*(tracker.principal() for tracker in trackers), strict=True)
    return SubspaceEstimate(
        np.array(frequencies),
        np.array(bases),
        np.array(powers),
        np.array([tracker.noise_power for tracker in trackers]),
        np.mean([tracker.sensor_weights for tracker in trackers], axis=0),
        float(np.mean([tracker.sample_weight for tracker in trackers])),
    )


@dataclass(frozen=True)
class Tick:
    samples: Array
    # Seconds from the start of the input to the tick's end, and since the end of the last one.
    time_s: float
    elapsed_s: float
    # Indices of the samples that do not follow their predecessor in time.
    splices: list[int]
    rotation: RotationLog


class Chain(ABC):
    # Samples per tick, and the type that they come in.
    tick: int
    dtype: type
    # Share of the last tick's entries that were rejected as impulses.
    rejected_share = 0.0

    @abstractmethod
    def step(self, tick: Tick, config: Config) -> list[Bearing]:
        """Process one tick, whose samples it may overwrite, with the current live parameters."""

    @abstractmethod
    def subspace(self) -> SubspaceEstimate: ...

    def prepare(self, samples: Array, splices: list[int], config: Config) -> None:  # noqa: B027
        """Work on the start of a tick, so that `step` answers sooner. It changes no result."""

    def catch_up(self) -> None:  # noqa: B027
        """Work that the last tick put off to answer sooner. It runs before more samples come."""

    def direction_map(self) -> Array:
        """Rows of a unit vector and the evidence for a source there."""
        return np.empty((0, 4))

    @property
    def faults(self) -> dict[int, str]:
        return {}
