"""Reads ROS 2 and ROS 1 bags: folders or bare files, split, compressed or cut off."""

import re
import struct
import tempfile
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ..core.errors import AopitError, import_extra
from ..stream.problems import Problems
from . import salvage
from .message_types import types_of
from .salvage import Channel, Record

_ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
_MAGICS = {
    b"\x89MCAP": ".mcap",
    b"SQLite format 3": ".db3",
    b"#ROSBAG V2": ".bag",
    _ZSTD_MAGIC: ".zstd",
}
_SCANNERS: dict[str, Callable[[Path], Iterator[Record]]] = {
    ".mcap": salvage.scan_mcap,
    ".db3": salvage.scan_sqlite,
    ".bag": salvage.scan_ros1,
}


class BagMessage(NamedTuple):
    topic: str
    kind: str
    time_ns: int
    message: Any


def container_of(path: Path) -> str:
    """The usual suffix for this file's kind of bag, by its first bytes, or '' if it is none."""
    with path.open("rb") as file:
        start = file.read(16)
    return next((suffix for magic, suffix in _MAGICS.items() if start.startswith(magic)), "")


class BagReader:
    """`topics` maps each topic that has messages to its type, and `counts` to their number."""

    def __init__(self, path: Path, problems: Problems) -> None:
        import_extra("rosbags", "bags")
        self._path, self._problems = path, problems
        self._scratch = tempfile.TemporaryDirectory(prefix="aopit-")
        self.topics: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        self._stores: dict[Channel, Any] = {}
        self._parts = [self._open(number, file) for number, file in enumerate(self._files())]
        if not self.topics:
            self.close()
            raise AopitError(f"{path} holds no readable messages.")

    def close(self) -> None:
        self._scratch.cleanup()

    def messages(self, topics: Collection[str]) -> Iterator[BagMessage]:
        for channel, time, data in self._records(topics):
            if (message := self._decode(channel, data)) is not None:
                yield BagMessage(channel.topic, channel.kind, time, message)

    def stamped(self, topic: str) -> Iterator[tuple[int, Callable[[], Any]]]:
        """Each message's stamp, or else its time in the bag; and what decodes it, or gives None.

        For types that begin with their header, if they have one.
        """
        has_header = None
        for channel, time, data in self._records([topic]):
            decode = partial(self._decode, channel, data)
            if has_header is None and (first := decode()):
                has_header = hasattr(first, "header")
            # A ROS 1 header has its sequence number where CDR names its byte order.
            is_big = not channel.ros1 and data[1:2] == b"\0"
            stamp = bytes(data[4:12]).ljust(8, b"\0") if has_header else bytes(8)
            seconds, nanoseconds = struct.unpack(">iI" if is_big else "<iI", stamp)
            yield seconds * 10**9 + nanoseconds or time, decode

    def _records(self, topics: Collection[str]) -> Iterator[Record]:
        for part, indexed in self._parts:
            records = (
                self._indexed_records(part, topics) if indexed else _SCANNERS[part.suffix](part)
            )
            for channel, time, data in self._until_damage(records):
                if channel.topic in topics:
                    if data[:4] == _ZSTD_MAGIC and not channel.ros1:
                        # One that does not unpack is told of as one that does not decode.
                        with suppress(salvage.zstd().ZstdError):
                            data = salvage.zstd().decompress(data)
                    yield channel, time, data

    def _files(self) -> list[Path]:
        path = self._path
        if not path.is_dir():
            return [path]
        files = [file for file in path.iterdir() if file.is_file() and container_of(file)]
        for file in sorted(path.iterdir()):
            if file.suffix in _SCANNERS and file.is_file() and file not in files:
                damage = f"{file} is damaged or empty: it does not start as a bag does."
                if not files:
                    raise AopitError(damage)
                self._problems.report(f"A file is left out. {damage}")
        if not files:
            raise AopitError(
                f"{path} is a folder with no bag in it: it has no .mcap, .db3 or .bag file."
            )
        if not (path / "metadata.yaml").exists() and container_of(files[0]) != ".bag":
            self._problems.report(
                f"{path} has no metadata.yaml, as after a power loss. It is read as far as it goes."
            )
        # A recorder that was compressing a file may have left both forms.
        files = [
            file for file in files if not (file.suffix == ".zstd" and file.with_suffix("") in files)
        ]
        return sorted(
            files, key=lambda file: [part.zfill(20) for part in re.split(r"(\d+)", file.name)]
        )

    def _open(self, number: int, file: Path) -> tuple[Path, bool]:
        scratch = Path(self._scratch.name)
        if container_of(file) == ".zstd":
            packed, file = file, scratch / f"unpacked{number}"
            with salvage.zstd().open(packed, "rb") as source, file.open("wb") as target:
                for block in self._until_damage(iter(lambda: source.read(2**16), b"")):
                    target.write(block)
        if container_of(file) not in _SCANNERS:
            raise AopitError(f"{self._path} is compressed, and what it holds is not a bag.")
        # The library goes by the suffix, and takes some characters of a name for a URL's.
        part = scratch / f"part{number}{container_of(file)}"
        part.symlink_to(salvage.with_journal(file, scratch).absolute())
        try:
            with self._library_reader(part) as reader:
                found = [
                    (entry.topic, entry.msgtype, entry.msgcount) for entry in reader.connections
                ]
            indexed = True
        except Exception:  # Damage shows as any of a dozen types of error.
            self._warn_of_damage()
            records = Counter(
                channel for channel, _, _ in self._until_damage(_SCANNERS[part.suffix](part))
            )
            found, indexed = (
                [(channel.topic, channel.kind, count) for channel, count in records.items()],
                False,
            )
        for topic, kind, count in found:
            if count:
                self.topics[topic] = kind
                self.counts[topic] += count
        return part, indexed

    def _library_reader(self, part: Path) -> Any:
        return import_extra(
            "rosbags.rosbag1" if part.suffix == ".bag" else "rosbags.rosbag2", "bags"
        ).Reader(part)

    def _indexed_records(self, part: Path, topics: Collection[str]) -> Iterator[Record]:
        with self._library_reader(part) as reader:
            wanted = [entry for entry in reader.connections if entry.topic in topics]
            channels = {
                entry.id: Channel(
                    entry.topic, entry.msgtype, entry.msgdef.data, part.suffix == ".bag"
                )
                for entry in wanted
            }
            if wanted:
                with closing(reader.messages(wanted)) as records:
                    for entry, time, data in records:
                        yield channels[entry.id], time, data

    def _until_damage(self, items: Iterator[Any]) -> Iterator[Any]:
        try:
            yield from items
        except Exception:
            self._warn_of_damage()

    def _warn_of_damage(self) -> None:
        self._problems.report(
            f"Part of the bag is cut off or damaged, and it is read as far as it goes: {self._path}"
        )

    def _decode(self, channel: Channel, data: bytes) -> Any:
        try:
            if channel not in self._stores:
                self._stores[channel] = types_of(
                    channel.kind, channel.definition, self.topics.values()
                )
            store = self._stores[channel]
            if channel.ros1:
                return store.deserialize_ros1(data, channel.kind)
            return store.deserialize_cdr(data, channel.kind)
        except Exception as error:
            self._problems.report(
                f"Messages that cannot be decoded are left out, on {channel.topic}: "
                f"{type(error).__name__}."
            )
            return None
