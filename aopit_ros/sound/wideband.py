"""Finds and follows sound sources from the subspaces of many bins.

Evidence is support over chance, in standard deviations of chance, after taking off what steady
noise and the echoes of stronger sources would give. docs/method.md explains each step.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ..arrays.lattice import wideband_esprit
from ..config.sections import DoaConfig
from ..core.numeric import Reals, squared
from ..core.runtime import fastest
from ..tracks.track_set import Track, TrackSet
from . import voting
from .ballots import Ballots
from .manifold import Manifold

MAP_MEMORY_S = 0.25
STRENGTH_MEMORY_S = 0.8
ECHO_MEMORY_S = 0.14
# Evidence that starts a track, and that counts as hearing it.
BIRTH = 4.0
HEARD = 1.8
# A line has one angle to search, so chance and echoes have fewer places to make a peak.
LINE_STRICTNESS = 0.72
# Steady noise gathers this share of all ballots in some direction.
NOISE_SHARE = 0.025
# Whitening makes hiss lean toward some directions, by up to this share of its ballots.
LEAN = 0.4
# Echoes gather this share of a source's support anywhere, and all of it within about NEAR.
ECHO = 0.0625
NEAR = 0.25
FAINTEST = 0.05
# A track's score gains its evidence and loses in pauses, per tenth of a second, within these.
MOST_GAIN, MOST_LOSS = 8.0, 2.0
SHOWN_SCORE, TOP_SCORE = 4.0, 20.0
# The odds that the strongest track has in its favour when tracks compete for a ballot.
PRIOR = 5.0
# Tracks this near are one source, unless they were this far apart a moment ago.
SAME, SAME_AZIMUTH, CLEAR, CROSSING_S = 0.1, 0.22, 0.5, 3.0
# Sources are resolved from this many radians of phase spread apart. Nearer than that, their
# measurements gain this variance, and their tracks hold their course this much more firmly.
BEAM, BLEND, FIRMNESS = 0.75, 1e-3, 80.0
# Steadier sources share their bins. Others, such as talkers, blend only this much as often.
STEADY, FITFUL_BLEND = 0.68, 0.3
MOVING = 0.7
# Variance of a measurement, and of the error that persists, per unit of its ballots' scatter.
SCATTER_SCALE, BIAS_SCALE = 11.0, 2.0
LEAST_BIAS = 0.009**2
_SPARE_TRACKS = 2
_BIRTHS_PER_TICK = 2
_WIDENING = 1.1
_USUAL_HOLD_S = DoaConfig().hold_s


@dataclass
class _Record:
    """What the finder knows of a track's support."""

    strength: float
    # Mean wavenumber of its ballots.
    pitch: float
    peak: float = 0.0
    since_birth_on_map: float = 0.0
    score: float = 0.0
    # How alike the support is from tick to tick, from 0 to 1, and the last one.
    steadiness: float = 0.5
    support: float = 0.0
    shown: bool = False
    crossing: bool = False
    crowded: bool = False
    # Half of its band in wavenumbers, while that is narrow.
    width: float = math.inf
    scatter: list[float] = field(default_factory=list)
    # When each other track was last clearly apart from this one, by id.
    clear_of: dict[int, float] = field(default_factory=dict)


class WidebandFinder:
    def __init__(
        self,
        manifold: Manifold,
        tracks: TrackSet,
        tick_s: float,
        wave_speed: float,
        acceleration: float,
    ) -> None:
        self.manifold, self.tracks = manifold, tracks
        self._tick_s, self._hertz, self._acceleration = tick_s, wave_speed / math.tau, acceleration
        self._alias_free_hz = manifold.geometry.alias_free_hz(wave_speed)
        self._extent = math.sqrt(manifold.geometry.variances.mean())
        self._demand = LINE_STRICTNESS if tracks.space.dimension == 1 else 1.0
        self._records: dict[Track, _Record] = {}
        self._votes = np.zeros(len(manifold.grid))
        self._doubts = np.zeros(len(manifold.wavenumbers))
        self._usual_weight = self._map_weight = self._lean = self._map_lean = 0.0
        self._fit, self._vote = fastest(voting.fit_tracks), fastest(voting.vote_on_grid)
        self._open, self._find_peak = fastest(voting.open_tick), fastest(voting.find_peak)

    def update(
        self,
        ballots: Ballots,
        settings: DoaConfig,
        elapsed_s: float,
        turn: Reals | None,
        rate: Reals | None,
    ) -> None:
        """`turn` is the array's rotation since the last update, and `rate` its speed now."""
        self.tracks.advance(elapsed_s, turn, self._acceleration)
        self._fade(ballots, elapsed_s, 0.0 if rate is None else math.hypot(*rate) * elapsed_s)
        if len(ballots.bins):
            tallies = self._count(ballots, rate)
            for _ in range(_BIRTHS_PER_TICK):
                if not self._start_track(ballots, settings, tallies):
                    break
                tallies = self._count(ballots, rate)
            for track, tally in zip(self.tracks.live, tallies, strict=True):
                self._hear(track, tally, settings)
        self._prune(settings)

    def restart(self) -> None:
        self.tracks.end_all()
        self._records.clear()
        self._votes[:] = self._doubts[:] = 0

    def direction_map(self) -> tuple[Reals, Reals]:
        """The grid, and the share of recent ballots for each point: unexplained or for a track."""
        grid, shares = self.manifold.grid, np.maximum(self._votes, 0) / (self._map_weight or 1.0)
        total = self._usual_weight * STRENGTH_MEMORY_S / self._tick_s or 1.0
        for track, record in self._records.items():
            shares += (
                record.strength / total * np.exp(-squared(grid - track.point).sum(axis=1) / SAME**2)
            )
        return grid, shares

    def _fade(self, ballots: Ballots, elapsed_s: float, turned: float) -> None:
        # Votes cast before a turn point the wrong way.
        fade = math.exp(-elapsed_s / MAP_MEMORY_S - turned / NEAR)
        weight, hiss = self._open(
            ballots.bins, ballots.weights, ballots.hiss, fade, self._votes, self._doubts
        )
        # Hiss leans no less on a line, so the lower demand is undone for it.
        lean = LEAN / self._demand * hiss
        keep = math.exp(-elapsed_s / STRENGTH_MEMORY_S)
        self._usual_weight = keep * self._usual_weight + weight * self._tick_s / STRENGTH_MEMORY_S
        self._map_weight = fade * self._map_weight + weight
        self._lean, self._map_lean = lean, fade * self._map_lean + lean
        for record in self._records.values():
            record.strength *= keep
            record.peak *= math.exp(-elapsed_s / ECHO_MEMORY_S)
            record.since_birth_on_map *= fade

    def _count(self, ballots: Ballots, rate: Reals | None) -> list[list[float]]:
        manifold, live, geometry = self.manifold, self.tracks.live, self.manifold.geometry
        tallies = np.zeros((len(live), voting.TALLY_COLUMNS))
        odds = np.empty((len(live), len(ballots.bins)))
        if live:
            strengths = [self._records[track].strength for track in live]
            top = max(strengths) + 1e-30
            priors = np.array([PRIOR * math.sqrt(strength / top + 0.01) for strength in strengths])
            motion = np.array([(track.point, track.velocity) for track in live])
            if rate is not None:
                motion[:, 1] += [
                    self.tracks.space.turning(track.point, rate.tolist()) for track in live
                ]
            self._fit(
                *ballots[:5],
                geometry.coordinates,
                geometry.variances,
                manifold.wavenumbers,
                manifold.whitener,
                manifold.precision,
                manifold.curvature,
                manifold.tolerance,
                motion,
                priors,
                np.array([self._rival(track) for track in live]),
                tallies,
                odds,
            )
        self._vote(
            ballots.bins,
            ballots.vectors,
            ballots.weights,
            ballots.boost,
            manifold.table,
            manifold.tolerance,
            odds,
            self._votes,
            self._doubts,
            tallies,
        )
        return tallies.tolist()

    def _distinct(self, track: Track, other: Track) -> bool:
        return (
            self.tracks.time - self._records[track].clear_of.get(other.id, -math.inf) < CROSSING_S
        )

    def _rival(self, track: Track) -> int:
        """Sources that share bins pull each other's bearings. The nearest one pulls most."""
        near = [
            (math.dist(track.point, other.point), index)
            for index, other in enumerate(self.tracks.live)
            if not other.hidden
            and self._distinct(track, other)
            and self._records[other].steadiness > STEADY
        ]
        return min(near)[1] if near and self.manifold.geometry.count > 2 else -1

    def _strictness(self, settings: DoaConfig, known: int) -> float:
        """Told how many sources there are, the finder takes what it can get until it has them."""
        return self._demand * settings.threshold * (0.25 if known < settings.sources else 1.0)

    def _start_track(
        self, ballots: Ballots, settings: DoaConfig, tallies: list[list[float]]
    ) -> bool:
        tracks, grid = self.tracks, self.manifold.grid
        lost = np.array([track.point for track in tracks.lost]) if tracks.lost else grid[:0]
        best, height, leniency, doubt = self._find_peak(self._votes, self._doubts, grid, lost)
        strictness = self._strictness(settings, sum(not track.hidden for track in tracks.live))
        strictness *= leniency
        needed = strictness * (BIRTH * doubt + NOISE_SHARE * self._map_weight + self._map_lean)
        if height <= needed:
            return False
        point = self._preferred_lobe(best)
        for track, tally in zip(tracks.live, tallies, strict=True):
            support = max(self._records[track].since_birth_on_map + tally[voting.SUPPORT], 0)
            height -= _echo_share(tracks.apart(track.point, point.tolist()), strictness) * support
        if (
            height <= needed
            or len(tracks.live) >= max(settings.max_sources, settings.sources) + _SPARE_TRACKS
        ):
            self._votes[squared(grid - point).sum(axis=1) < NEAR**2] = 0
            return False

        wavenumbers = self.manifold.wavenumbers[ballots.bins]
        waves = self.manifold.waves(ballots.bins, point[None])[:, :, 0]
        backing = ballots.weights * squared((waves.conj() * ballots.vectors).sum(axis=1)) ** 8
        point = wideband_esprit(
            self.manifold.geometry, wavenumbers, ballots.vectors, backing, point
        )
        self._records[tracks.start(point.tolist(), (2 * self.manifold.step) ** 2)] = _Record(
            height / 2, float(wavenumbers.mean())
        )
        # The map holds the new source's side lobes, which its track explains from now on.
        self._votes[:] = self._doubts[:] = 0
        for record in self._records.values():
            record.since_birth_on_map = 0.0
        return True

    def _preferred_lobe(self, best: int) -> Reals:
        """The peak, unless it is outside the sector and another inside it is as high."""
        grid, space = self.manifold.grid, self.tracks.space
        if not space.side_of(grid[best].tolist()):
            far = squared(grid - grid[best]).sum(axis=1) > NEAR**2
            rivals = np.flatnonzero(far & (self._votes > 0.9 * self._votes[best]))
            for rival in rivals[np.argsort(-self._votes[rivals])][:32]:
                if space.side_of(grid[rival].tolist()):
                    return grid[rival]
        return grid[best]

    def _hear(self, track: Track, tally: list[float], settings: DoaConfig) -> None:
        tracks, record, support = self.tracks, self._records[track], tally[voting.SUPPORT]
        record.strength = max(record.strength + support, 0.0)
        record.peak = max(record.peak, support)
        record.since_birth_on_map += support
        low, high = sorted((max(support, 0.0), record.support))
        record.steadiness += 0.15 * (not record.crowded) * (low / (high or 1.0) - record.steadiness)
        record.support = max(support, 0.0)
        rank = tracks.live.index(track)
        strictness = self._strictness(
            settings, sum(not other.hidden for other in tracks.live[:rank])
        )
        own = support - strictness * (NOISE_SHARE * self._usual_weight + self._lean)
        record.crossing, crowding = False, 0.0
        beam = BEAM / (record.pitch * self._extent)
        for index, other in enumerate(tracks.live):
            if other is track:
                continue
            apart, theirs = tracks.apart(track.point, other.point), self._records[other]
            if apart > CLEAR and record.shown and theirs.shown:
                record.clear_of[other.id] = tracks.time
            distinct = self._distinct(track, other)
            if (
                distinct
                and max(track.speed_significance(), other.speed_significance(), record.crowded)
                > MOVING
            ):
                crowding = max(
                    crowding,
                    (beam / (apart + 1e-3)) ** 4
                    * (1.0 if theirs.steadiness > STEADY else FITFUL_BLEND),
                )
                record.crossing |= apart < SAME_AZIMUTH
            # A source that has just taken over is not yet the stronger, but already has echoes.
            if index < rank or theirs.peak > record.peak:
                own -= _echo_share(math.inf if distinct else apart, strictness) * theirs.peak
        # As two sources close in, their ballots blend, so each holds its course more firmly.
        record.crowded = crowding > 1
        track.agility = 1 / (1 + FIRMNESS * crowding)
        if record.crossing:
            track.heard = tracks.time
            return
        evidence = own / (math.sqrt(tally[voting.DOUBT]) + 1e-30) / strictness - HEARD
        loss = MOST_LOSS * min(_USUAL_HOLD_S / (settings.hold_s or 1e-9), 1.0)
        record.score = min(
            record.score + min(max(evidence, -loss), MOST_GAIN) * self._tick_s * 10, TOP_SCORE
        )
        if evidence > 0 and self._heard_neighbour(track, tally):
            track.heard = tracks.time
        elif evidence > 0:
            self._measure(track, record, tally, crowding)

    def _heard_neighbour(self, track: Track, tally: list[float]) -> bool:
        """In a pause, a track's fit can slide onto the source beside it."""
        offsets, apart = tally[voting.OFFSET : voting.OFFSET + len(track.point)], self.tracks.apart
        if math.hypot(*offsets) < SAME / 2:
            return False
        seen = [place + offset for place, offset in zip(track.point, offsets, strict=True)]
        return any(
            self._distinct(track, other) and apart(seen, other.point) < apart(seen, track.point)
            for other in self.tracks.live
        )

    def _measure(self, track: Track, record: _Record, tally: list[float], crowding: float) -> None:
        axes = len(track.point)
        scatter = tally[voting.SCATTER : voting.SCATTER + axes]
        offsets = tally[voting.OFFSET : voting.OFFSET + axes]
        track.correct(
            offsets,
            [SCATTER_SCALE * value + 1e-8 + BLEND * crowding for value in scatter],
            tally[voting.AGE],
        )
        record.scatter = [
            old**0.8 * (new + 1e-12) ** 0.2
            for old, new in zip(record.scatter or scatter, scatter, strict=True)
        ]
        track.bias = [BIAS_SCALE * value + LEAST_BIAS for value in record.scatter]
        record.pitch, power = tally[voting.PITCH] / tally[voting.MASS], tally[voting.POWER] + 1e-300
        tone = tally[voting.TONE] / power
        width = math.sqrt(3 * max(tally[voting.TONE_SQUARED] / power - tone**2, 0.0))
        wavenumbers = self.manifold.wavenumbers
        low, high = (
            max(tone - width, float(wavenumbers[0])),
            min(tone + width, float(wavenumbers[-1])),
        )
        track.heard, track.power = self.tracks.time, power
        track.band_hz = low * self._hertz, high * self._hertz
        narrow = (
            high < 1.5 * low
            and abs(record.pitch - tone) < 0.3 * tone
            and track.band_hz[1] > self._alias_free_hz
        )
        # A stray ballot from noise widens the band for a tick, which would hide a twin.
        record.width = min(width, _WIDENING * record.width or math.inf) if narrow else math.inf
        if not narrow:
            track.grating = False
        elif int(2 * track.heard) > int(2 * (track.heard - self._tick_s)) or not record.shown:
            track.grating = self._has_twin(track.point, tone - record.width, tone + record.width)

    def _has_twin(self, point: list[float], low: float, high: float) -> bool:
        """Whether another direction in the sector looks the same throughout these wavenumbers."""
        manifold = self.manifold
        bins = np.abs(manifold.wavenumbers - np.linspace(low, high, 5)[:, None]).argmin(axis=1)
        waves, table = manifold.waves(bins, np.array([point])), manifold.table[bins]
        likeness = squared(waves.swapaxes(1, 2) @ (table[:, 0] - 1j * table[:, 1])).mean(axis=0)[0]
        beam = 2 / (low * math.sqrt(manifold.geometry.variances[0]))
        twins = manifold.grid[
            (likeness > 0.7) & (squared(manifold.grid - point).sum(axis=1) > beam**2)
        ]
        return any(self.tracks.space.side_of(twin) for twin in twins.tolist())

    def _prune(self, settings: DoaConfig) -> None:
        tracks, records = self.tracks, self._records
        tracks.live.sort(key=lambda track: -records[track].strength)
        stronger: list[Track] = []
        for track in list(tracks.live):
            record, silence = records[track], tracks.time - track.heard
            rivals = [] if record.crossing else stronger
            doubled = any(math.dist(other.point, track.point) < SAME for other in rivals)
            if doubled or silence > settings.hold_s or record.score < -MOST_LOSS:
                tracks.end(track, remember=record.shown and not doubled)
                del records[track]
                continue
            wanted = sum(not other.hidden for other in stronger) < settings.sources
            faint = bool(stronger) and record.strength < FAINTEST * records[stronger[0]].strength
            record.shown |= record.score > SHOWN_SCORE
            track.hidden = (not wanted and (not record.shown or record.score < 0 or faint)) or any(
                not other.hidden and tracks.apart(other.point, track.point) < SAME_AZIMUTH
                for other in rivals
            )
            track.confidence = max(record.score, 0.0) / TOP_SCORE
            if len(record.clear_of) > 32:
                record.clear_of = {
                    other.id: record.clear_of.get(other.id, -math.inf) for other in tracks.live
                }
            stronger.append(track)


def _echo_share(apart: float, strictness: float) -> float:
    return strictness * ECHO + math.exp(-((apart / NEAR) ** 2))
