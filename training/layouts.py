"""Random arrays in air and water, as they really are and as their parameters describe them."""

from dataclasses import dataclass

import numpy as np

from aopit_ros.core.numeric import Reals
from aopit_ros.core.poses import rotation_from_rpy

from .draws import Rng, one_of, sometimes, spread, toward


@dataclass(frozen=True)
class Layout:
    rate: int
    speed: float
    stated: Reals
    stated_baffle: str
    positions: Reals
    # Of the rigid sphere that carries the sensors, or 0.
    radius: float


def random_layout(rng: Rng) -> Layout:
    medium = one_of(rng, {"air": 90, "ultrasound": 4, "water": 6})
    speed = 1480.0 if medium == "water" else 343.0
    count = one_of(
        rng, {2: 12, 3: 7, 4: 36, 5: 5, 6: 12, 7: 8, 8: 13, 12: 2.5, 16: 3.5, 24: 0.4, 32: 0.6}
    )
    if medium == "air":
        rate = one_of(rng, {8000: 9, 11025: 1, 16000: 76, 22050: 2, 32000: 2, 44100: 3, 48000: 7})
        size = spread(rng, *one_of(rng, {(0.04, 0.2): 66, (0.2, 0.7): 22, (0.01, 2.0): 12}))
    else:
        rate = one_of(rng, {48000: 2, 96000: 4, 192000: 4})
        count = min(count, int(rng.integers(4, 7)))
        size = spread(rng, 0.01, 0.04 if medium == "ultrasound" else one_of(rng, {0.06: 2, 1: 1}))
    shape = one_of(
        rng, {"line": 17, "ring": 30, "flat": 9, "grid": 6, "solid": 15, "ball": 8, "head": 15}
    )
    if shape == "head" and medium == "air":
        return _head(rng, count, rate, speed)
    positions = _shaped(rng, "line" if count == 2 else shape, count)
    positions = (positions - positions.mean(axis=0)) @ _tilt(rng, shape).T
    positions *= size / np.linalg.norm(positions[:, None] - positions, axis=2).max()
    error = one_of(rng, {0.0: 25, 0.005: 35, 0.015: 28, 0.04: 12}) * size
    # A body between the microphones makes every path longer.
    stretch = one_of(rng, {1.0: 4, rng.uniform(0.97, 1.03): 5, rng.uniform(0.88, 1.25): 1.5})
    actual = stretch * positions + error / np.sqrt(count / 4) * rng.standard_normal((count, 3))
    return Layout(rate, speed, positions, "", actual, 0.0)


def _shaped(rng: Rng, shape: str, count: int) -> Reals:
    steps = np.arange(count)
    if shape == "line":
        return np.outer(steps + sometimes(rng, 0.3, rng.uniform(-0.35, 0.35, count)), [0, 1, 0])
    if shape == "ring":
        hub = 1 if count > 4 and rng.random() < 0.3 else 0
        return toward(2 * np.pi * steps / (count - hub), 0.0) * (steps >= hub)[:, None]
    if shape == "grid":
        columns = max(int(np.sqrt(count)), 2)
        return np.stack([steps % columns, steps // columns, 0 * steps], axis=1).astype(float)
    if shape == "ball":
        return toward(2.39996 * steps, np.arcsin(1 - (2 * steps + 1) / count))
    squash = [1, rng.uniform(0.35, 1), 0 if shape == "flat" else rng.uniform(0.15, 1)]
    draws = rng.uniform(-1, 1, (6, count, 3)) * squash
    gaps = np.linalg.norm(draws[:, :, None] - draws[:, None], axis=3) + np.eye(count)
    return draws[gaps.min(axis=(1, 2)).argmax()]


def _tilt(rng: Rng, shape: str) -> Reals:
    upright = shape in ("grid", "flat", "ring") and rng.random() < (
        0.5 if shape == "grid" else 0.08
    )
    pitch = np.pi / 2 if upright else sometimes(rng, 0.05, rng.normal(0, 0.3))
    return rotation_from_rpy(0.0, pitch, rng.uniform(0, 2 * np.pi))


def _head(rng: Rng, count: int, rate: int, speed: float) -> Layout:
    radius = rng.uniform(0.035, 0.12)
    steps = np.arange(count)
    around = 2 * np.pi * steps / count + rng.uniform(0, 7)
    kind = one_of(rng, {"equator": 4, "all over": 3, "cap": 2}) if count > 3 else "equator"
    if kind == "all over":
        normals = _shaped(rng, "ball", count)
    else:
        heights = rng.uniform(0.5, 1.2, count) if kind == "cap" else 0 * around
        jitter = rng.normal(0, 0.25, count)
        normals = toward(around + jitter if kind == "cap" else around, heights)
    # Many users do not say that their microphones are on a head.
    told = kind != "cap" and rng.random() < (0.75 if count == 2 else 0.45)
    actual = normals + one_of(rng, {0.0: 1, 0.05: 1}) * rng.standard_normal((count, 3))
    actual /= np.linalg.norm(actual, axis=1, keepdims=True)
    size = radius * one_of(rng, {1.0: 1, rng.uniform(0.9, 1.12): 1})
    return Layout(rate, speed, radius * normals, "sphere" if told else "", size * actual, size)
