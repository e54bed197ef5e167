"""The paper's data models: a drifting sparse subspace, and three sources moving past a line."""

from collections.abc import Iterator

import numpy as np

from ..arrays.response import ArrayResponse
from ..config.sections import SimulatorConfig
from ..core.numeric import Flags, Integers, Reals


def contaminated_noise(
    rng: np.random.Generator, shape: tuple[int, ...], settings: SimulatorConfig
) -> Reals:
    """Gaussian entries, of which a share δ are replaced by Laplace or Cauchy ones."""
    laplace_share = {"laplace": 1.0, "cauchy": 0.0, "mixed": 0.5}[settings.noise]
    heavy = np.where(
        rng.random(shape) < laplace_share, rng.laplace(size=shape), rng.standard_cauchy(shape)
    )
    gaussian = settings.sigma * rng.standard_normal(shape)
    return np.where(rng.random(shape) < settings.delta, settings.gamma * heavy, gaussian)


def subspace_stream(settings: SimulatorConfig) -> Iterator[tuple[Reals, Reals]]:
    """Endless pairs of a sample and the matrix A that made it."""
    rng = np.random.default_rng(settings.seed)
    shape = settings.sensors, settings.rank

    def new_subspace() -> tuple[Flags, Reals]:
        mask = rng.random((shape[0], 1) if settings.shared_support else shape) >= settings.sparsity
        mask = np.broadcast_to(mask, shape).copy()
        # A tiny or very sparse matrix could otherwise come out with an empty column.
        empty = np.flatnonzero(~mask.any(axis=0))
        mask[empty % shape[0], empty] = True
        return mask, mask * rng.standard_normal(shape)

    mask, mixing = new_subspace()
    time = 0
    while True:
        for noise in contaminated_noise(rng, (100, settings.sensors), settings):
            time += 1
            if time in settings.jump_samples:
                mask, mixing = new_subspace()
            drift = rng.standard_normal(shape)
            mixing = mask * (mixing + settings.epsilon * drift / np.linalg.norm(drift))
            sample = mixing @ rng.standard_normal(settings.rank) + noise
            if time in settings.outlier_samples:
                sample += settings.outlier_sigma * rng.standard_normal(settings.sensors)
            yield sample, mixing


def doa_angles(times: Integers) -> Reals:
    """The three angles from broadside, in radians, at sample numbers counted from 1.

    Past the paper's 1000 samples the slow sweep runs back and forth.
    """
    sweep = 1 - np.abs((times - 1) / 999 % 2 - 1)
    return np.stack(
        [
            np.radians(-20 - 15 * sweep),
            np.radians(-15 + 20 * sweep) + 0.1 * (2 * (times / 400 % 1) - 1),
            np.radians(10 + 30 * sweep) + 0.1 * np.sin(2 * np.pi * times / 250),
        ],
        axis=-1,
    )


def doa_stream(settings: SimulatorConfig, response: ArrayResponse) -> Iterator[tuple[Reals, Reals]]:
    """Endless pairs of a snapshot and its sources' azimuths. The `response` has one bin."""
    rng = np.random.default_rng(settings.seed)
    start, count = 1, 100
    while True:
        angles = doa_angles(np.arange(start, start + count))
        directions = np.stack([np.cos(angles), np.sin(angles), 0 * angles], -1).reshape(-1, 3)
        steering = response.vectors(directions @ response.geometry.axes)[0].T.reshape(count, 3, -1)
        sources = rng.standard_normal((count, 3, 2)) @ np.array([1, 1j])
        noise = contaminated_noise(rng, (count, response.geometry.count, 2), settings) @ np.array(
            [1, 1j]
        )
        samples = (np.einsum("ts,tsm->tm", sources, steering) + noise) / np.sqrt(2)
        yield from zip(samples, angles, strict=True)
        start += count
