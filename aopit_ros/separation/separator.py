"""Each track's own sound, and the sound of each fixed beam of `separation.beams_deg`."""

import math
from collections import deque
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.geometry import SPEED_OF_SOUND
from ..arrays.models import response_of
from ..config import Config
from ..core.numeric import Numbers, Reals, wrap
from ..core.rotation import RotationLog
from ..core.tick import Tick
from ..core.vectors import Vector, as_vector
from . import mvdr
from .beamspace import MOST_SENSORS, Beamspace
from .classes import Learnt, Mixture
from .stft import Block, FinderPace, LongStft
from .voices import Voices

# All of these were set by hand. A fixed beam this near a track, in radians, is that track's.
_SAME_SOURCE = math.radians(15)
# A fixed beam has no elevation, and mouths are mostly a little above an array.
_FIXED_BEAM_ELEVATION = math.radians(10)
# What is left of the robot's own voice is turned down to no less than this share of its amplitude.
_LEAST_ECHO_GAIN = 0.1
# The beams are fitted anew after this share of the youngest class's age, within these times; and
# when a track has moved this many radians.
_AGE_PER_REFIT = 0.03
_SOONEST_S, _LATEST_S = 0.06, 0.18
_LEAST_MOVE = 0.05


@dataclass
class _Part:
    block: Block
    # By id: where each track is at the block's middle.
    points: dict[int, Vector]
    # Each voice's samples, by its track's id or as ("beam", index).
    sounds: dict[Hashable, Reals] = field(default_factory=dict)
    # What had been learnt before it, while it may be separated again.
    before: Learnt | None = None


class Separator:
    """It filters every block of `length` samples, and learns from it.

    Voices then wait a moment. When a track starts, the waiting blocks are learnt and separated
    again with it, so that it has its first syllable, and no other class keeps that.
    """

    def __init__(self, config: Config, space: DirectionSpace, pace: FinderPace) -> None:
        self._stft = stft = LongStft(config, space.geometry.count, pace)
        self.length = stft.length
        self._rate = pace.rate
        self._space = space
        speed = config.array.wave_speed or SPEED_OF_SOUND
        wavenumbers = (math.tau / speed * stft.frequencies).astype(np.float32)
        self._response = response_of(space.geometry, config.array.baffle, wavenumbers)
        is_wide = space.geometry.count > MOST_SENSORS
        self._beamspace = Beamspace(self._response) if is_wide else None
        # Low bins tell nothing of direction, high ones hold little speech, and padding is silent.
        weights = np.minimum(self._response.phase_spread, 1) ** 2
        weights *= np.diff(stft.frequencies, prepend=0) > 0
        weights /= 1 + 4 * stft.frequencies / stft.frequencies[-1]
        self._bin_weights = (weights / weights.sum()).astype(np.float32)
        self._mixture = Mixture(space, self._response)
        self._waiting: deque[_Part] = deque(maxlen=stft.look_back + 1)
        # What each voice's last frames leave for its next block.
        self._tails: dict[Hashable, Reals] = {}
        self._beams_deg: tuple[float, ...] = ()
        self._changed_s = 0.0
        self.use_noise(None)

    def use_noise(self, covariance_at: Callable[[Reals], Numbers] | None) -> None:
        """The robot's own, which maps frequencies to (frequencies, sensors, sensors)."""
        self._noise = covariance_at(self._stft.frequencies) if covariance_at else None
        self._restart()
        self.follow(0.0, {}, ())

    def follow(self, time_s: float, points: Mapping[int, Vector], lost: Collection[int]) -> None:
        """After the finder's step: the live tracks at that time, and those that may come back."""
        self._tracks = time_s, points
        self._lost = lost

    def step(
        self,
        tick: Tick,
        heard: tuple[Reals, Reals, Reals, Reals | None],
        reported: Sequence[int],
        beams_deg: tuple[float, ...],
    ) -> tuple[Voices | None, Voices | None]:
        """The `reported` tracks' voices; and for talkers the same from the block that just ended.

        `heard` has the samples, α weights, gains and share of no echo, as the frontend gives them.
        """
        samples, alphas, self._gains, not_echo = heard
        if (newest := self._stft.take(tick.time_s, samples, alphas, not_echo)) is None:
            return None, None
        waiting, rotation = self._waiting, tick.rotation
        for count in range(0 if waiting else self._stft.look_back, 0, -1):
            start_s = newest.start_s - count * self.length / self._rate
            waiting.append(_Part(newest._replace(start_s=start_s, raw=0 * newest.raw), {}))
        spare = waiting[0].before if len(waiting) == waiting.maxlen else None
        waiting.append(_Part(newest, {}))
        keys = [*self._tracks[1], *(("beam", index) for index in range(len(beams_deg)))]
        self._tails = {key: self._tails[key] for key in keys if key in self._tails}
        is_birth = len(self._tails) < len(keys)
        if is_birth and waiting[0].before:
            self._mixture.learnt, waiting[0].before = waiting[0].before, None
        for part in list(waiting) if is_birth else [waiting[-1]]:
            if part is not waiting[0]:
                part.before, spare = self._mixture.learnt.copy(spare), None
            middle_s = part.block.start_s + self._stft.middle_s
            part.points = self._moved(*self._tracks, middle_s, rotation) | part.points
            if is_birth or beams_deg != self._beams_deg:
                self._changed_s = middle_s
            refit = self._changed_s == middle_s or self._is_stale(middle_s, part.points)
            if refit:
                self._update_classes(middle_s, part.points, rotation, beams_deg)
            self._separate(part, [key for key in keys if key not in part.sounds], refit)
        return self._voices(waiting[0], reported, rotation), self._voices(
            waiting[-1], reported, None
        )

    def _is_stale(self, time_s: float, tracks: dict[int, Vector]) -> bool:
        fitted_s, fitted = self._fitted
        due_s = min(max(_AGE_PER_REFIT * (time_s - self._changed_s), _SOONEST_S), _LATEST_S)
        return (
            not 0 <= time_s - fitted_s < due_s
            or list(fitted) != list(tracks)
            or any(math.dist(fitted[n], point) > _LEAST_MOVE for n, point in tracks.items())
        )

    def _restart(self) -> None:
        self._fitted: tuple[float, dict[int, Vector]] = -math.inf, {}
        self._mixture.restart(*self._backgrounds())
        for part in self._waiting:
            part.before = None

    def _moved(
        self, known_s: float, points: Mapping[int, Vector], time_s: float, rotation: RotationLog
    ) -> dict[int, Vector]:
        """Where sources that stand still are at another time."""
        turn = rotation.turn(min(known_s, time_s), max(known_s, time_s))
        if turn is None:
            return dict(points)
        turn = turn if known_s < time_s else turn.T
        return {number: self._space.turned(point, turn) for number, point in points.items()}

    def _backgrounds(self) -> tuple[Numbers, Numbers | None]:
        """The covariances of a diffuse field, and of any learnt noise."""
        if not (beamspace := self._beamspace):
            return self._response.diffuse_covariance(), self._noise
        noise = None if self._noise is None else beamspace.covariance_of(self._noise)
        return beamspace.diffuse_covariance(), noise

    def _update_classes(
        self,
        time_s: float,
        tracks: dict[int, Vector],
        rotation: RotationLog,
        beams_deg: tuple[float, ...],
    ) -> None:
        """Settles which sources there are at that time, and where."""
        points: dict[Hashable, Vector] = dict(tracks.items())
        # Each voice's class.
        self._rows: dict[Hashable, int] = {number: row for row, number in enumerate(tracks)}
        for index, azimuth_deg in enumerate(beams_deg):
            key, points[key] = self._class_toward(azimuth_deg, tracks)
            self._rows["beam", index] = list(points).index(key)
        places = np.array([*points.values()]).reshape(-1, 3)[:, : self._space.dimension]
        steering = np.ascontiguousarray(self._response.vectors(places).T)
        self._references = steering * np.float32(1 / steering.shape[1])
        if beamspace := self._beamspace:
            if beamspace.steer(points, steering):
                self._restart()
            steering = beamspace.reduced(steering)
            self._references = beamspace.references(points, steering)
        dormant = [*self._lost, *(("fixed", azimuth_deg) for azimuth_deg in beams_deg)]
        self._mixture.predict(time_s, points, steering, dormant, rotation)
        self._beams_deg = beams_deg
        self._fitted = time_s, tracks

    def _class_toward(
        self, azimuth_deg: float, tracks: dict[int, Vector]
    ) -> tuple[Hashable, Vector]:
        """A track's id and point, or those of a class of its own. Two would split one source."""
        azimuth = math.radians(azimuth_deg)
        level, up = math.cos(_FIXED_BEAM_ELEVATION), math.sin(_FIXED_BEAM_ELEVATION)
        vector = [level * math.cos(azimuth), level * math.sin(azimuth), up]
        point = as_vector(vector @ self._space.geometry.axes)
        seen = self._space.angles(point)[0]
        offsets = [(abs(wrap(self._space.angles(p)[0] - seen)), key) for key, p in tracks.items()]
        if near := [entry for entry in offsets if entry[0] < _SAME_SOURCE]:
            return min(near)[1], tracks[min(near)[1]]
        return ("fixed", azimuth_deg), point

    def _separate(self, part: _Part, keys: list[Any], refit: bool) -> None:
        """Learns from its block, and adds those voices to it."""
        block = part.block
        gains = self._gains
        spectra = self._stft.spectra(block, gains)
        if self._beamspace:
            # So many sensors hardly miss one.
            kept = (block.alphas >= mvdr.REJECTED).astype(np.float32)
            kept /= np.maximum(kept.mean(axis=1, keepdims=True), 0.5)
            spectra = self._beamspace.reduced(spectra * kept[:, :, None])
            gains = np.ones(spectra.shape[1])
        else:
            self._mixture.repair(spectra, block.alphas)
        masks = self._mixture.learn(spectra, self._bin_weights, block.unit, gains)
        if refit:
            self._beam_weights = self._mixture.beam_weights(self._references)
        if not keys:
            return
        separated = mvdr.filtered(spectra, self._beam_weights, masks)
        if block.not_echo is not None:
            separated *= np.maximum(np.sqrt(block.not_echo), _LEAST_ECHO_GAIN)
        rows: Any = [self._rows[key] for key in keys]
        rows = slice(len(rows)) if rows == list(range(len(rows))) else rows
        tails = [self._tails.get(key) for key in keys]
        found = self._stft.inverse(separated[rows], block, masks[rows], self._gains, tails)
        for key, sound, tail in zip(keys, *found, strict=True):
            part.sounds[key], self._tails[key] = sound, tail

    def _voices(self, part: _Part, reported: Sequence[int], rotation: RotationLog | None) -> Voices:
        """They have angles if the array's `rotation` is given."""
        start_s = part.block.start_s
        middle = start_s + self._stft.middle_s, part.points
        points = self._moved(*middle, start_s, rotation) if rotation else {}
        return Voices(
            start_s,
            self._rate,
            self.length,
            {number: part.sounds[number] for number in reported if number in part.sounds},
            {n: self._space.reported_angles(points[n]) for n in reported if n in points},
            [part.sounds["beam", index] for index in range(len(self._beams_deg))],
        )
