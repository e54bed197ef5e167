"""Each track's own sound, and the sound of each fixed beam of `separation.beams_deg`."""

import math
from collections.abc import Hashable

import numpy as np

from ..arrays.geometry import SPEED_OF_SOUND
from ..arrays.models import response_of
from ..config import Config
from ..core.numeric import Complexes, Numbers, Reals, wrap
from ..core.tick import Tick
from ..tracks.bearing import Bearing
from ..tracks.tracker import Tracker
from . import beams
from .beamspace import MOST_SENSORS, Beamspace
from .courses import Courses
from .framing import Block, Framing
from .frontend import Frontend
from .mixture import Mixture, packed_bins
from .noise_profile import NoiseProfile
from .spectrum import diffuse_covariance
from .voices import Voices

# All of these were set by hand. A fixed beam this near a track, in radians, is that track's.
_SAME_SOURCE = math.radians(15)
# A fixed beam has no elevation, and mouths are mostly a little above an array.
_FIXED_BEAM_ELEVATION = math.radians(10)
# What is left of the robot's own voice is turned down to no less than this share of its amplitude.
_LEAST_ECHO_GAIN = 0.1


class Separator:
    """It filters every block, and fits its classes and beams anew at each step of the finder."""

    def __init__(
        self,
        config: Config,
        frontend: Frontend,
        tracker: Tracker,
        courses: Courses,
        framing: Framing,
    ) -> None:
        self.framing = framing
        self._frontend = frontend
        self._tracker = tracker
        self._courses = courses
        self._space = space = tracker.space
        speed = config.array.wave_speed or SPEED_OF_SOUND
        wavenumbers = (math.tau / speed * framing.frequencies).astype(np.float32)
        self._response = response_of(space.geometry, config.array.baffle, wavenumbers)
        is_wide = space.geometry.count > MOST_SENSORS
        self._beamspace = Beamspace(self._response) if is_wide else None
        # Low bins tell nothing of direction, and high ones hold little speech.
        weights = np.minimum(self._response.phase_spread, 1) ** 2
        weights /= 1 + 4 * framing.frequencies / framing.frequencies[-1]
        self._bin_weights = (weights / weights.sum()).astype(np.float32)
        self._noise: Numbers | None = None
        self._mixture = Mixture(space, self._response, self._backgrounds()[0])
        self._predicted_s = -math.inf
        self._is_stale = True

    def use_noise_profile(self, profile: NoiseProfile | None) -> None:
        self._noise = profile.spatial_shape(self.framing.frequencies) if profile else None
        self._mixture.restart(*self._backgrounds())
        self._is_stale = True

    def step(
        self, tick: Tick, alphas: Reals, bearings: list[Bearing], beams_deg: tuple[float, ...]
    ) -> Voices | None:
        """After the frontend has taken a tick, whose α weights are (frames, sensors)."""
        framing = self.framing
        self._is_stale |= self._frontend.step_is_complete
        if (block := framing.take(alphas)) is None:
            return None
        start_s = tick.time_s - (framing.length + framing.lag + self._frontend.delay) / framing.rate
        refit = self._is_stale or beams_deg != self._beams_deg
        if refit:
            self._update_classes(start_s + framing.middle_s, tick, beams_deg)
        separated = self._separated(block, refit)
        reported = [bearing.id for bearing in bearings if not bearing.beacon]
        classes = list(self._points)
        rows = [classes.index(key) for key in (*self._tracks, *self._fixed_beam_keys)]
        keys = [*self._tracks, *(("beam", index) for index in range(len(beams_deg)))]
        sounds = dict(zip(keys, framing.overlap_add(separated[rows], keys), strict=True))
        points = self._courses.at(start_s, tick.rotation)
        return Voices(
            start_s,
            framing.rate,
            framing.length,
            {number: sounds[number] for number in reported if number in sounds},
            {number: self._space.reported_angles(points[number]) for number in reported},
            [sounds[key] for key in keys[len(self._tracks) :]],
        )

    def _backgrounds(self) -> tuple[Reals, Reals | None]:
        """The packed covariances of a diffuse field, and of any learnt noise."""
        beamspace = self._beamspace
        noise = self._noise
        if beamspace:
            noise = None if noise is None else beamspace.covariance_of(noise)
        diffuse = (
            beamspace.diffuse_covariance() if beamspace else diffuse_covariance(self._response)
        )
        return packed_bins(diffuse), None if noise is None else packed_bins(noise)

    def _update_classes(self, time_s: float, tick: Tick, beams_deg: tuple[float, ...]) -> None:
        """Settles which sources there are at that time, and where."""
        tracks = self._courses.at(time_s, tick.rotation)
        self._tracks = list(tracks)
        self._points: dict[Hashable, list[float]] = dict(tracks.items())
        self._beams_deg = beams_deg
        self._fixed_beam_keys = [
            self._class_toward(azimuth_deg, tracks) for azimuth_deg in beams_deg
        ]
        points = np.reshape(list(self._points.values()), (-1, self._space.dimension))
        steering = np.ascontiguousarray(self._response.vectors(points).T)
        self._references = steering / steering.shape[1]
        if beamspace := self._beamspace:
            if beamspace.steer(self._points, steering):
                self._mixture.restart(*self._backgrounds())
            steering = beamspace.reduced(steering)
            self._references = beamspace.references(self._points, steering)
        dormant = [*(track.id for track in self._tracker.lost), *(("fixed", a) for a in beams_deg)]
        elapsed_s = min(time_s - self._predicted_s, 1.0)
        turn = tick.rotation.turn(time_s - elapsed_s, time_s)
        self._precisions = self._mixture.predict(self._points, steering, dormant, elapsed_s, turn)
        self._predicted_s = time_s
        self._is_stale = False

    def _class_toward(self, azimuth_deg: float, tracks: dict[int, list[float]]) -> Hashable:
        """A track's id, or a class of its own, which is added. Two would split one source."""
        azimuth = math.radians(azimuth_deg)
        level = math.cos(_FIXED_BEAM_ELEVATION)
        vector = [
            level * math.cos(azimuth),
            level * math.sin(azimuth),
            math.sin(_FIXED_BEAM_ELEVATION),
        ]
        point = (vector @ self._space.geometry.axes).tolist()
        seen = self._space.angles(point)[0]
        offsets = [(abs(wrap(self._space.angles(p)[0] - seen)), key) for key, p in tracks.items()]
        near = [entry for entry in offsets if entry[0] < _SAME_SOURCE]
        if near:
            return min(near)[1]
        self._points["fixed", azimuth_deg] = point
        return "fixed", azimuth_deg

    def _separated(self, block: Block, refit: bool) -> Complexes:
        """Each source's spectra, (sources, frames, bins)."""
        spectra = block.spectra
        mixture = self._mixture
        if block.rise > 1:
            # The quiet before an onset was learnt in a smaller unit, and so too loud.
            mixture.quieten_background(block.rise**-2)
        if self._beamspace:
            # So many sensors hardly miss one.
            kept = (block.alphas >= beams.REJECTED).astype(np.float32)
            kept /= np.maximum(kept.mean(axis=1, keepdims=True), 0.5)
            spectra = self._beamspace.reduced(spectra * kept[:, :, None])
        else:
            beams.repair(spectra, mixture.sums[beams.COVARIANCES], mixture.diffuse, block.alphas)
        masks = beams.expect_and_learn(spectra, self._precisions, self._bin_weights, mixture.sums)
        if not self._points:
            return np.zeros((0, len(spectra), spectra.shape[2]), np.complex64)
        if refit:
            self._beam_weights = beams.mvdr_weights(
                mixture.sums[beams.COVARIANCES], self._references
            )
        separated = beams.filtered(spectra, self._beam_weights, masks)
        if block.not_echo is not None:
            separated *= np.maximum(np.sqrt(block.not_echo), _LEAST_ECHO_GAIN)
        if not block.upper.size:
            return separated
        # Above the model, a source has the share of one microphone that it has just below.
        below = masks[: len(separated), :, masks.shape[2] // 2 :].mean(axis=2, keepdims=True)
        return np.concatenate([separated, block.upper * below], axis=2)
