"""Reads WAV, FLAC and whatever else libsndfile knows, in blocks."""

import os
from collections.abc import Iterator
from pathlib import Path

import soundfile

from ..core.errors import AopitError
from ..stream.frames import Frame
from ..stream.problems import Problems
from . import wav
from .sample_files import BLOCK_VALUES, SampleFile, raw_file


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
    size = path.stat().st_size
    with path.open("rb") as file:
        if not (layout := wav.read_layout(file) if wav.is_wav(file.read(12)) else None):
            return None
        start, length = file.tell(), layout.length
        end = start + length + length % 2
        file.seek(min(end, size))
        after = file.read(8)
    is_chunk = len(after) == 8 and all(32 <= byte < 127 for byte in after[:4])
    whole = start + length <= size and (
        len(after) < 8
        or after[:3] in (b"ID3", b"TAG")
        or (is_chunk and end + int.from_bytes(after[4:], "little") <= size)
    )
    # libsndfile also takes arecord's S24_LE for 3 bytes, or guesses.
    if not layout.encoding or (whole and layout.encoding != "s24_32"):
        return None
    if not whole:
        problems.report(
            f"The length in the header of {path} is wrong, as when a recorder is killed. "
            "The whole file is read."
        )
    return raw_file(path, *layout[:3], offset=start, size=length if whole else None)
