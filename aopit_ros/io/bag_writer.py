"""Writes ROS 2 bags in MCAP, with the message definitions inside."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from ..config import Config, dump_config
from ..core.errors import AopitError, import_extra
from ..core.files import free_path, replacing
from ..stream.messages import Messages
from .message_types import known_types

PARAMETERS_TOPIC = "aopit_parameters"
# Version 9 changed how QoS is stored, which Humble cannot read.
_BAG_VERSION = 8


class BagWriter:
    def __init__(self, folder: Path) -> None:
        rosbag2 = import_extra("rosbags.rosbag2", "bags")
        self._store = known_types()
        self.messages = Messages(self._store.types.__getitem__)
        self._writer = rosbag2.Writer(
            folder, version=_BAG_VERSION, storage_plugin=rosbag2.StoragePlugin.MCAP
        )
        try:
            self._writer.open()
        except (OSError, rosbag2.WriterError) as error:
            raise AopitError(f"Cannot write {folder}: {error}") from error
        self._connections: dict[str, Any] = {}

    def write(self, topic: str, time_ns: int, message: Any) -> None:
        kind = message.__msgtype__
        self.write_raw(topic, kind, time_ns, self._store.serialize_cdr(message, kind))

    def write_raw(self, topic: str, kind: str, time_ns: int, data: bytes) -> None:
        if topic not in self._connections:
            self._connections[topic] = self._writer.add_connection(
                "/" + topic.lstrip("/"), kind, typestore=self._store
            )
        self._writer.write(self._connections[topic], max(time_ns, 0), data)

    def write_parameters(self, time_ns: int, config: Config) -> None:
        self.write(
            PARAMETERS_TOPIC,
            time_ns,
            self.messages.new("std_msgs/String", data=dump_config(config)),
        )

    def close(self) -> None:
        self._writer.close()


@contextmanager
def new_bag(path: Path, live: bool = False, replaces: bool = False) -> Iterator[BagWriter]:
    """A bag folder, or a bare file if the name ends in .mcap. It replaces only an earlier bag.

    A `live` folder is written in place, so that a power loss leaves what was recorded so far. It
    must be new, unless it `replaces`.
    """
    path = path.resolve()
    bare = path.suffix.lower() == ".mcap"
    if path.suffix.lower() in (".db3", ".bag"):
        raise AopitError(
            f"Bags are written as MCAP. Name a folder or a .mcap file, not {path.name}."
        )
    if path.is_dir() and not {file.name for file in path.iterdir()} <= {
        "metadata.yaml",
        f"{path.name}.mcap",
    }:
        raise AopitError(f"{path} is a folder with other files in it. Name a new one.")
    if live and path.exists() and not replaces:
        raise AopitError(f"{path} exists. Record to a new path.")
    is_in_place = live and not bare and not path.exists()
    with nullcontext(path) if is_in_place else replacing(path, folder=not bare) as fresh:
        folder = fresh.with_name("bag") if bare else fresh
        writer = BagWriter(folder)
        try:
            try:
                yield writer
            finally:
                writer.close()
        except OSError as error:
            if isinstance(error, BrokenPipeError):
                raise
            kept = path if is_in_place else free_path(path.with_suffix(".mcap"))
            if not is_in_place:
                next(folder.glob("*.mcap")).rename(kept)
            text = f"Cannot write {path}: {error.strerror}. What was written is kept in {kept}."
            raise AopitError(text) from error
        if bare:
            next(folder.glob("*.mcap")).rename(fresh)
