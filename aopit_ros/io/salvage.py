"""Reads bag files from front to back, for those whose index was never written."""

import bz2
import io
import shutil
import sqlite3
import struct
from collections.abc import Iterator
from contextlib import closing, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

from ..core.errors import import_extra

_LARGEST_RECORD = 2**28
_MCAP_FOOTER, _MCAP_SCHEMA, _MCAP_CHANNEL, _MCAP_MESSAGE, _MCAP_CHUNK = range(2, 7)
_ROS1_MESSAGE, _ROS1_CHUNK, _ROS1_CONNECTION = b"\2", b"\5", b"\7"


class Channel(NamedTuple):
    topic: str
    kind: str
    definition: str
    ros1: bool = False


Record = tuple[Channel, int, bytes]


def zstd() -> Any:
    try:
        return import_module("compression.zstd")
    except ImportError:
        return import_extra("backports.zstd", "bags")


def _inflate(method: str, data: bytes) -> bytes:
    """As much as the data gives, even if it ends early."""
    if method in ("", "none"):
        return data
    if method == "lz4":
        return (
            import_extra("lz4.frame", "bags")
            .LZ4FrameDecompressor()
            .decompress(data, _LARGEST_RECORD)
        )
    return (bz2.BZ2Decompressor() if method == "bz2" else zstd().ZstdDecompressor()).decompress(
        data, _LARGEST_RECORD
    )


def _sized(stream: BinaryIO, width: int = 4) -> bytes:
    return stream.read(min(int.from_bytes(stream.read(width), "little"), _LARGEST_RECORD))


def scan_mcap(path: Path) -> Iterator[Record]:
    schemas: dict[bytes, tuple[str, str]] = {}
    channels: dict[bytes, Channel] = {}

    def records(stream: BinaryIO) -> Iterator[Record]:
        while len(header := stream.read(9)) == 9 and header[0] not in (0, _MCAP_FOOTER):
            length = struct.unpack("<Q", header[1:])[0]
            if header[0] == _MCAP_CHUNK:
                stream.read(28)
                method = _sized(stream).decode()
                yield from records(io.BytesIO(_inflate(method, _sized(stream, 8))))
                continue
            body = stream.read(min(length, _LARGEST_RECORD))
            if len(body) < length:
                return
            fields = io.BytesIO(body[2:])
            if header[0] == _MCAP_SCHEMA:
                name, _, text = (_sized(fields).decode() for _ in range(3))
                schemas[body[:2]] = name, text
            elif header[0] == _MCAP_CHANNEL:
                schema = schemas.get(fields.read(2), ("", ""))
                channels[body[:2]] = Channel(_sized(fields).decode(), *schema)
            elif header[0] == _MCAP_MESSAGE and body[:2] in channels:
                yield channels[body[:2]], struct.unpack_from("<Q", body, 6)[0], body[22:]

    with path.open("rb") as file:
        file.seek(8)
        yield from records(file)


def _ros1_fields(data: bytes) -> dict[bytes, bytes]:
    stream, fields = io.BytesIO(data), {}
    while field := _sized(stream):
        name, _, fields[name] = field.partition(b"=")
    return fields


def scan_ros1(path: Path) -> Iterator[Record]:
    channels: dict[bytes, Channel] = {}

    def records(stream: BinaryIO) -> Iterator[Record]:
        while header := _ros1_fields(_sized(stream)):
            length = int.from_bytes(stream.read(4), "little")
            operation, method = header.get(b"op"), header.get(b"compression", b"none").decode()
            if operation == _ROS1_CHUNK:
                # An open chunk has no length yet. Uncompressed, its records simply follow.
                if method != "none":
                    yield from records(
                        io.BytesIO(_inflate(method, stream.read(length or _LARGEST_RECORD)))
                    )
                continue
            body = stream.read(min(length, _LARGEST_RECORD))
            if len(body) < length:
                return
            if operation == _ROS1_CONNECTION:
                about = _ros1_fields(body)
                kind = about[b"type"].decode().replace("/", "/msg/")
                channels[header[b"conn"]] = Channel(
                    header[b"topic"].decode(), kind, about[b"message_definition"].decode(), True
                )
            elif operation == _ROS1_MESSAGE and header[b"conn"] in channels:
                seconds, nanoseconds = struct.unpack("<II", header[b"time"])
                yield channels[header[b"conn"]], seconds * 10**9 + nanoseconds, body

    with path.open("rb") as file:
        file.readline(32)
        yield from records(file)


def with_journal(path: Path, scratch: Path) -> Path:
    """A copy of a database with its write-ahead log, which SQLite then folds in; else the path."""
    log = path.with_name(path.name + "-wal")
    if not log.exists() or not log.stat().st_size:
        return path
    copy = Path(shutil.copyfile(path, scratch / f"journaled-{path.name}"))
    shutil.copyfile(log, f"{copy}-wal")
    with suppress(sqlite3.Error), closing(sqlite3.connect(copy)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
    return copy


def scan_sqlite(path: Path) -> Iterator[Record]:
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as database:
        # SQLite then reads a file that is shorter than its header says.
        database.execute("PRAGMA writable_schema=ON")
        definitions = {}
        with suppress(sqlite3.Error):
            definitions = dict(
                database.execute(
                    "SELECT topic_type, encoded_message_definition FROM message_definitions"
                )
            )
        topics = database.execute("SELECT id, name, type FROM topics").fetchall()
        channels = {
            number: Channel(name, kind, definitions.get(kind, "")) for number, name, kind in topics
        }
        for number, time, data in database.execute(
            "SELECT topic_id, timestamp, data FROM messages ORDER BY id"
        ):
            yield channels[number], time, data
