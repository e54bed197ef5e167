"""The transmitters in one narrowband subspace: the strongest path of each."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..config.sections import DoaConfig
from ..core.numeric import Complexes, Flags, Numbers, Reals, squared
from ..tracks.detection import Detection
from .band import BandSubspace
from .counting import (
    ENOUGH_SAMPLES,
    FEWEST_SAMPLES,
    WEAKEST_SHARE,
    Order,
    fit_unknown_count,
    model_order,
)
from .subspace_fit import Fit, WaveFitter

# All of these were set by hand, on real recordings and simulated scenes.
# A source with less than this share of its remembered power in the newest samples has stopped.
_STILL_ON = 0.2
# A source with this ratio of power to the noise starts a track at once. A fainter one
# has these log odds until it is seen twice.
_CONFIRMING_SNR = 10.0
_FAINT_LOG_ODDS = -1.0
# Standard deviations of chance by which earlier fits must predict new samples.
_PREDICTION_DEVIATIONS = 5.0
# A fit that leaves this share of the power unexplained is a sign of multipath.
_MULTIPATH_RESIDUAL = 0.06
# Two paths of one signal have this squared correlation, over stretches of a tick that are too
# short for their Doppler shifts to part them.
_SAME_SIGNAL = 0.45
_STRETCHES = 24
_SHORTEST_STRETCH = 16


class _Paths(NamedTuple):
    """The waves of a fit. Each field has one entry, or row, a wave."""

    # (waves, sensors): zero-forcing weights, which pass one wave and null the others.
    weights: Complexes
    powers: Reals
    # The share of its steering vector that lies in the signal subspace.
    in_subspace: Reals


class NarrowbandFinder:
    def __init__(self) -> None:
        # (sensors, rank): the signal subspace, weighted as weighted subspace fitting wants it.
        self._signals = np.zeros((0, 0))
        self._multipath_share = 0.0
        self._recent_subspaces: deque[Numbers] = deque(maxlen=6)
        self._prediction_score = 0.0
        self._fitted_span: Complexes | None = None
        self._last_points: list[list[float]] = []

    def direction_map(self, fitter: WaveFitter) -> Reals:
        """The share of the signals' power that a wave from each point of the grid explains."""
        if not self._signals.size:
            return np.zeros(len(fitter.grid))
        return squared(fitter.table @ self._signals).sum(axis=1) / squared(self._signals).sum()

    def find(
        self, subspace: BandSubspace, fitter: WaveFitter, settings: DoaConfig, speed: float
    ) -> list[tuple[Detection, Complexes]]:
        """Each transmitter, with its zero-forcing weights, (sensors,).

        `speed` is the fastest track's, in points a second.
        """
        last_points = self._last_points
        self._last_points = []
        self._signals = self._signals[:0]
        if not (subspace.snapshots.any() and subspace.powers[0] > 0):
            return []
        order = model_order(subspace, fitter, settings, speed)
        if not order.rank:
            return []
        count_given = bool(settings.sources) and subspace.effective_samples < ENOUGH_SAMPLES
        fit, in_multipath = self._fit(subspace, fitter, settings, order, count_given)
        steering = fitter.steering(fit.points)
        if count_given and not (self._predicts(subspace.snapshots, steering) or order.has_signal):
            return []
        paths = self._paths(subspace, steering, fit, order)
        is_transmitter = _transmitter_paths(
            subspace, paths, order, fitter.sensors, in_multipath, settings
        )
        found = []
        for index in np.flatnonzero(is_transmitter | count_given):
            detection = _detection(subspace, fitter, fit, paths, order, int(index))
            point = detection.lobes[0]
            seen_before = any(math.dist(point, last) < fitter.beamwidth for last in last_points)
            is_strong = paths.powers[index] > _CONFIRMING_SNR * order.noise_power
            if not (count_given or seen_before or is_strong):
                detection = detection._replace(log_odds=_FAINT_LOG_ODDS)
            found.append((detection, paths.weights[index]))
            self._last_points.append(point)
        return found

    def _fit(
        self,
        subspace: BandSubspace,
        fitter: WaveFitter,
        settings: DoaConfig,
        order: Order,
        count_given: bool,
    ) -> tuple[Fit, bool]:
        """The waves in the subspace, and whether that is only the direct path among echoes."""
        snrs = subspace.powers[: order.rank] / order.noise_power
        basis = subspace.basis[:, : order.rank]
        signals = basis * (np.maximum(snrs - 1, 1e-6) / np.sqrt(np.maximum(snrs, 1)))
        self._signals = signals
        if count_given:
            count = min(settings.sources, fitter.sensors - 1)
            fit = fitter.fit(signals, count, 1 / subspace.effective_samples)
        else:
            most = settings.sources or max(settings.sources_per_band, 2)
            fit = fit_unknown_count(fitter, signals, subspace.effective_samples, most)
        # Few samples cannot show that two waves are one signal. But a few transmitters in the
        # open would fit the subspace, and a room's many echoes do not.
        misfits = fit.residual > _MULTIPATH_RESIDUAL * squared(signals).sum()
        is_multipath = len(fit.points) > order.rank or misfits
        self._multipath_share += 0.1 * (float(is_multipath) - self._multipath_share)
        self._recent_subspaces.append(basis * (snrs / snrs.sum()) ** 0.25)
        among_echoes = self._multipath_share > 0.05 and subspace.effective_samples < ENOUGH_SAMPLES
        if among_echoes and not (count_given or settings.coherent):
            # The direct path is the one that all recent subspaces share.
            return fitter.fit(np.hstack(self._recent_subspaces), 1), True
        return fit, False

    def _paths(self, subspace: BandSubspace, steering: Complexes, fit: Fit, order: Order) -> _Paths:
        basis = subspace.basis[:, : order.rank]
        weights = np.linalg.pinv(steering)
        snrs = np.maximum(subspace.powers[: order.rank] / order.noise_power - 1, 1e-6)
        powers = squared(weights @ basis) @ snrs * order.noise_power
        if len(weights) == order.rank:
            return _Paths(weights, powers, squared(basis.conj().T @ steering).sum(axis=0))
        # Where coherent waves share a column, no single one lies in the subspace.
        explained = max(1 - fit.residual / squared(self._signals).sum(), 0.0)
        return _Paths(weights, powers, np.full(len(weights), explained))

    def _predicts(self, samples: Complexes, steering: Complexes) -> bool:
        """Whether earlier fits have predicted new `samples` better than they would noise.

        `samples` is (count, sensors), and `steering`, (sensors, waves), is the present fit's.
        """
        span = self._fitted_span
        self._fitted_span = np.linalg.qr(steering)[0]
        if span is not None:
            inside = squared(samples @ span.conj()).sum(axis=1)
            shares = inside / (squared(samples).sum(axis=1) + 1e-300)
            chance = span.shape[1] / len(span)
            scores = (shares - chance) / math.sqrt(chance * (1 - chance) / len(span))
            for score in scores.tolist():
                self._prediction_score += (score - self._prediction_score) / ENOUGH_SAMPLES
        return self._prediction_score > _PREDICTION_DEVIATIONS / math.sqrt(2 * ENOUGH_SAMPLES)


def _transmitter_paths(
    subspace: BandSubspace,
    paths: _Paths,
    order: Order,
    sensors: int,
    in_multipath: bool,
    settings: DoaConfig,
) -> Flags:
    """Which waves are transmitters that are on, and no weaker path of another."""
    beams = subspace.snapshots @ paths.weights.T
    beam_noise = order.noise_power * squared(paths.weights).sum(axis=1)
    is_transmitter = in_multipath | (paths.in_subspace > (1 + order.rank / sensors) / 2.4)
    is_transmitter &= paths.powers > WEAKEST_SHARE * paths.powers.max()
    is_transmitter &= _still_on(beams, paths.powers, beam_noise)
    wants_every_path = settings.coherent or settings.sources
    if not wants_every_path and is_transmitter.sum() > 1 and len(beams) >= _SHORTEST_STRETCH:
        stronger = (paths.powers > paths.powers[:, None]) & is_transmitter
        is_transmitter &= ~((_correlations(beams, beam_noise) > _SAME_SIGNAL) & stronger).any(
            axis=1
        )
    return is_transmitter


def _detection(
    subspace: BandSubspace, fitter: WaveFitter, fit: Fit, paths: _Paths, order: Order, index: int
) -> Detection:
    point = fit.points[index]
    power = float(paths.powers[index])
    lobes = fitter.lobes(point) or [point / np.linalg.norm(point)]
    # The misfit shows errors that the noise level does not, such as an array's faults.
    freedom = (fitter.sensors - len(fit.points)) * order.rank
    error = max(2 / subspace.effective_samples, fit.residual / freedom)
    variances = np.minimum(error * fit.sensitivity[index] + 1e-12, 1.0)
    wiener_gain = power / (power + order.noise_power / math.sqrt(subspace.effective_samples))
    return Detection(
        lobes=sorted((lobe.tolist() for lobe in lobes), key=lambda lobe: math.hypot(*lobe)),
        variances=variances.tolist(),
        bias_variances=(variances / 2).tolist(),
        power=power / fitter.sensors,
        band_hz=(0.0, 0.0),
        confidence=min(float(paths.in_subspace[index]) * wiener_gain, 1),
    )


def _still_on(beams: Complexes, powers: Reals, noise: Reals) -> Flags:
    """Whether each of the `beams`, (samples, waves), still has its power, and not by impulses."""
    instant = squared(beams)
    mean = instant.mean(axis=0)
    kurtosis = np.maximum(np.mean((instant / (mean + 1e-300)) ** 2, axis=0), 1)
    clear = mean - noise > np.maximum(_STILL_ON * powers, 4 * noise / math.sqrt(len(beams)))
    return clear & (len(beams) / kurtosis >= min(FEWEST_SAMPLES, len(beams) / 3))


def _correlations(beams: Complexes, noise: Reals) -> Reals:
    """The mean squared correlation of each two beams within short stretches, (waves, waves)."""
    size = max(len(beams) // _STRETCHES, _SHORTEST_STRETCH)
    parts = beams[: len(beams) // size * size].reshape(-1, size, beams.shape[1])
    products = parts.conj().swapaxes(1, 2) @ parts
    powers = np.einsum("sii->si", products).real
    signals = np.maximum(powers - size * noise, powers / 2)
    chance = powers[:, :, None] * powers[:, None] / size
    return (squared(products) - chance).sum(axis=0) / (signals.T @ signals + 1e-300)
