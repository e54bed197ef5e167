"""Opens any recording or bag as one stream of frames, with a bag's other messages between them."""

import itertools
import math
import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from ..arrays.configured import geometry_of, sample_rate_of
from ..config import Config
from ..config.file import parse_received
from ..core.errors import AopitError
from ..stream.frames import (
    INFO_TYPE,
    INPUT_TYPES,
    NEEDS_INFO,
    Frame,
    FrameDecoder,
    info_topic_beside,
    rearranged_frames,
)
from ..stream.pcm import Encoding, LowBytes
from ..stream.problems import Problems
from .bag_gaps import Arrival as Arrival
from .bag_gaps import with_gaps
from .bag_reader import BagMessage, BagReader, container_of
from .bag_writer import PARAMETERS_TOPIC
from .interleaving import ChannelCountCheck
from .joined import is_kraken, kraken_files, side_by_side
from .kraken_receiver import SCHEME, Receiver
from .sample_files import SampleFile, npy_file, raw_file
from .sigmf import sigmf_file, sigmf_inputs
from .streams import raw_channels, stream_frames

Progress = Callable[[float], object]
_NUMPY_MAGIC = b"\x93NUMPY"
_SOUND_MAGICS = b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"OggS", b"FORM", b"caff", b".snd"


@dataclass
class Input:
    path: Path
    problems: Problems
    bag: BagReader | None = None
    # Further files, of further sensors or of later frames.
    more: list[Path] = field(default_factory=list)
    # Of input that comes as it happens.
    live: Callable[[Config], Iterator[Frame]] | None = None
    # Samples past this many seconds are not read.
    duration_s: float = math.inf
    # Blocks of files and pipes are cut to this length, for whoever watches each one's level.
    longest_block_s: float = math.inf

    @property
    def topics(self) -> dict[str, str]:
        return self.bag.topics if self.bag else {}

    @property
    def files(self) -> list[Path]:
        """What an output must not overwrite."""
        is_sigmf = "sigmf" in self.path.suffix.lower()
        return [self.path, *self.more, *(sigmf_inputs(self.path) if is_sigmf else ())]

    def find_topic(self, name: str, kinds: Collection[str] = ()) -> str:
        """The topic of that name, in any namespace if it is relative, or ''."""
        matching = [topic for topic, kind in self.topics.items() if not kinds or kind in kinds]
        exact = [topic for topic in matching if topic.lstrip("/") == name.lstrip("/")]
        near = [topic for topic in matching if name and topic.endswith(f"/{name}")]
        return min(exact or near, key=len, default="")

    def need_topic(self, name: str, kinds: Collection[str]) -> str:
        if topic := self.find_topic(name, kinds):
            return topic
        fitting = ", ".join(topic for topic, kind in self.topics.items() if kind in kinds)
        raise AopitError(
            f"{self.path} has no topic {name} of a fitting type. It has: {fitting or 'none'}."
        )

    def stored_parameters(self) -> dict[str, Any]:
        """The parameters that a bag written by this package carries."""
        topic = self.find_topic(PARAMETERS_TOPIC, ["std_msgs/msg/String"])
        first = next(self.bag.messages([topic]), None) if self.bag and topic else None
        if not first:
            return {}
        return parse_received(first.message.data, f"the parameters in {self.path}")

    def array_topics(self) -> list[str]:
        return [topic for topic, kind in self.topics.items() if kind in INPUT_TYPES]

    def configured_topic(self, name: str) -> str:
        """`input.topic`, if it is set and the bag has it: the file may be the robot's own."""
        return self.find_topic(name, INPUT_TYPES) if name != Config().input.topic else ""

    def array_topic(self, name: str) -> str:
        if name:
            return self.need_topic(name, INPUT_TYPES)
        topics = self.array_topics()
        # These are any node's way to send numbers, and one driver sends its audio twice.
        topics = [topic for topic in topics if "MultiArray" not in self.topics[topic]] or topics
        stamped = {topic.removesuffix("_stamped") for topic in topics if topic.endswith("_stamped")}
        topics = [topic for topic in topics if topic not in stamped]
        if len(topics) == 1:
            return topics[0]
        listed = ", ".join(f"{topic} ({self.topics[topic]})" for topic in topics or self.topics)
        raise AopitError(
            f"{self.path} has several array topics. Choose one with --topic: {listed}."
            if topics
            else f"{self.path} has no array topic. It has: {listed}."
        )

    def events(
        self,
        config: Config,
        topic: str = "",
        others: Collection[str] = (),
        progress: Progress = float,
    ) -> Iterator[Arrival | BagMessage]:
        """`progress` is told the share read so far."""
        if self.bag:
            events = self._bag_events(self.bag, config, topic, others, progress)
            events = with_gaps(events, sample_rate_of(config), self.problems)
        elif self.live:
            events = self._file_events(SampleFile(0, partial(self.live, config)), config, float)
        else:
            events = self._file_events(self._sample_files(config), config, progress)
        left_s = self.duration_s
        for event in events:
            if isinstance(event, Arrival) and left_s < math.inf:
                rate = event.frame.sample_rate or sample_rate_of(config) or 1.0
                left_s -= event.frame.skipped / rate
                samples = event.frame.samples[: max(round(left_s * rate), 0)]
                left_s -= len(samples) / rate
                if len(samples) or left_s * rate >= 1:
                    yield event._replace(frame=replace(event.frame, samples=samples))
                if left_s * rate < 1:
                    return
            else:
                yield event

    def _file_events(
        self, file: SampleFile, config: Config, progress: Progress
    ) -> Iterator[Arrival]:
        done, low_bytes = 0, LowBytes(self.problems)
        for frame in file.blocks():
            done += len(frame.samples)
            longest = self.longest_block_s * (frame.sample_rate or sample_rate_of(config) or 1.0)
            for part in _cut(replace(frame, samples=low_bytes.mend(frame.samples)), longest):
                yield Arrival(part, 0)
            progress(done / (file.length or 2 * done or 1))
        if not done:
            raise AopitError(f"{self.path} holds no samples.")

    def _sample_files(self, config: Config) -> SampleFile:
        paths = [self.path, *self.more]
        if is_kraken(self.path):
            if config.input.encoding:
                self.problems.report(
                    f"{self.path} holds KrakenSDR frames, not raw {config.input.encoding}, and is "
                    "read as such."
                )
            return kraken_files(paths, self.problems)
        files = [self._sample_file(path, config) for path in paths]
        settings = config.input
        if self.more:
            _check_one_take(paths, files, config)
        file = side_by_side(paths, files) if self.more else files[0]
        if self.more or file.is_planar:
            settings = replace(settings, layout="interleaved")
        return SampleFile(file.length, lambda: rearranged_frames(file.blocks(), settings))

    def _sample_file(self, path: Path, config: Config) -> SampleFile:
        from .sound_files import sound_file  # The tracker node never needs libsndfile.

        settings, geometry = config.input, geometry_of(config.array)
        with path.open("rb") as file:
            start = file.read(8)
        if path.suffix.lower().startswith(".sigmf"):
            return sigmf_file(path, self.problems)
        if not start:
            raise AopitError(f"{path} is empty.")
        if start.startswith(_NUMPY_MAGIC):
            return npy_file(
                path, 1 if self.more else geometry.count if geometry else 0, self.problems
            )
        if not settings.encoding or start.startswith(_SOUND_MAGICS):
            return sound_file(path, self.problems)
        if self.more:
            return raw_file(path, settings.encoding, 1)
        raw = raw_file(path, settings.encoding, channels := raw_channels(config))
        if settings.layout == "planar" and not settings.block_length:
            size = raw.length * Encoding(settings.encoding).bytes
            planes = [
                raw_file(path, settings.encoding, 1, offset=channel * size, size=size)
                for channel in range(channels)
            ]
            return replace(side_by_side([path] * channels, planes), is_planar=True)
        if geometry and settings.layout != "planar":
            check = ChannelCountCheck(channels, geometry.count, self.problems)
            for frame in itertools.islice(raw.blocks(), 20):
                check.take(frame.samples)
            check.judge()
        return raw

    def _bag_events(
        self, bag: BagReader, config: Config, name: str, others: Collection[str], progress: Progress
    ) -> Iterator[Arrival | BagMessage]:
        topic, decoder = (
            self.array_topic(name or self.configured_topic(config.input.topic)),
            FrameDecoder(config),
        )
        info = ""
        if self.topics[topic] in NEEDS_INFO:
            info = self.find_topic(config.input.info_topic or info_topic_beside(topic), [INFO_TYPE])
            # The driver says its format only every few seconds, and the frames before are alike.
            if first := next(bag.messages([info]), None):
                decoder.take_info(first.message)
        seen, refusal = 0, AopitError(f"No message on {topic} of {self.path} can be read.")
        for event in bag.messages({topic, info, *others}):
            if event.topic == info:
                decoder.take_info(event.message)
            elif event.topic != topic:
                yield event
            else:
                try:
                    frame = decoder.decode(event.message)
                except AopitError as error:
                    refusal = error
                    if seen:
                        self.problems.report(str(error))
                    continue
                seen += 1
                yield Arrival(frame, event.time_ns)
                progress(seen / bag.counts[topic])
        if not seen:
            raise refusal


def _cut(frame: Frame, longest: float) -> Iterator[Frame]:
    """Into frames of at most `longest` samples."""
    if len(frame.samples) <= longest or (frame.stamp_ns and not frame.sample_rate):
        yield frame
        return
    length = math.ceil(longest)
    yield replace(frame, samples=frame.samples[:length])
    for start in range(length, len(frame.samples), length):
        yield replace(
            frame,
            samples=frame.samples[start : start + length],
            stamp_ns=frame.stamp_ns and frame.stamp_ns + round(start / frame.sample_rate * 1e9),
            first_sample=None if frame.first_sample is None else frame.first_sample + start,
            skipped=0,
            retuned=False,
        )


def _check_one_take(paths: list[Path], files: list[SampleFile], config: Config) -> None:
    """Whole recordings side by side would be read as the first one alone."""
    geometry, first = geometry_of(config.array), next(files[0].blocks(), None)
    width = first.samples.shape[1] if first else 0
    if geometry and width >= geometry.count and max(config.array.channels, default=0) < width:
        raise AopitError(
            f"{paths[0]} already has a channel for every sensor, so {paths[1]} would not be used. "
            "Give one recording, or one file for each sensor."
        )


def input_path(path: Path) -> Path:
    """A bag's metadata.yaml stands for its folder."""
    return path.parent if path.name == "metadata.yaml" else path


def _live_input(name: str, problems: Problems, duration_s: float) -> Input | None:
    def from_pipe(config: Config) -> Iterator[Frame]:
        with open(sys.stdin.fileno() if name == "-" else name, "rb", closefd=name != "-") as stream:
            frames = stream_frames(stream, str(source.path), config, problems)
            yield from rearranged_frames(frames, config.input)

    def from_receiver(config: Config) -> Iterator[Frame]:
        receiver = Receiver(name, problems, lambda: config.receiver)
        return receiver.frames(lambda: False, patient=False, duration_s=duration_s)

    source = Input(Path("standard input" if name == "-" else name), problems, duration_s=duration_s)
    if name.startswith(SCHEME):
        source.live = from_receiver
    elif name == "-" or Path(name).is_fifo() or Path(name).is_char_device():
        source.live = from_pipe
    return source if source.live else None


@contextmanager
def open_input(
    name: Path | str, problems: Problems, more: Sequence[Path] = (), duration_s: float = math.inf
) -> Iterator[Input]:
    """A file or a bag, with `more` files; `-` or a pipe; or a receiver's address."""
    path, bag = input_path(Path(name)), None
    try:
        if not more and (source := _live_input(str(name), problems, duration_s)):
            yield source
            return
        for each in (path, *more):
            if not each.exists():
                raise AopitError(f"{each} does not exist.")
            if more and not (each.is_file() and not container_of(each)):
                raise AopitError(
                    f"{each} is no recording. Several inputs must be one file for each sensor."
                )
        if not path.is_dir() and not path.is_file():
            raise AopitError(f"{path} is not a file.")
        is_named_as_bag = path.suffix.lower() in (".mcap", ".db3", ".bag")
        if is_named_as_bag and path.is_file() and not container_of(path):
            raise AopitError(f"{path} is damaged or empty: it does not start as a bag does.")
        bag = BagReader(path, problems) if path.is_dir() or container_of(path) else None
        yield Input(path, problems, bag, list(more), duration_s=duration_s)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise AopitError(
            f"Cannot use {error.filename or path}: {error.strerror or error}."
        ) from error
    finally:
        if bag:
            bag.close()
