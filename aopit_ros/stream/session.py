"""Runs the pipeline over a stream of frames whose format, order and clock cannot be relied on."""

from collections import Counter, deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays.configured import channels_of, geometry_of, sample_rate_of, spare_channels
from ..config import Config
from ..core.errors import AopitError
from ..core.poses import Pose
from ..pipeline import Chain, Engine, Estimate, Surroundings
from ..radio.chain import RadioChain
from ..radio.channels import Spectrum
from ..sound.chain import SoundChain
from ..sound.frontend.echo.canceller import EchoReport
from ..sound.frontend.noise_profile import NoiseProfile
from .frames import DEFAULT_FRAME_ID, Frame
from .inspection import Inspector, Status
from .learning import NoiseLesson
from .order import FrameOrder, Placed
from .pcm import LowBytes
from .problems import Problems

# Set by hand: silence of this length flushes separation's delay.
_VOICE_DELAY_S = 0.5
# Frames of fewer samples are inspected together.
_SHORT_FRAME = 2048


class Stamped(NamedTuple):
    """An estimate, timed from the first frame of all, and its time on the input's clock."""

    estimate: Estimate
    stamp_ns: int
    frame_id: str

    def stamp_at(self, time_s: float) -> int:
        """For a time that counts as the estimate's does."""
        return self.stamp_ns + round((time_s - self.estimate.time_s) * 1e9)


class Session:
    def __init__(self, config: Config, problems: Problems) -> None:
        self.config = config
        self.problems = problems
        self._geometry = geometry_of(config.array)
        self._usual_rate = sample_rate_of(config)
        self.counts: Counter[str] = Counter()
        # Start and length, in seconds, of the latest gaps.
        self.gaps: deque[tuple[float, float]] = deque(maxlen=1000)
        self.with_subspace = self.with_map = False
        self.elapsed_s = 0.0
        self.frame_id = config.array.frame_id
        # The array's pose in the map at a stamp, where the robot says.
        self.pose_at: Callable[[int], Pose | None] = lambda _: None
        self._surroundings = Surroundings(pose_at=self._pose_at)
        self._lesson = NoiseLesson()
        # Each sensor's input channel.
        self.channels: list[int] = []
        self._inspector = Inspector([], [], None, problems)
        self._order = FrameOrder(problems, self.counts)
        self._low_bytes = LowBytes(problems)
        self._pipeline: Engine | None = None
        self._refusal = ""
        self._origin_ns = 0

    @property
    def chain(self) -> Chain | None:
        return self._pipeline.chain if self._pipeline else None

    @property
    def faults(self) -> dict[int, str]:
        """The input channels that are left out, and why."""
        chain = self.chain
        return (
            {self.channels[sensor]: fault for sensor, fault in chain.faults.items()}
            if chain
            else {}
        )

    @property
    def samples_due(self) -> int:
        return self._pipeline.samples_due if self._pipeline else 1

    @property
    def waiting_frames(self) -> int:
        return len(self._order.waiting)

    @property
    def end_ns(self) -> int:
        """The end of the newest frame, on the input's clock."""
        return self._origin_ns + round((self.elapsed_s - self._surroundings.start_s) * 1e9)

    def spectrum(self) -> Spectrum | None:
        """Of the newest tick of IQ."""
        return chain.spectrum() if isinstance(chain := self.chain, RadioChain) else None

    def echo(self) -> EchoReport | None:
        return chain.echo_report() if isinstance(chain := self.chain, SoundChain) else None

    def status(self) -> Status:
        """The sensors' powers are those since the last call."""
        faults = self.faults
        powers = self._inspector.powers().tolist()
        states = [
            faults.get(channel, "" if power else "silent")
            for channel, power in zip(self.channels, powers, strict=False)
        ]
        return Status(self.channels, powers, states, self.problems.current())

    def duration_s(self, frame: Frame) -> float:
        return len(frame.samples) / self._rate_of(frame)

    def feed(
        self, frame: Frame, arrival_ns: int = 0, sender: object = None, shed: bool = False
    ) -> list[Stamped]:
        """Every frame that has a rate ends up in one of the counts that start with 'frames'."""
        rate = self._rate_of(frame)
        if not len(frame.samples):
            self.counts["frames empty"] += 1
            self.problems.report("A frame was empty.")
            return []
        if rate != frame.sample_rate or not np.isfinite(frame.carrier_hz):
            frame = replace(
                frame, sample_rate=rate, carrier_hz=float(np.nan_to_num(frame.carrier_hz, nan=-1.0))
            )
        ready = self._order.place(frame, arrival_ns, sender)
        if ready and ready[0].starts:
            self._start(ready[0].frame)
        if self._refusal and ready:
            self.counts["frames refused"] += len(ready)
            raise AopitError(self._refusal)
        return [stamped for placed in ready for stamped in self._process(placed, shed)]

    def finish(self) -> list[Estimate]:
        """Ends the input. Estimates of silence push out the voices that are still held back, and
        the last has the utterances that the end cuts short.
        """
        if not (pipeline := self._pipeline):
            return []
        count = round(_VOICE_DELAY_S * pipeline.sample_rate)
        estimates = pipeline.process(np.zeros((count, self._width), np.float32))
        last = Estimate(self.elapsed_s, [], talkers=self._surroundings.talkers.interrupt())
        return [*estimates, last]

    def reset(self) -> None:
        self._order.flush()
        self._order = FrameOrder(self.problems, self.counts)
        self._pipeline = None

    def tune(self, config: Config) -> None:
        if self._pipeline:
            self._pipeline.tune(config)
        self.config = config

    def add_rotation_rate(self, stamp_ns: int, rate: Sequence[float]) -> None:
        if self._pipeline:
            self._pipeline.add_rotation_rate((stamp_ns - self._origin_ns) / 1e9, rate)

    def learn_noise(self, seconds: float, done: Callable[[NoiseProfile], None]) -> None:
        """Take the next `seconds` of input for the robot's own noise, and whiten it afterwards."""
        self._lesson.start(self.chain, self.elapsed_s + seconds, done)

    def _pose_at(self, time_s: float) -> Pose | None:
        return self.pose_at(self._origin_ns + round(time_s * 1e9))

    def _rate_of(self, frame: Frame) -> float:
        rate = frame.sample_rate or self._usual_rate
        if not 1e-3 <= rate < 1e12:
            raise AopitError(
                f"The input's sample rate is {rate:g}. Set input.sample_rate."
                if rate
                else "The input does not state its sample rate. Set input.sample_rate."
            )
        return rate

    def _start(self, frame: Frame) -> None:
        self._surroundings.start_s = self.elapsed_s
        self._refusal = ""
        self._low_bytes = LowBytes(self.problems)
        try:
            self._pipeline = Engine(
                self.config, frame.sample_rate, frame.carrier_hz, self._surroundings
            )
            self._pipeline.process(frame.samples[:0])
            self._width = frame.samples.shape[1]
            self.channels = channels_of(self.config.array, self._geometry, frame.samples.shape[1])
            spare = spare_channels(self.config.array, self.channels, self._width)
            is_line = self._geometry.dimension == 1 if self._geometry else None
            self._inspector = Inspector(self.channels, spare, is_line, self.problems)
        except AopitError as error:
            self._pipeline = None
            self._refusal = str(error)
        self._lesson.restart(self.chain)

    def _process(self, placed: Placed, shed: bool) -> list[Stamped]:
        frame = placed.frame
        pipeline = self._pipeline
        assert pipeline
        if placed.lost:
            self.counts["samples lost"] += placed.lost
            self.problems.report(
                f"{placed.lost} samples were lost on the way here. Tracks coast through the gap."
            )
            self._skip(pipeline, placed.lost)
        if frame.skipped:
            self._skip(pipeline, frame.skipped)
        self._origin_ns = placed.stamp_ns - round(
            (self.elapsed_s - self._surroundings.start_s) * 1e9
        )
        self.counts["frames shed" if shed else "frames used"] += 1
        if shed:
            self.problems.report(
                "Input comes faster than it can be processed, so the oldest is shed. "
                "Lower the rate, or narrow doa.band_hz."
            )
            self._skip(pipeline, len(frame.samples))
            return []
        self.frame_id = self.config.array.frame_id or frame.frame_id or DEFAULT_FRAME_ID
        samples = self._low_bytes.mend(frame.samples)
        self._inspector.look(samples, len(samples) < min(pipeline.samples_due, _SHORT_FRAME))
        estimates = pipeline.process(
            samples, subspace=self.with_subspace, direction_map=self.with_map
        )
        self.elapsed_s += len(samples) / pipeline.sample_rate
        self._report_chain()
        self._lesson.advance(self.elapsed_s)
        start_s = self._surroundings.start_s
        return [
            Stamped(each, self._origin_ns + round((each.time_s - start_s) * 1e9), self.frame_id)
            for each in estimates
        ]

    def _skip(self, pipeline: Engine, count: int) -> None:
        pipeline.skip(count)
        start = self.elapsed_s
        length = count / pipeline.sample_rate
        self.elapsed_s += length
        if self.gaps and abs(sum(self.gaps[-1]) - start) < 1e-9:
            start = self.gaps.pop()[0]
        self.gaps.append((start, self.elapsed_s - start))

    def _report_chain(self) -> None:
        while self.chain and self.chain.notices:
            self.problems.report(self.chain.notices.pop())
        for channel, fault in self.faults.items():
            self.problems.report(
                f"Channel {channel} is {fault}, and is left out until it recovers.", str(channel)
            )
        if self.faults and len(self.channels) - len(self.faults) < 2:
            self.problems.report("Fewer than two sensors work, so there are no bearings.")
