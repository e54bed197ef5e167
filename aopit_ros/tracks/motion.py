"""How sources move, and the filters that follow them: interacting multiple models (IMM).

The method is Blom and Bar-Shalom's, with a probabilistic data association (PDA) update, which
takes each measurement for clutter as far as no mode expects it. A state is a point of a
`DirectionSpace` and then its velocity a second.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.numeric import Flags, Reals
from ..core.runtime import fastest

# A point of a line or flat array may lie this far out, so that noise averages out at the horizon.
LARGEST_RADIUS = 1.05
# Nearer than this to the centre, a point does not circle it.
LEAST_ORBIT = 0.5
# Set by hand: nearer than this to a pole, a source that is not heard stops sooner.
NEAR_POLE = 0.7
FIRST_GATE = 0.4
GATE_GROWTH = 0.5


class Mode(NamedTuple):
    """Singer's model: a velocity that fades, driven by white acceleration."""

    # Spectral density, in (rad/s²)² per Hz.
    acceleration: float
    fade_s: float
    # The share of the time that sources spend in it.
    share: float
    # Of a random walk on top, in rad² a second: a step aside, which leaves no velocity behind.
    diffusion: float = 0.0


@dataclass(frozen=True)
class MotionModel:
    modes: tuple[Mode, ...]
    # How often a source picks its mode anew, per second.
    switch_rate: float
    # Of a new track's velocity, in (rad/s)².
    first_speed_variance: float
    # The share of the acceleration that changes the elevation.
    climb_share: float = 1.0
    # A velocity in elevation fades in this time.
    climb_s: float = math.inf
    # What each measurement's variance gains in elevation, in rad².
    elevation_variance: float = 0.0
    # The density of clutter beside that of a measurement: per radian, on each axis of a point.
    clutter: float = 0.0
    # Without measurements, a source's velocity fades in this time.
    coast_s: float = 0.4
    # How far from its track a source may turn up, in radians: at once, and at most.
    reach: tuple[float, float] = (0.3, 0.6)

    def gate(self, silent_s: float, sounded_s: float) -> float:
        """A source that pauses may turn back unheard. One that only just sounded is not followed."""
        least, most = self.reach
        return min(least * (1 + silent_s), most, FIRST_GATE + GATE_GROWTH * sounded_s)


class Filters:
    """Every track's filter. Each array has a row for each track."""

    def __init__(self, model: MotionModel, axes: int) -> None:
        self._model = model
        self._axes = axes
        self._modes = np.array(model.modes)
        self._means = np.zeros((0, len(model.modes), 2 * axes))
        self._covariances = np.zeros((*self._means.shape, 2 * axes))
        self._probabilities = np.zeros(self._means.shape[:2])

    def moments(self) -> tuple[Reals, Reals]:
        """Over all modes: the states, (tracks, 2 × axes), and their covariances."""
        return fastest(merged)(self._means, self._covariances, self._probabilities)

    def add(self, point: Reals, covariance: Reals) -> None:
        modes = self._means.shape[1]
        axes = self._axes
        mean = np.concatenate([point, np.zeros(axes)])
        spread = self._model.first_speed_variance * np.eye(2 * axes)
        spread[:axes, :axes] = covariance
        self._means = np.concatenate([self._means, np.tile(mean, (1, modes, 1))])
        self._covariances = np.concatenate([self._covariances, np.tile(spread, (1, modes, 1, 1))])
        self._probabilities = np.vstack([self._probabilities, self._modes[:, 2]])

    def keep(self, kept: Flags) -> None:
        self._means = self._means[kept]
        self._covariances = self._covariances[kept]
        self._probabilities = self._probabilities[kept]

    def predict(self, dt: float, upward: Reals, coasting: Flags, agility: Reals) -> None:
        """`upward` is (tracks, axes). `agility`, (tracks,), scales switching and process noise."""
        model = self._model
        switching = -np.expm1(-dt * model.switch_rate * agility)
        # Near a pole, the least motion would swing the azimuth round.
        off_pole = np.minimum(np.linalg.norm(upward, axis=1) / NEAR_POLE, 1)
        off_pole = off_pole if self._axes > 1 else 1.0
        coast = np.where(coasting, math.exp(-dt / model.coast_s) * off_pole, 1.0)
        state = self._means, self._covariances, self._probabilities
        climb = model.climb_share, -math.expm1(-dt / model.climb_s)
        fastest(predict)(
            *state, self._modes, switching, np.sqrt(agility), coast, upward, *climb, dt
        )

    def correct(self, track: int, point: Reals, noise: Reals, age_s: float) -> None:
        """The source was at `point`, with covariance `noise`, so many seconds ago."""
        state = self._means[track], self._covariances[track], self._probabilities[track]
        fastest(correct)(*state, point, noise, age_s, self._model.clutter**self._axes)

    def move(self, points: Reals, turn: Reals) -> None:
        """To new `points`, (tracks, axes), after the axes' `turn`, (axes, axes)."""
        both = np.kron(np.eye(2), turn)
        means = self._means @ both.T
        before = np.einsum("tm,tma->ta", self._probabilities, means[:, :, : self._axes])
        means[:, :, : self._axes] += (points - before)[:, None]
        self._means = means
        self._covariances = both @ self._covariances @ both.T


def merged(means: Reals, covariances: Reals, weights: Reals) -> tuple[Reals, Reals]:
    """The moments of each track's mixture. `means` is (tracks, modes, state)."""
    mean = (weights[:, :, None] * means).sum(axis=1)
    offsets = means - mean[:, None]
    spreads = covariances + offsets[:, :, :, None] * offsets[:, :, None]
    return mean, (weights[:, :, None, None] * spreads).sum(axis=1)


def predict(
    means: Reals,
    covariances: Reals,
    probabilities: Reals,
    modes: Reals,
    switching: Reals,
    noise_scale: Reals,
    coast: Reals,
    upward: Reals,
    climb_share: float,
    climb_loss: float,
    dt: float,
) -> None:
    """Mixes the modes, and carries each on by `dt`, in place. `modes` has a `Mode` a row."""
    axes = upward.shape[1]
    staying = (1 - switching)[:, None] * probabilities
    entering = switching[:, None] * modes[:, 2]
    # A source that switches comes from the whole mixture.
    mean, covariance = merged(means, covariances, probabilities)
    probabilities[:] = staying + entering
    share = (entering / probabilities)[:, :, None]
    offsets = mean[:, None] - means
    means += share * offsets
    between = (1 - share[..., None]) * offsets[..., None] * offsets[:, :, None]
    covariances += share[..., None] * (covariance[:, None] - covariances + between)

    climbs = np.einsum("tma,ta->tm", means[:, :, axes:], upward)
    means[:, :, axes:] -= climb_loss * climbs[:, :, None] * upward[:, None]

    # Most sources go around the array, not along a tangent, and so are pulled to its centre.
    points = means[:, :, :axes]
    velocities = means[:, :, axes:]
    radius2 = np.maximum((points**2).sum(axis=2), 1e-12)
    around2 = (velocities**2).sum(axis=2) - (points * velocities).sum(axis=2) ** 2 / radius2
    rate2 = np.where(radius2 > LEAST_ORBIT**2, np.minimum(around2 / radius2, 10.0), 0.0)
    kept = np.exp(-dt / modes[:, 1]) * coast[:, None]
    blocks = np.empty((*kept.shape, 2, 2))
    blocks[..., 0, 0] = 1 - rate2 * dt**2 / 2
    blocks[..., 0, 1] = dt * (1 + kept) / 2
    blocks[..., 1, 0] = -rate2 * dt * kept
    blocks[..., 1, 1] = kept * blocks[..., 0, 0]
    transition = np.einsum("tmij,ab->tmiajb", blocks, np.eye(axes)).reshape(covariances.shape)
    shape = np.eye(axes) - (1 - climb_share) * upward[:, :, None] * upward[:, None]
    shape *= noise_scale[:, None, None]
    integrals = np.array([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]])
    noise = np.einsum("m,ij,tab->tmiajb", modes[:, 0], integrals, shape).reshape(covariances.shape)
    noise[:, :, :axes, :axes] += dt * modes[:, 3, None, None] * shape[:, None]
    means[:] = (transition @ means[..., None])[..., 0]
    covariances[:] = transition @ covariances @ transition.swapaxes(2, 3) + noise


def correct(
    means: Reals,
    covariances: Reals,
    probabilities: Reals,
    point: Reals,
    noise: Reals,
    age_s: float,
    clutter: float,
) -> None:
    """One track's update, in place. `means` is (modes, state), and `noise` (axes, axes)."""
    axes = len(point)
    observation = np.hstack([np.eye(axes), -age_s * np.eye(axes)])
    innovations = point - means @ observation.T
    cross = covariances @ observation.T
    spreads = observation @ cross + noise
    inverses = np.linalg.inv(spreads)
    distances2 = np.einsum("ma,mab,mb->m", innovations, inverses, innovations)
    densities = np.exp(-distances2 / 2) / np.sqrt(np.linalg.det(math.tau * spreads))
    likelihoods = densities + clutter + 1e-300
    # The chance, in each mode, that the measurement is the source's.
    genuine = (densities / likelihoods)[:, None, None]
    gains = cross @ inverses
    steps = gains @ innovations[:, :, None]
    means += (genuine * steps)[:, :, 0]
    covariances += genuine * ((1 - genuine) * steps * steps.swapaxes(1, 2))
    covariances -= genuine * (gains @ cross.swapaxes(1, 2))
    covariances[:] = (covariances + covariances.swapaxes(1, 2)) / 2
    probabilities[:] = probabilities * likelihoods / (probabilities @ likelihoods)
    for mean in means:
        radius = math.hypot(*mean[:axes])
        if radius > LARGEST_RADIUS or (axes == 3 and radius > 0):
            outward = mean[:axes] / radius
            mean[:axes] = outward * (1.0 if axes == 3 else LARGEST_RADIUS)
            mean[axes:] -= outward * (outward @ mean[axes:])
