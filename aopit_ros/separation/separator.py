"""Each track's own sound, and the sound of each fixed beam of `separation.beams_deg`."""

import math
from collections import deque
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence

import numpy as np

from ..arrays.directions import DirectionSpace
from ..arrays.geometry import SPEED_OF_SOUND
from ..arrays.models import response_of
from ..config import Config
from ..core.numeric import Complexes, Numbers, Reals, wrap
from ..core.rotation import RotationLog
from ..core.tick import Tick
from ..core.vectors import Vector, as_vector
from . import mvdr
from .beamspace import MOST_SENSORS, Beamspace
from .classes import Mixture
from .history import TrackHistory
from .stft import Block, FinderPace, LongStft
from .voices import Voices

# All of these were set by hand. A fixed beam this near a track, in radians, is that track's.
_SAME_SOURCE = math.radians(15)
# A fixed beam has no elevation, and mouths are mostly a little above an array.
_FIXED_BEAM_ELEVATION = math.radians(10)
# What is left of the robot's own voice is turned down to no less than this share of its amplitude.
_LEAST_ECHO_GAIN = 0.1


class Separator:
    """It filters every block of `length` samples, and fits its beams anew at each step of the finder.

    It learns from blocks that have waited, so that a new track has its first syllable.
    """

    def __init__(self, config: Config, space: DirectionSpace, pace: FinderPace) -> None:
        self._stft = stft = LongStft(config, space.geometry.count, pace)
        self.length = stft.length
        self._rate = pace.rate
        self._space = space
        self._has_prompt = config.talkers.enabled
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
        self._noise: Numbers | None = None
        self._mixture = Mixture(space, self._response, self._backgrounds()[0])
        self._history = TrackHistory(space)
        self._lost: Collection[int] = ()
        self._blocks: deque[Block] = deque(maxlen=stft.look_back + 1)
        # What each voice's last frames leave for its next block: of those that waited, and not.
        self._tails: tuple[dict[Hashable, Reals], ...] = {}, {}
        self._predicted_s = -math.inf
        self._is_stale = True

    def use_noise(self, covariance_at: Callable[[Reals], Numbers] | None) -> None:
        """The robot's own, which maps frequencies to (frequencies, sensors, sensors)."""
        self._noise = covariance_at(self._stft.frequencies) if covariance_at else None
        self._mixture.restart(*self._backgrounds())
        self.follow(0.0, {}, ())

    def follow(self, time_s: float, points: Mapping[int, Vector], lost: Collection[int]) -> None:
        """After a step of the finder: the live tracks at that time, and those that may come back."""
        self._history.note(time_s, points)
        self._lost = lost
        self._is_stale = True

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
        if not self._blocks:
            self._blocks.extend(self._silences_before(newest))
        self._blocks.append(newest)
        block = self._blocks[0]
        refit = self._is_stale or beams_deg != self._beams_deg
        if refit:
            self._update_classes(block.start_s + self._stft.middle_s, tick.rotation, beams_deg)
        spectra = self._channels_of(block)
        masks = self._mixture.masks(spectra, self._bin_weights, block.unit)
        if refit:
            self._beam_weights = self._mixture.beam_weights(self._references)
        voices = self._voices(block, spectra, masks, self._tails[0], reported, tick.rotation)
        if block is newest or not self._has_prompt:
            return voices, voices
        spectra = self._channels_of(newest)
        masks = self._mixture.masks(spectra, self._bin_weights, None)
        return voices, self._voices(newest, spectra, masks, self._tails[1], reported, None)

    def _silences_before(self, first: Block) -> list[Block]:
        step_s = self.length / self._rate
        silence = first._replace(raw=0 * first.raw)
        counts = range(self._stft.look_back, 0, -1)
        return [silence._replace(start_s=first.start_s - count * step_s) for count in counts]

    def _backgrounds(self) -> tuple[Numbers, Numbers | None]:
        """The covariances of a diffuse field, and of any learnt noise."""
        if not (beamspace := self._beamspace):
            return self._response.diffuse_covariance(), self._noise
        noise = None if self._noise is None else beamspace.covariance_of(self._noise)
        return beamspace.diffuse_covariance(), noise

    def _update_classes(
        self, time_s: float, rotation: RotationLog, beams_deg: tuple[float, ...]
    ) -> None:
        """Settles which sources there are at that time, and where."""
        tracks = self._history.at(time_s, rotation)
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
                self._mixture.restart(*self._backgrounds())
            steering = beamspace.reduced(steering)
            self._references = beamspace.references(points, steering)
        dormant = [*self._lost, *(("fixed", azimuth_deg) for azimuth_deg in beams_deg)]
        elapsed_s = min(time_s - self._predicted_s, 1.0)
        turn = rotation.turn(time_s - elapsed_s, time_s)
        self._mixture.predict(points, steering, dormant, elapsed_s, turn)
        self._beams_deg = beams_deg
        self._predicted_s = time_s
        self._is_stale = False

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

    def _channels_of(self, block: Block) -> Complexes:
        """Its spectra, without what α has rejected."""
        spectra = self._stft.spectra(block, self._gains)
        if not self._beamspace:
            self._mixture.repair(spectra, block.alphas)
            return spectra
        # So many sensors hardly miss one.
        kept = (block.alphas >= mvdr.REJECTED).astype(np.float32)
        kept /= np.maximum(kept.mean(axis=1, keepdims=True), 0.5)
        return self._beamspace.reduced(spectra * kept[:, :, None])

    def _voices(
        self,
        block: Block,
        spectra: Complexes,
        masks: Reals,
        tails: dict[Hashable, Reals],
        reported: Sequence[int],
        rotation: RotationLog | None,
    ) -> Voices:
        """It updates the `tails`. Given the array's `rotation`, the voices get their angles."""
        sounds = {}
        if self._rows:
            separated = mvdr.filtered(spectra, self._beam_weights, masks)
            if block.not_echo is not None:
                separated *= np.maximum(np.sqrt(block.not_echo), _LEAST_ECHO_GAIN)
            rows = list(self._rows.values()) if self._beams_deg else slice(len(separated))
            before = [tails.get(key) for key in self._rows]
            samples, after = self._stft.inverse(
                separated[rows], block, masks[rows], self._gains, before
            )
            sounds = dict(zip(self._rows, samples, strict=True))
        tails.clear()
        tails.update(zip(sounds, after if sounds else (), strict=True))
        points = self._history.at(block.start_s, rotation) if rotation else {}
        return Voices(
            block.start_s,
            self._rate,
            self.length,
            {number: sounds[number] for number in reported if number in sounds},
            {n: self._space.reported_angles(points[n]) for n in reported if n in points},
            [sounds["beam", index] for index in range(len(self._beams_deg))],
        )
