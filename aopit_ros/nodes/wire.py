"""The tracker's two busiest messages, read and written straight as little-endian CDR.

Going through rclpy's classes costs a fifth of the node's latency. The layouts never change, since
recorded bags depend on them.
"""

import struct
from collections.abc import Sequence

from rclpy.serialization import deserialize_message

from ..doa.bearing import Bearing
from ..errors import AopitError
from ..stream.frames import ARRAY_FRAME, Frame, decode_samples, frame_of
from ..stream.messages import ambiguity_of, split_stamp
from .base import message_class

# Fields are aligned to their size, counting from the end of this prefix.
_PREFIX = b"\0\1\0\0"
_START = len(_PREFIX)


def read_array_frame(raw: bytes) -> Frame:
    if raw[:2] != _PREFIX[:2]:
        return frame_of(deserialize_message(raw, message_class(ARRAY_FRAME)))
    try:
        seconds, nanoseconds = struct.unpack_from("<iI", raw, _START)
        name, end = _read_bytes(raw, _START + 8)
        end += (_START - end) % 8
        first, channels, rate, carrier = struct.unpack_from("<QI4xdd", raw, end)
        encoding, end = _read_bytes(raw, end + 32)
        data, _ = _read_bytes(raw, end)
    except struct.error as error:
        raise AopitError("An ArrayFrame is cut short.") from error
    samples = decode_samples(_text(encoding), data, channels)
    return Frame(samples, rate, carrier, seconds * 10**9 + nanoseconds, first, _text(name))


def write_doa_array(stamp_ns: int, frame_id: str, bearings: Sequence[Bearing]) -> bytes:
    body = bytearray(struct.pack("<iI", *split_stamp(stamp_ns)))
    _write_text(body, frame_id)
    body += struct.pack("<I", len(bearings))
    for b in bearings:
        body += struct.pack("<I", b.id)
        body += bytes(-len(body) % 8)
        body += struct.pack("<9d", b.azimuth, b.elevation, *b.direction, *b.covariance)
        body += struct.pack("<5d", b.azimuth_rate, b.elevation_rate, b.power, *b.band_hz)
        _write_text(body, b.beacon)
        body += struct.pack("<fB", b.confidence, ambiguity_of(b))
        body += bytes(-len(body) % 8) + struct.pack("<3d", *b.line_axis)
    return _PREFIX + body


def _read_bytes(raw: bytes, start: int) -> tuple[memoryview, int]:
    """A sequence or string, and where it ends."""
    start += -start % 4 + 4
    end = start + struct.unpack_from("<I", raw, start - 4)[0]
    if end > len(raw):
        raise struct.error
    return memoryview(raw)[start:end], end


def _text(terminated: memoryview) -> str:
    return str(terminated[:-1], "utf-8", "replace")


def _write_text(body: bytearray, text: str) -> None:
    data = text.encode() + b"\0"
    body += struct.pack("<I", len(data)) + data + bytes(-len(data) % 4)
