"""A hall with beacons or machines, and a robot whose wheels drift."""

import math

import numpy as np
from scipy import fft

from ..arrays.geometry import SPEED_OF_SOUND
from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Reals
from ..core.poses import Pose
from .sound import PERIOD_S, Emitter, band_noise

HALL = (10.0, 8.0, 4.0)
_LAP_S = 40.0
# Each one's place, and the band in Hz that it is loudest in. Their noise fills all bands.
MACHINES = [
    ((0.7, 1.2, 0.8), (300, 2500)),
    ((9.2, 0.8, 1.1), (1800, 4200)),
    ((9.0, 7.1, 0.6), (3500, 6000)),
    ((1.5, 7.3, 1.0), (5000, 7500)),
]
_SKIRT_GAIN = 0.2
_COHERENCE_BANDS = 400


def figure_of_eight(times: Reals) -> Reals:
    """Rows of x, y and yaw. The speed is about 0.5 m/s, and turns reach 30°/s."""
    phase = math.tau * times / _LAP_S
    x, y = HALL[0] / 2 + 3.4 * np.sin(phase), HALL[1] / 2 + 1.7 * np.sin(2 * phase)
    return np.stack([x, y, np.arctan2(3.4 * np.cos(2 * phase), 3.4 * np.cos(phase))], axis=1)


class Hall:
    """`sources` are names and places, and `level` is the direct sound's in the middle."""

    def __init__(self, config: Config, rng: np.random.Generator) -> None:
        settings = config.simulator
        if settings.scenario == "machines":
            self.sources = [("", place) for place, _ in MACHINES]
            signals = [band_noise(rng, *band, _SKIRT_GAIN) for _, band in MACHINES]
        elif all(beacon.position and beacon.band_hz for beacon in config.beacons):
            self.sources = [
                (b.name, (b.position[0], b.position[1], b.position[2])) for b in config.beacons
            ]
            signals = [band_noise(rng, *beacon.band_hz[:2]) for beacon in config.beacons]
        else:
            raise AopitError("A simulated beacon needs its position and its band_hz.")
        self.emitters, reflection = [], settings.wall_reflection
        for signal, (_, (x, y, z)) in zip(signals, self.sources, strict=True):
            images = [(-x, y, z), (2 * HALL[0] - x, y, z), (x, -y, z), (x, 2 * HALL[1] - y, z)]
            self.emitters.append(Emitter.fixed(signal, (x, y, z)))
            self.emitters += [Emitter.fixed(signal, at, reflection) for at in images if reflection]
        self.signals = signals
        offsets = np.array([place for _, place in self.sources]) - [HALL[0] / 2, HALL[1] / 2, 0]
        self.level = float(np.sqrt(np.sum(1 / np.sum(offsets**2, axis=1))))


class Reverberation:
    """A diffuse field, as loud as the direct sound at Sabine's critical distance."""

    def __init__(
        self, hall: Hall, config: Config, sensors: Reals, rng: np.random.Generator
    ) -> None:
        self._rate, seconds = config.input.sample_rate, config.simulator.reverberation_s
        self._table = np.zeros((1, len(sensors)))
        if not seconds:
            return
        length = round(self._rate * PERIOD_S)
        powers = np.zeros(length // 2 + 1)
        for signal in hall.signals:
            powers[: len(signal.powers)] += signal.powers[: len(powers)]
        apart = np.linalg.norm(sensors[:, None] - sensors, axis=2)
        spectra = rng.standard_normal((len(powers), len(sensors), 2)) @ [1, 1j]
        for lines in np.array_split(np.arange(len(powers)), _COHERENCE_BANDS):
            hertz = lines.mean() / PERIOD_S
            coherence = np.sinc(2 * hertz * apart / (config.array.wave_speed or SPEED_OF_SOUND))
            spectra[lines] = (
                spectra[lines] @ np.linalg.cholesky(coherence + 1e-9 * np.eye(len(sensors))).T
            )
        table = fft.irfft(spectra * np.sqrt(powers)[:, None], length, axis=0)
        critical = 0.057 * math.sqrt(math.prod(HALL) / seconds)
        self._table = table * (math.sqrt(len(hall.signals)) / critical / table.std())

    def at(self, times: Reals) -> Reals:
        return self._table[np.rint(times * self._rate).astype(int) % len(self._table)]


class Wheels:
    """Their `odometry` is off in scale, veers and slips, each by about the `drift`."""

    def __init__(self, drift: float, rng: np.random.Generator) -> None:
        self._drift, self._rng = drift, rng
        self._scale_error, self._turn_per_metre = drift * rng.standard_normal(2)
        self.pose: Pose | None = None
        self.odometry = Pose()

    def roll(self, pose: Pose) -> tuple[float, float]:
        """To that true pose. Returns how far they think they went ahead, and turned."""
        before, self.pose = self.pose, pose
        if not before:
            return 0.0, 0.0
        step, slips = before.inverse().then(pose), self._drift * self._rng.standard_normal(2)
        x, y, _ = step.position * (1 + self._scale_error + slips[0])
        turn = step.yaw * (1 + slips[1]) + self._turn_per_metre * x
        self.odometry = self.odometry.then(Pose.level(x, y, turn))
        return x, turn
