"""Opens any recording or bag as one stream of frames, with a bag's other messages between them."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from ..arrays.geometry import geometry_of
from ..config import Config
from ..config.file import parse_values
from ..core.errors import AopitError
from ..stream.frames import (
    INFO_TYPE,
    INPUT_TYPES,
    NEEDS_INFO,
    Frame,
    FrameDecoder,
    info_topic_beside,
)
from ..stream.problems import Problems
from .bag_reader import BagMessage, BagReader, container_of
from .bag_writer import PARAMETERS_TOPIC
from .sample_files import SampleFile, npy_file, raw_file, sigmf_file, sigmf_inputs

Progress = Callable[[float], object]
_NUMPY_MAGIC = b"\x93NUMPY"
_SOUND_MAGICS = b"RIFF", b"RIFX", b"RF64", b"riff", b"fLaC", b"OggS", b"FORM", b"caff", b".snd"


class Arrival(NamedTuple):
    frame: Frame
    time_ns: int


@dataclass
class Input:
    path: Path
    problems: Problems
    bag: BagReader | None

    @property
    def topics(self) -> dict[str, str]:
        return self.bag.topics if self.bag else {}

    @property
    def files(self) -> list[Path]:
        """What an output must not overwrite."""
        is_sigmf = "sigmf" in self.path.suffix.lower()
        return [self.path, *(sigmf_inputs(self.path) if is_sigmf else ())]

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
        return (
            parse_values(first.message.data, f"the parameters in {self.path}")[0] if first else {}
        )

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
            return self._bag_events(self.bag, config, topic, others, progress)
        return self._file_events(self._sample_file(config), progress)

    def _file_events(self, file: SampleFile, progress: Progress) -> Iterator[Arrival]:
        done = 0
        for frame in file.blocks():
            done += len(frame.samples)
            yield Arrival(frame, 0)
            progress(done / (file.length or 2 * done or 1))
        if not done:
            raise AopitError(f"{self.path} holds no samples.")

    def _sample_file(self, config: Config) -> SampleFile:
        from .sound_files import sound_file  # The tracker node never needs libsndfile.

        path, settings, geometry = self.path, config.input, geometry_of(config.array)
        with path.open("rb") as file:
            start = file.read(8)
        if path.suffix.lower().startswith(".sigmf"):
            return sigmf_file(path)
        if not start:
            raise AopitError(f"{path} is empty.")
        if start.startswith(_NUMPY_MAGIC):
            return npy_file(path, geometry.count if geometry else 0, self.problems)
        if settings.encoding and not start.startswith(_SOUND_MAGICS):
            channels = FrameDecoder(config).channel_count
            if not channels:
                raise AopitError(
                    "Raw samples need their channel count: give --channels, "
                    "or set input.channel_count."
                )
            return raw_file(path, settings.encoding, channels)
        return sound_file(path, self.problems)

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


def input_path(path: Path) -> Path:
    """A bag's metadata.yaml stands for its folder."""
    return path.parent if path.name == "metadata.yaml" else path


@contextmanager
def open_input(path: Path, problems: Problems) -> Iterator[Input]:
    path = input_path(path)
    if not path.exists():
        raise AopitError(f"{path} does not exist.")
    if not path.is_dir() and not path.is_file():
        raise AopitError(f"{path} is not a file. For a pipe or a sound card, use the capture node.")
    try:
        bag = BagReader(path, problems) if path.is_dir() or container_of(path) else None
        try:
            yield Input(path, problems, bag)
        finally:
            if bag:
                bag.close()
    except OSError as error:
        raise AopitError(
            f"Cannot use {error.filename or path}: {error.strerror or error}."
        ) from error
