"""Random choices that the simulated world makes everywhere."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from aopit_ros.core.numeric import Reals

Choice = TypeVar("Choice")
Value = TypeVar("Value", float, Reals)
Rng = np.random.Generator


def spread(rng: Rng, low: float, high: float) -> float:
    """Uniform in the logarithm."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def one_of(rng: Rng, odds: Mapping[Choice, float]) -> Choice:
    shares = np.array(list(odds.values()), float)
    return list(odds)[rng.choice(len(odds), p=shares / shares.sum())]


def sometimes(rng: Rng, chance: float, value: Value) -> Value:
    """`value` with this `chance`, and otherwise zeros of its shape."""
    return value if rng.random() < chance else 0 * value


def hiss(rng: Rng, *shape: int) -> Reals:
    return rng.standard_normal(shape, np.float32)


def wander(rng: Rng, length: int, knots: float) -> Reals:
    """A slow random curve of unit deviation."""
    values = rng.standard_normal(int(knots) + 2)
    return np.interp(np.linspace(0, knots, length), np.arange(len(values)), values).astype("f4")


def toward(azimuth: Reals | float, elevation: Reals | float) -> Reals:
    level = np.cos(elevation)
    parts = level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation) + 0 * azimuth
    return np.stack(parts, axis=-1)
