"""Counts the transmitters in one narrowband subspace, and finds the strongest path of each."""

import math
from collections import deque

import numpy as np

from ..config.sections import DoaConfig
from ..core.numeric import Complexes, Flags, Numbers, Reals, squared
from ..tracks.detection import Detection
from .band import Snapshot
from .subspace_fit import Fit, WaveFitter

# Real noise is never white enough for more samples than this to help.
_MOST_SAMPLES = 1000
# On a real array, a source this much weaker than the strongest may be its mismatch or its echo.
_WEAKEST = 0.02
# The share of a wave that a real array's faults leave unexplained.
_MISMATCH = 0.02
# Real receivers' noise, and diffuse multipath, differ by this many times between directions.
_UNEVEN_NOISE = 3.5
_CHANCE = 1e-3
# A source with less than this share of its remembered power in the newest samples has stopped.
_STILL_ON = 0.2
_FEWEST_SAMPLES = 8
_PLAIN, _DEVIATIONS = 10.0, 5.0
# With fewer samples than this in memory, a given count is trusted over an estimated one.
_ENOUGH_SAMPLES, _ECHOES = 40, 0.06
# Two paths of one signal agree this well over stretches of a tick too short for their Doppler
# shifts to part them.
_SAME_SIGNAL, _STRETCHES, _SHORTEST_STRETCH = 0.45, 24, 16


def _still_on(beams: Complexes, strengths: Reals, noise: Reals) -> Flags:
    """Whether the newest samples of each beam bear out a source, and not by a few impulses."""
    power = squared(beams)
    mean = power.mean(axis=0)
    backing = len(power) / np.maximum(np.mean((power / (mean + 1e-300)) ** 2, axis=0), 1)
    clear = mean - noise > np.maximum(_STILL_ON * strengths, 4 * noise / math.sqrt(len(power)))
    return clear & (backing >= min(_FEWEST_SAMPLES, len(power) / 3))


def _agreement(beams: Complexes, noise: Reals) -> Reals:
    """The mean squared correlation of each two beams, within short stretches."""
    size = max(len(beams) // _STRETCHES, _SHORTEST_STRETCH)
    parts = beams[: len(beams) // size * size].reshape(-1, size, beams.shape[1])
    products = parts.conj().swapaxes(1, 2) @ parts
    powers = np.einsum("sii->si", products).real
    signals = np.maximum(powers - size * noise, powers / 2)
    chance = powers[:, :, None] * powers[:, None] / size
    return (squared(products) - chance).sum(axis=0) / (signals.T @ signals + 1e-300)


class NarrowbandFinder:
    def __init__(self) -> None:
        self._signals = np.zeros((0, 0))
        self._tangled = self._foreseen = 0.0
        self._recent: deque[Numbers] = deque(maxlen=6)
        self._waves: Complexes | None = None
        self._before: list[list[float]] = []

    def direction_map(self, fitter: WaveFitter) -> Reals:
        """The share of the signals' power that a wave from each point of the grid explains."""
        if not self._signals.size:
            return np.zeros(len(fitter.grid))
        return squared(fitter.table @ self._signals).sum(axis=1) / squared(self._signals).sum()

    def find(
        self, snapshot: Snapshot, fitter: WaveFitter, settings: DoaConfig, speed: float
    ) -> list[tuple[Detection, Complexes]]:
        """Each transmitter, with the weights that pick it out. `speed` is the fastest track's."""
        before, self._before, self._signals = self._before, [], self._signals[:0]
        if not (snapshot.newest.any() and snapshot.powers[0] > 0):
            return []
        told = bool(settings.sources) and snapshot.samples < _ENOUGH_SAMPLES
        rank, noise, heard = _rank(snapshot, fitter, settings, speed)
        if not rank:
            return []
        powers, basis = snapshot.powers[:rank] / noise, snapshot.basis[:, :rank]
        signals = self._signals = basis * (
            np.maximum(powers - 1, 1e-6) / np.sqrt(np.maximum(powers, 1))
        )
        sensors, told = (
            fitter.sensors,
            bool(settings.sources) and snapshot.samples < _ENOUGH_SAMPLES,
        )
        if told:
            fit = fitter.fit(signals, min(settings.sources, sensors - 1), 1 / snapshot.samples)
        else:
            most = settings.sources or max(settings.sources_per_band, 2)
            fit = _fit_unknown_count(fitter, signals, snapshot.samples, most)
        # Few samples cannot show that two waves are one signal. But a few transmitters in the
        # open would fit the subspace, and a room's many echoes do not.
        tangled = len(fit.points) > rank or fit.residual > _ECHOES * squared(signals).sum()
        self._tangled += 0.1 * (tangled - self._tangled)
        echoes = self._tangled > 0.05 and snapshot.samples < _ENOUGH_SAMPLES
        echoes &= not (told or settings.coherent)
        self._recent.append(basis * np.sqrt(powers / powers.sum()) ** 0.5)
        if echoes:
            # The direct path is the one that all recent subspaces share.
            fit = fitter.fit(np.hstack(self._recent), 1)
        waves = fitter.waves(fit.points)
        if told and not (self._borne_out(snapshot.newest, waves) or heard):
            return []
        unmix = np.linalg.pinv(waves)
        strengths = squared(unmix @ basis) @ np.maximum(powers - 1, 1e-6) * noise
        beams, beam_noise = snapshot.newest @ unmix.T, noise * squared(unmix).sum(axis=1)
        unexplained = min(fit.residual / squared(signals).sum(), 1.0)
        # Where coherent waves share a column, no single one lies in the subspace.
        inside = squared(basis.conj().T @ waves).sum(axis=0)
        inside = inside if len(unmix) == rank else np.full(len(unmix), 1 - unexplained)
        real = (echoes | (inside > (1 + rank / sensors) / 2.4)) & (
            strengths > _WEAKEST * strengths.max()
        )
        real &= _still_on(beams, strengths, beam_noise)
        if (
            not (settings.coherent or settings.sources)
            and real.sum() > 1
            and len(beams) >= _SHORTEST_STRETCH
        ):
            stronger = (strengths > strengths[:, None]) & real
            real &= ~((_agreement(beams, beam_noise) > _SAME_SIGNAL) & stronger).any(axis=1)
        # The misfit shows errors that the noise level does not, such as an array's faults.
        error = max(2 / snapshot.samples, fit.residual / ((sensors - len(unmix)) * rank))
        found = []
        for index in np.flatnonzero(real | told):
            point, strength = fit.points[index], float(strengths[index])
            lobes = [lobe.tolist() for lobe in fitter.lobes(point)]
            lobes = sorted(
                lobes or [(point / np.linalg.norm(point)).tolist()], key=lambda p: math.hypot(*p)
            )
            variances = np.minimum(error * fit.sensitivity[index] + 1e-12, 1.0)
            again = any(math.dist(lobes[0], other) < fitter.beamwidth for other in before)
            detection = Detection(
                lobes,
                variances.tolist(),
                (variances / 2).tolist(),
                strength / sensors,
                (0.0, 0.0),
                min(
                    float(inside[index])
                    * strength
                    / (strength + noise / math.sqrt(snapshot.samples)),
                    1,
                ),
                sure=told or again or strength > _PLAIN * noise,
            )
            found.append((detection, unmix[index]))
            self._before.append(lobes[0])
        return found

    def _borne_out(self, samples: Complexes, waves: Complexes) -> bool:
        """Whether earlier fits have foreseen new samples better than they would noise."""
        before, self._waves = self._waves, np.linalg.qr(waves)[0]
        if before is not None:
            shares = squared(samples @ before.conj()).sum(axis=1) / (
                squared(samples).sum(axis=1) + 1e-300
            )
            chance = before.shape[1] / len(before)
            for share in shares.tolist():
                self._foreseen += (
                    (share - chance) / math.sqrt(chance * (1 - chance) / len(before))
                    - self._foreseen
                ) / _ENOUGH_SAMPLES
        return self._foreseen > _DEVIATIONS / math.sqrt(2 * _ENOUGH_SAMPLES)


def _rank(
    snapshot: Snapshot, fitter: WaveFitter, settings: DoaConfig, speed: float
) -> tuple[int, float, bool]:
    """How many powers are signals, the mean of the rest, and whether any stands out from it."""
    basis, sensors = snapshot.basis, fitter.sensors
    tracked = min(basis.shape[1], sensors)
    # The tracker's own figure leaves out impulses, but its powers hold what it let through.
    outside = squared(snapshot.newest - snapshot.newest @ basis.conj() @ basis.T).sum(axis=1).mean()
    outside *= len(snapshot.newest) >= _FEWEST_SAMPLES
    noise = max(snapshot.noise * (len(basis) - tracked), outside) / max(sensors - tracked, 1)
    powers = np.append(
        snapshot.powers[:tracked], np.full(sensors - tracked, min(noise, snapshot.powers[-1]))
    )
    samples = min(snapshot.samples, _MOST_SAMPLES)
    # A moving source smears over the memory, which must not count as a second one.
    smear = min(3 * (speed * snapshot.age_s / fitter.beamwidth) ** 2, 0.3)
    rank = 0
    for index in range(min(tracked, sensors - 1)):
        chance = (1 + math.sqrt((sensors - index) / samples)) ** 2 * (1 + 5 / math.sqrt(samples))
        rest = powers[index + 1 :].mean()
        top = powers[0] - rest
        strong = powers[index] - rest > max(
            (_WEAKEST + smear) * top, min(_UNEVEN_NOISE * rest, top / 2)
        )
        if strong and powers[index] > (1 + (chance - 1) * settings.threshold) * rest:
            rank = index + 1
    heard = rank > 0
    if settings.sources:
        wanted = settings.sources if snapshot.samples < _ENOUGH_SAMPLES else rank
        rank = min(settings.sources, wanted, tracked, sensors - 1)
    return rank, max(float(powers[rank:].mean()), 1e-12 * powers[0]), heard


def _fit_unknown_count(fitter: WaveFitter, signals: Complexes, samples: float, most: int) -> Fit:
    """A wave per column, and more while coherent ones explain far more than chance would."""
    sensors, rank = fitter.sensors, signals.shape[1]
    fit = fitter.fit(signals, rank)
    if rank > 1 and not _distinct(fitter, fit):
        return _fit_unknown_count(fitter, signals[:, :-1], samples, rank - 1)
    allowed = _MISMATCH * squared(signals).sum() + 3 * (sensors - rank) * rank / samples
    for count in range(rank + 1, min(most, sensors - 1) + 1):
        freedom = (sensors - count) * rank - count * fit.points.shape[1] / 2
        if fit.residual < allowed or freedom < 1:
            break
        more = fitter.fit(signals, count)
        if (more.residual / fit.residual) ** freedom < _CHANCE and _distinct(fitter, more):
            fit = more
        elif count == 2 and fit.points.shape[1] > 1:
            # Few antennas cannot tell an echo from chance, unless both paths keep to the horizon.
            more, freedom = fitter.level_pair(signals), sensors - 3
            if (more.residual / fit.residual) ** freedom < _CHANCE and _distinct(fitter, more):
                fit = more
    return fit


def _distinct(fitter: WaveFitter, fit: Fit) -> bool:
    return bool(np.linalg.svd(fitter.waves(fit.points), compute_uv=False)[-1] ** 2 > 0.02)
