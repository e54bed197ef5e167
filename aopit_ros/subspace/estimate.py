"""Tracked subspaces, as the pipeline reports them."""

from dataclasses import dataclass

import numpy as np

from ..core.numeric import Numbers, Reals
from .base import SubspaceTracker


@dataclass(frozen=True)
class SubspaceEstimate:
    """One basis per frequency: sound has one for each bin, other input a single one."""

    frequencies_hz: Reals
    bases: Numbers  # (frequencies, sensors, rank), orthonormal, strongest column first
    signal_powers: Reals  # (frequencies, rank)
    noise_powers: Reals  # (frequencies,), per dimension
    sensor_weights: Reals  # (sensors,): the α weights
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
