"""Counts, finds and follows the sources in one narrowband subspace."""

import math
from typing import NamedTuple

import numpy as np

from ..config.sections import DoaConfig
from ..core.numeric import Complexes, Flags, Numbers, Reals, squared
from ..tracks.track_set import Track, TrackSet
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
_PLAIN = 10.0
_DOUBTED = 0.1
_GATE = 0.2
_ACCELERATION = 0.1


class Snapshot(NamedTuple):
    """A tracked subspace at the end of a tick."""

    powers: Reals
    basis: Numbers
    noise: float
    # How many independent samples it rests on, and their mean age.
    samples: float
    age_s: float
    # Some of the tick's own samples, (count, sensors).
    newest: Complexes


class _Sighting(NamedTuple):
    lobes: list[list[float]]
    variances: list[float]
    power: float
    confidence: float
    # Strong enough to report without a second look.
    plain: bool


def _still_on(beams: Complexes, strengths: Reals, noise: Reals) -> Flags:
    """Whether the newest samples of each beam bear out a source, and not by a few impulses."""
    power = squared(beams)
    mean = power.mean(axis=0)
    backing = len(power) / np.maximum(np.mean((power / (mean + 1e-300)) ** 2, axis=0), 1)
    clear = mean - noise > np.maximum(_STILL_ON * strengths, 4 * noise / math.sqrt(len(power)))
    return clear & (backing >= min(_FEWEST_SAMPLES, len(power) / 3))


class NarrowbandFinder:
    def __init__(self, fitter: WaveFitter, tracks: TrackSet, band_hz: tuple[float, float]) -> None:
        self.fitter, self.tracks, self._band_hz = fitter, tracks, band_hz
        self._signals = np.zeros((len(fitter.table.T), 0))

    def direction_map(self) -> tuple[Reals, Reals]:
        power = squared(self.fitter.table @ self._signals).sum(axis=1)
        return self.fitter.grid, power / (squared(self._signals).sum() or 1.0)

    def update(self, snapshot: Snapshot, settings: DoaConfig) -> None:
        sightings = (
            self._sight(snapshot, settings)
            if snapshot.newest.any() and snapshot.powers[0] > 0
            else []
        )
        self._associate(sightings, settings)
        tracks = self.tracks
        for track in list(tracks.live):
            silence = tracks.time - track.heard
            if silence > (0.0 if track.hidden else settings.hold_s):
                tracks.end(track, remember=not track.hidden)
            elif silence:
                track.confidence *= 0.8
        tracks.live.sort(key=lambda track: (-track.heard, -track.power))

    def advance(self, dt: float, turn: Reals | None) -> None:
        self.tracks.advance(dt, turn, _ACCELERATION)

    def _rank(self, snapshot: Snapshot, settings: DoaConfig) -> tuple[int, float]:
        """How many powers stand out from the rest, and the mean of that rest."""
        basis, sensors = snapshot.basis, self.fitter.sensors
        tracked = min(basis.shape[1], sensors)
        # The tracker's own figure leaves out impulses, but its powers hold what it let through.
        outside = (
            squared(snapshot.newest - snapshot.newest @ basis.conj() @ basis.T).sum(axis=1).mean()
        )
        outside *= len(snapshot.newest) >= _FEWEST_SAMPLES
        noise = max(snapshot.noise * (len(basis) - tracked), outside) / max(sensors - tracked, 1)
        powers = np.append(
            snapshot.powers[:tracked], np.full(sensors - tracked, min(noise, snapshot.powers[-1]))
        )
        samples = min(snapshot.samples, _MOST_SAMPLES)
        # A moving source smears over the memory, which must not count as a second one.
        speed = max(
            (math.hypot(*t.velocity) * t.speed_significance() for t in self.tracks.live),
            default=0.0,
        )
        smear = min(3 * (speed * snapshot.age_s / self.fitter.beamwidth) ** 2, 0.3)
        rank = 0
        for index in range(min(tracked, sensors - 1)):
            chance = (1 + math.sqrt((sensors - index) / samples)) ** 2 * (
                1 + 5 / math.sqrt(samples)
            )
            rest = powers[index + 1 :].mean()
            top = powers[0] - rest
            strong = powers[index] - rest > max(
                (_WEAKEST + smear) * top, min(_UNEVEN_NOISE * rest, top / 2)
            )
            if strong and powers[index] > (1 + (chance - 1) * settings.threshold) * rest:
                rank = index + 1
        if settings.sources:
            rank = min(settings.sources, tracked, sensors - 1)
        return rank, max(float(powers[rank:].mean()), 1e-12 * powers[0])

    def _sight(self, snapshot: Snapshot, settings: DoaConfig) -> list[_Sighting]:
        rank, noise = self._rank(snapshot, settings)
        powers, basis = snapshot.powers[:rank] / noise, snapshot.basis[:, :rank]
        signals = self._signals = basis * (
            np.maximum(powers - 1, 1e-6) / np.sqrt(np.maximum(powers, 1))
        )
        if not rank:
            return []
        sensors, fitter = self.fitter.sensors, self.fitter
        if settings.sources:
            fit = fitter.fit(signals, min(settings.sources, sensors - 1), 1 / snapshot.samples)
        else:
            fit = self._fit_unknown_count(signals, snapshot.samples, settings.max_sources)
        waves = fitter.waves(fit.points)
        unmix = np.linalg.pinv(waves)
        strengths = squared(unmix @ basis) @ np.maximum(powers - 1, 1e-6) * noise
        present = _still_on(
            snapshot.newest @ unmix.T, strengths, noise * squared(unmix).sum(axis=1)
        )
        unexplained = fit.residual / squared(signals).sum()
        # Where coherent waves share a column, no single one lies in the subspace.
        inside = (
            squared(basis.conj().T @ waves).sum(axis=0)
            if len(unmix) == rank
            else np.full(len(unmix), 1 - unexplained)
        )
        # The misfit shows errors that the noise level does not, such as an array's faults.
        error = max(2 / snapshot.samples, fit.residual / ((sensors - len(unmix)) * rank))
        sightings = []
        for index, point in enumerate(fit.points):
            real = (
                inside[index] > (1 + rank / sensors) / 2.4
                and strengths[index] > _WEAKEST * strengths.max()
            )
            if settings.sources or (real and present[index]):
                lobes = [lobe.tolist() for lobe in fitter.lobes(point)] or [
                    (point / np.linalg.norm(point)).tolist()
                ]
                wanted = [lobe for lobe in lobes if self.tracks.space.side_of(lobe)] or lobes[:1]
                variances = np.minimum(error * fit.sensitivity[index] + 1e-12, 1.0).tolist()
                sure = (
                    inside[index]
                    * strengths[index]
                    / (strengths[index] + noise / math.sqrt(snapshot.samples))
                )
                sightings.append(
                    _Sighting(
                        wanted,
                        variances,
                        float(strengths[index]) / sensors,
                        min(float(sure), 1.0),
                        bool(strengths[index] > _PLAIN * noise),
                    )
                )
        return sightings

    def _fit_unknown_count(self, signals: Complexes, samples: float, most: int) -> Fit:
        """A wave per column, and more while coherent ones explain far more than chance would."""
        sensors, rank, fitter = self.fitter.sensors, signals.shape[1], self.fitter
        fit = fitter.fit(signals, rank)
        if rank > 1 and not self._distinct(fit):
            return self._fit_unknown_count(signals[:, :-1], samples, rank - 1)
        allowed = _MISMATCH * squared(signals).sum() + 3 * (sensors - rank) * rank / samples
        for count in range(rank + 1, min(most, sensors - 1) + 1):
            freedom = (sensors - count) * rank - count * fit.points.shape[1] / 2
            if fit.residual < allowed or freedom < 1:
                break
            more = fitter.fit(signals, count)
            if (more.residual / fit.residual) ** freedom < _CHANCE and self._distinct(more):
                fit = more
        return fit

    def _distinct(self, fit: Fit) -> bool:
        return bool(np.linalg.svd(self.fitter.waves(fit.points), compute_uv=False)[-1] ** 2 > 0.02)

    def _associate(self, sightings: list[_Sighting], settings: DoaConfig) -> None:
        tracks = self.tracks
        pairs = sorted(
            (tracks.apart(track.point, lobe), slot, index, lobe)
            for slot, track in enumerate(tracks.live)
            for index, sighting in enumerate(sightings)
            for lobe in sighting.lobes
        )
        waiting, free = dict(enumerate(tracks.live)), dict(enumerate(sightings))
        for distance, slot, index, lobe in pairs:
            gate = _GATE + 3 * math.sqrt(sightings[index].variances[0])
            if slot in waiting and index in free and (distance < gate or settings.sources):
                track, sighting = waiting.pop(slot), free.pop(index)
                if len(sightings) < len(tracks.live) and self._coast_through(track, lobe):
                    continue
                # With the count fixed, one wild fit must not throw a track that was doing well.
                if distance > gate and track.confidence > _DOUBTED:
                    track.confidence = _DOUBTED
                    continue
                track.correct(
                    [a - b for a, b in zip(lobe, track.point, strict=True)], sighting.variances, 0.0
                )
                self._note(track, sighting, hidden=False)
        for sighting in free.values():
            track = tracks.start(
                min(sighting.lobes, key=lambda lobe: math.hypot(*lobe)), max(sighting.variances)
            )
            self._note(
                track,
                sighting,
                hidden=not settings.sources
                and (not sighting.plain or len(tracks.live) > len(sightings)),
            )

    def _coast_through(self, track: Track, lobe: list[float]) -> bool:
        """Two sources that cross look like one between them, so both tracks hold their course."""
        tracks = self.tracks
        for other in tracks.live:
            unresolved = (
                other is not track
                and not other.hidden
                and tracks.apart(other.point, lobe) < self.fitter.beamwidth
            )
            if (
                unresolved
                and not track.hidden
                and math.dist(track.velocity, other.velocity) > 0.1
                and max(track.speed_significance(), other.speed_significance()) > 0.5
            ):
                track.heard = other.heard = tracks.time
                return True
        return False

    def _note(self, track: Track, sighting: _Sighting, hidden: bool) -> None:
        track.heard, track.hidden, track.band_hz = self.tracks.time, hidden, self._band_hz
        track.power, track.confidence = sighting.power, sighting.confidence
        track.grating = len(sighting.lobes) > 1
        track.bias = [variance / 2 for variance in sighting.variances]
