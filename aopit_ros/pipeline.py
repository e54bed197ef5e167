"""Samples in, estimates out. It knows no ROS and no clock, and every front end calls it."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .arrays.configured import channels_of, geometry_of, sample_rate_of
from .arrays.lattice import check_esprit
from .config import Config
from .config.model import declarations_for, flatten
from .core import limits
from .core.errors import AopitError, remark
from .core.numeric import Numbers, Reals, as_numbers
from .core.poses import Pose
from .core.rotation import RotationLog
from .core.tick import Tick
from .radio.chain import RadioChain
from .separation.voices import Voices
from .sound.chain import SoundChain
from .subspace.chain import VectorChain
from .subspace.estimate import SubspaceEstimate
from .talkers.results import Talkers
from .talkers.stage import TalkerStage
from .tracks.bearing import Bearing


class Chain(Protocol):
    """The stages for one kind of input, joined."""

    # Samples per tick, and the type that they come in.
    tick: int
    dtype: type
    # The sensors that are left out, and why.
    faults: dict[int, str]
    # What the user should be told. Whoever tells it empties the list.
    notices: list[str]

    @property
    def rejected_share(self) -> float:
        """Of the last tick's entries, as impulses."""

    def step(self, tick: Tick, config: Config) -> list[Bearing]:
        """Process one tick, whose samples it may overwrite, with the current live parameters."""

    def subspace(self) -> SubspaceEstimate: ...

    def direction_map(self) -> Reals:
        """Rows of a unit vector and the evidence for a source there."""


@dataclass(frozen=True)
class Estimate:
    """The state at `time_s`, the end of the newest sample used, from the start of the input."""

    time_s: float
    bearings: list[Bearing]
    subspace: SubspaceEstimate | None = None
    # Rows of x, y, z of a direction and the evidence for a source there.
    direction_map: Reals | None = None
    # With `separation.enabled`: about ten times a second, and more often for a short delay.
    voices: Voices | None = None
    # With `talkers.enabled`.
    talkers: Talkers | None = None
    # While machines are mapped or are landmarks: the steady sound in each band, every third step.
    band_bearings: Sequence[Bearing] = ()

    @property
    def landmark_bearings(self) -> list[Bearing]:
        return [*(bearing for bearing in self.bearings if bearing.beacon), *self.band_bearings]


@dataclass
class Surroundings:
    """What outlasts a pipeline whose input restarts, and what it knows of the robot."""

    # So that no id is used twice, and nobody is forgotten.
    ids: Iterator[int] = field(default_factory=lambda: itertools.count(1))
    talkers: TalkerStage = field(default_factory=lambda: TalkerStage(itertools.count(1)))
    # Seconds of input before the pipeline's first sample.
    start_s: float = 0.0
    # The array's pose in the map, at a time in the pipeline's own input.
    pose_at: Callable[[float], Pose | None] = lambda _: None


class Engine:
    """A `Pipeline` in given surroundings. It has a `chain` once it has seen any samples."""

    def __init__(
        self, config: Config, sample_rate: float, carrier_hz: float, surroundings: Surroundings
    ) -> None:
        self._config = config
        self._geometry = geometry_of(config.array)
        self.sample_rate = float(sample_rate or sample_rate_of(config))
        self._carrier_hz = carrier_hz or config.array.carrier_hz
        if not self.sample_rate:
            raise AopitError("The input does not state its sample rate. Set input.sample_rate.")
        if not 1e-3 <= self.sample_rate <= limits.MAX_IQ_RATE:
            raise AopitError(
                f"The sample rate must be from 0.001 to {limits.MAX_IQ_RATE:g}, not "
                f"{self.sample_rate:g}."
            )
        if not 0 <= self._carrier_hz <= limits.MAX_CARRIER_HZ:
            raise AopitError(
                f"The carrier must be from 0 to {limits.MAX_CARRIER_HZ:g} Hz, not "
                f"{self._carrier_hz:g}."
            )
        if config.doa.method == "esprit" and self._geometry:
            check_esprit(self._geometry, config.array.baffle)
        self.chain: Chain | None = None
        self._surroundings = surroundings
        self._rotation = RotationLog()
        # In samples: the input so far with its gaps, the last tick's end, and the buffer's fill.
        self._position = 0
        self._last_tick = 0
        self._filled = 0
        self._splices = [0]

    @property
    def samples_due(self) -> int:
        """Until the next estimate."""
        return self.chain.tick - self._filled if self.chain else 1

    def process(
        self, samples: ArrayLike, *, subspace: bool = False, direction_map: bool = False
    ) -> list[Estimate]:
        """Take (samples, channels), real for sound or complex for IQ. The flags add detail."""
        block = as_numbers("samples", samples)
        if block.ndim != 2 or not block.shape[1]:
            raise AopitError(f"samples has shape {block.shape}; give (samples, channels).")
        layout = block.shape[1], block.dtype.kind == "c"
        chain = self.chain or self._start(*layout)
        if layout != self._layout:
            raise AopitError(
                "The channel count or the kind of the samples changed. Start a new Pipeline."
            )
        estimates = []
        while len(block):
            room = chain.tick - self._filled
            self._store(block[:room])
            block = block[room:]
            if self._filled == chain.tick:
                estimates.append(self._estimate(chain, subspace, direction_map))
        return estimates

    def skip(self, count: int) -> None:
        """Say that `count` samples were lost before the next block."""
        self._position += max(int(count), 0)
        if self._filled not in self._splices:
            self._splices.append(self._filled)

    def add_rotation_rate(self, time_s: float, rate: Sequence[float]) -> None:
        """The array's angular velocity about its x, y and z in rad/s, to carry tracks in turns."""
        self._rotation.add(time_s, rate)

    def tune(self, config: Config) -> None:
        """Take new values of the live parameters, keeping what has been learnt."""
        old = flatten(self._config)
        new = flatten(config)
        known = declarations_for(config)
        for name, value in new.items():
            if old.get(name) != value and not known[name].live:
                raise AopitError(
                    f"{name} cannot change while running. Start again with the new value."
                )
        self._config = config

    def _estimate(self, chain: Chain, subspace: bool, direction_map: bool) -> Estimate:
        """From the full buffer."""
        time_s = self._position / self.sample_rate
        elapsed_s = (self._position - self._last_tick) / self.sample_rate
        tick = Tick(self._buffer, time_s, elapsed_s, self._splices, self._rotation)
        self._last_tick = self._position
        self._filled = 0
        self._splices = []
        bearings = chain.step(tick, self._config)
        surroundings = self._surroundings
        voices = talkers = None
        if isinstance(chain, SoundChain):
            prompt, voices = (
                replace(each, start_s=surroundings.start_s + each.start_s)
                if each and surroundings.start_s
                else each
                for each in (chain.prompt_voices, chain.voices)
            )
            if self._config.talkers.enabled:
                turn = self._rotation.turn(time_s - elapsed_s, time_s)
                pose = surroundings.pose_at(time_s)
                talkers = surroundings.talkers.step(
                    surroundings.start_s + time_s,
                    bearings,
                    (prompt, voices),
                    self._config.talkers,
                    turn,
                    pose,
                )
        return Estimate(
            surroundings.start_s + time_s,
            bearings,
            chain.subspace() if subspace else None,
            chain.direction_map() if direction_map else None,
            voices,
            talkers,
            chain.band_bearings if isinstance(chain, SoundChain) else (),
        )

    def _store(self, part: Numbers) -> None:
        target = self._buffer[self._filled : self._filled + len(part)]
        chosen = part if self._channels is None else part[:, self._channels]
        if part.itemsize > target.itemsize:
            with np.errstate(over="ignore", invalid="ignore"):
                target[:] = chosen
        else:
            target[:] = chosen
        self._filled += len(part)
        self._position += len(part)

    def _start(self, available: int, is_complex: bool) -> Chain:
        config = self._config
        geometry = self._geometry
        rate = self.sample_rate
        if geometry and available > limits.MAX_CHANNELS:
            raise AopitError(
                f"The input has {available} channels; the limit is {limits.MAX_CHANNELS}."
            )
        channels = channels_of(config.array, geometry, available)
        if math.ceil(rate / config.output.rate_hz) * len(channels) > limits.MAX_TICK_VALUES:
            raise AopitError(
                f"{len(channels)} channels at {rate:g} samples a second are more than the limit of "
                f"{limits.MAX_TICK_VALUES} values per estimate. Decimate, or raise output.rate_hz."
            )
        if (is_complex or geometry is None) and config.separates:
            raise AopitError("Only the sound of an array with a known layout can be separated.")
        chain: Chain
        if geometry is None:
            chain = VectorChain(config, len(channels), rate, is_complex)
        elif is_complex:
            chain = RadioChain(config, geometry, rate, self._carrier_hz, self._surroundings.ids)
        elif config.array.carrier_hz:
            raise AopitError(
                "array.carrier_hz is set, but the samples are real. Give complex IQ, or remove it."
            )
        else:
            chain = SoundChain(config, geometry, rate, self._surroundings.ids)
            channels += config.array.loopback_channels
        if geometry and geometry.measurement:
            remark(geometry.measurement.notice())
        self._channels = None if channels == list(range(available)) else np.array(channels)
        self._buffer: Numbers = np.empty((chain.tick, len(channels)), chain.dtype)
        self._layout = available, is_complex
        self.chain = chain
        return chain


class Pipeline(Engine):
    """Turns blocks of samples into estimates, the same however the samples are cut into blocks.

    Args:
        config: From `load_config`.
        sample_rate: Of the input. 0 takes `input.sample_rate`.
        carrier_hz: Of IQ input. 0 takes `array.carrier_hz`.
    """

    def __init__(self, config: Config, sample_rate: float = 0.0, carrier_hz: float = 0.0) -> None:
        super().__init__(config, sample_rate, carrier_hz, Surroundings())
