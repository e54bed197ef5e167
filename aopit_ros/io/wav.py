"""WAV headers, for the files and streams whose stated length cannot be believed."""

import struct
from typing import BinaryIO, NamedTuple

_MOST_CHUNKS, _LARGEST_CHUNK = 1000, 2**26
_EXTENSIBLE = 0xFFFE
_KINDS = {1: "s", 3: "f", 6: "alaw", 7: "mulaw"}


class WavLayout(NamedTuple):
    # Empty if the samples are compressed.
    encoding: str
    channels: int
    rate: int
    # Of the samples, in bytes, as the header has it.
    length: int


def is_wav(start: bytes) -> bool:
    return start[:4] in (b"RIFF", b"RF64") and start[8:12] == b"WAVE"


def read_layout(file: BinaryIO) -> WavLayout | None:
    """Reads on from the first 12 bytes to the first sample, without seeking."""
    layout, long_length = b"", None
    for _ in range(_MOST_CHUNKS):
        if len(header := file.read(8)) < 8:
            return None
        name, length = struct.unpack("<4sI", header)
        if name == b"data":
            break
        body = file.read(min(length + length % 2, _LARGEST_CHUNK))
        layout = body if name == b"fmt " else layout
        long_length = int.from_bytes(body[8:16], "little") if name == b"ds64" else long_length
    if name != b"data" or len(layout) < 16:
        return None
    kind, channels, rate, _, align, bits = struct.unpack("<HHIIHH", layout[:16])
    encoding = _KINDS.get(
        int.from_bytes(layout[24:26], "little") if kind == _EXTENSIBLE else kind, ""
    )
    if encoding == "s" and bits == 24 and align == 4 * channels:
        encoding = "s24_32"
    elif len(encoding) == 1:
        encoding = "u8" if bits == 8 else f"{encoding}{bits}"
    return WavLayout(encoding, channels, rate, length if long_length is None else long_length)
