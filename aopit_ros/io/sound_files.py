"""Reads WAV, FLAC and whatever else libsndfile knows, in blocks."""

import os
import struct
from collections.abc import Iterator
from pathlib import Path

import soundfile

from ..core.errors import AopitError
from ..stream.frames import Frame
from ..stream.problems import Problems
from .sample_files import BLOCK_VALUES, SampleFile, raw_file

_MOST_CHUNKS = 1000
_EXTENSIBLE, _PCM, _FLOAT = 0xFFFE, 1, 3


def _open(path: Path) -> soundfile.SoundFile:
    """By descriptor: soundfile goes by the suffix of a name, and fails on .raw."""
    return soundfile.SoundFile(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)))


def sound_file(path: Path, problems: Problems) -> SampleFile:
    if unfinished := _unfinished_wav(path, problems):
        return unfinished
    try:
        with _open(path) as sound:
            length = sound.frames
    except RuntimeError as error:
        raise AopitError(
            f"Cannot read {path} as sound, .npy, SigMF or a bag. For raw samples, "
            "give --encoding, --channels and --rate."
        ) from error

    def blocks() -> Iterator[Frame]:
        with _open(path) as sound:
            start, size = 0, min(max(BLOCK_VALUES // sound.channels, 1), sound.samplerate)
            try:
                while len(samples := sound.read(size, "float32", always_2d=True)):
                    yield Frame(samples, sound.samplerate, first_sample=start)
                    start += len(samples)
            except RuntimeError:
                problems.report(
                    f"{path} is cut off or damaged after {start / sound.samplerate:.1f} s. "
                    "The rest is left out."
                )

    return SampleFile(length if 0 < length < 2**62 else 0, blocks)


def _unfinished_wav(path: Path, problems: Problems) -> SampleFile | None:
    """A killed recorder leaves a zero, stale or excessive length, and libsndfile believes it."""
    size, layout = path.stat().st_size, b""
    with path.open("rb") as file:
        magic = file.read(12)
        if magic[:4] not in (b"RIFF", b"RF64") or magic[8:] != b"WAVE":
            return None
        long_length = None
        for _ in range(_MOST_CHUNKS):
            header = file.read(8)
            if len(header) < 8:
                return None
            name, length = struct.unpack("<4sI", header)
            start = file.tell()
            if name == b"data":
                break
            body = file.read(min(length, 40))
            layout = body if name == b"fmt " else layout
            long_length = int.from_bytes(body[8:16], "little") if name == b"ds64" else long_length
            file.seek(start + length + length % 2)
        length = length if long_length is None else long_length
        end = start + length + length % 2
        file.seek(min(end, size))
        after = file.read(8)
    is_chunk = len(after) == 8 and all(32 <= byte < 127 for byte in after[:4])
    whole = start + length <= size and (
        len(after) < 8
        or after[:3] in (b"ID3", b"TAG")
        or (is_chunk and end + int.from_bytes(after[4:], "little") <= size)
    )
    if whole or name != b"data" or len(layout) < 16:
        return None
    kind, channels, rate, _, _, bits = struct.unpack("<HHIIHH", layout[:16])
    kind = int.from_bytes(layout[24:26], "little") if kind == _EXTENSIBLE else kind
    if kind not in (_PCM, _FLOAT):
        return None
    problems.report(
        f"The length in the header of {path} is wrong, as when a recorder is killed. "
        "The whole file is read."
    )
    encoding = f"{'f' if kind == _FLOAT else 'u' if bits == 8 else 's'}{bits}"
    return raw_file(path, encoding, channels, rate, offset=start)
