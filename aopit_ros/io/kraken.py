"""KrakenSDR's IQ frames, as heimdall_daq_fw writes them to files and sends them over TCP."""

import math
import struct
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

import numpy as np

from ..core import limits
from ..core.errors import AopitError
from ..stream.frames import Frame
from ..stream.problems import Problems

SYNC = struct.pack("<I", 0x2BF7B95A)
HEADER_BYTES = 1024
NO_BEARINGS = (
    "no frame that holds bearings: only dummy, calibration or unaligned ones. Check the receiver's "
    "own log for its calibration."
)
_FIELDS = struct.Struct("<4xI20xI8xQQQI4xQ4xI8xIIII124xII4xI")
# The makers' recorder leaves this many unused bytes after each frame.
_PADDING = 2**18
_DATA, _DUMMY, _CALIBRATION = 0, 1, 3
_MOST_CHANNELS = 32
# A dummy or calibration frame lasts this many samples of the converters, whatever it holds.
_CONVERTER_BLOCK = 2**18
# Set by hand: stamps stray by less than this, and a recalibration is over within this.
_JITTER_S = 0.1
_LONGEST_CALIBRATION_S = 8.0
# A longer gap is a new recording or a clock that was set, and takes no time.
_LONGEST_GAP_S = 3600.0


class Header(NamedTuple):
    kind: int
    channels: int
    carrier_hz: int
    converter_rate: int
    rate: int
    length: int
    end_ms: int
    number: int
    data_type: int
    bits: int
    overdriven: int
    # The first channel's, in tenths of a dB.
    gain: int
    aligned_in_time: int
    aligned_in_phase: int
    noise_source: int

    @property
    def size(self) -> int:
        return 8 * self.channels * self.length

    @property
    def duration_s(self) -> float:
        if self.kind in (_DUMMY, _CALIBRATION) and self.converter_rate:
            return _CONVERTER_BLOCK / self.converter_rate
        return self.length / self.rate if self.rate else 0.0


def parse_header(data: bytes, place: str) -> Header:
    if data[:4] != SYNC[: len(data)]:
        raise AopitError(
            f"{place} does not start with KrakenSDR's sync word, but with {data[:4].hex()}. It is "
            "damaged, or not from heimdall_daq_fw."
        )
    if len(data) < HEADER_BYTES:
        raise AopitError(f"{place} is cut off within its header.")
    header = Header(*_FIELDS.unpack_from(data))
    if header.channels > _MOST_CHANNELS or header.size > limits.MAX_KRAKEN_BYTES:
        raise AopitError(
            f"{place} claims {header.channels} channels of {header.length} samples. The limit is "
            f"{_MOST_CHANNELS} channels and {limits.MAX_KRAKEN_BYTES // 2**20} MiB: lower cpi_size."
        )
    if header.size and header.bits != 32:
        raise AopitError(
            f"{place} has samples of {header.bits} bits; only those of 32 can be read."
        )
    return header


class Sieve:
    """Passes the frames that hold bearings, and keeps the time of the others by their stamps."""

    def __init__(self, problems: Problems) -> None:
        self._problems = problems
        self.passed = 0
        # From the start of the first frame to the end of the newest, and of the newest passed.
        self.elapsed_s = 0.0
        self._passed_s = 0.0
        # The stamp of that start, in seconds, once a frame has had one.
        self._origin_s: float | None = None
        self._index = 0
        self._carrier_hz = 0
        self._last: Header | None = None

    def frame(self, header: Header, payload: bytearray) -> Frame | None:
        start_s = self._start_of(header)
        self.elapsed_s = start_s + header.duration_s
        self._last = header
        if not self._holds_bearings(header):
            if self.elapsed_s - self._passed_s > _LONGEST_CALIBRATION_S:
                self._problems.report(
                    f"For {self.elapsed_s - self._passed_s:.0f} s the receiver has sent "
                    + NO_BEARINGS
                )
            return None
        if loud := [str(n) for n in range(header.channels) if header.overdriven >> n & 1]:
            self._problems.report(
                f"The receiver is overdriven on channels {', '.join(loud)}. Lower its gain."
            )
        frame = Frame(
            np.frombuffer(payload, "<c8").reshape(header.channels, -1).T,
            float(header.rate),
            float(header.carrier_hz),
            first_sample=self._index,
            skipped=round((start_s - self._passed_s) * header.rate),
            retuned=self._carrier_hz not in (0, header.carrier_hz),
        )
        self.passed += 1
        self._passed_s = self.elapsed_s
        self._index += header.length
        self._carrier_hz = header.carrier_hz
        return frame

    def _start_of(self, header: Header) -> float:
        """By its stamp, or by counting frames where that is missing or the clock was set."""
        last = self._last
        missing = max(header.number - last.number - 1, 0) if last else 0
        gap_s = missing * header.duration_s
        if header.end_ms:
            stamp_s = header.end_ms / 1000 - header.duration_s
            late_s = (
                math.inf if self._origin_s is None else stamp_s - self._origin_s - self.elapsed_s
            )
            is_next = bool(last and last.kind == header.kind == _DATA and not missing)
            # Frames of data that follow each other join without a seam, however late a stamp is.
            slack_s = max(header.duration_s, _JITTER_S) if is_next else 0.0
            if -max(header.duration_s, _JITTER_S) <= late_s <= _LONGEST_GAP_S:
                gap_s = late_s if late_s > slack_s else 0.0
            else:
                gap_s = gap_s if gap_s <= _LONGEST_GAP_S else 0.0
                self._origin_s = stamp_s - self.elapsed_s - gap_s
        if gap_s > _LONGEST_GAP_S:
            return self.elapsed_s
        if gap_s > max(header.duration_s / 2, _JITTER_S):
            self._problems.report(
                f"{gap_s:.2f} s of the receiver's frames are missing. Tracks coast through the gap."
            )
        return self.elapsed_s + gap_s

    def _holds_bearings(self, header: Header) -> bool:
        if header.kind != _DATA or header.noise_source:
            return False
        if not (header.rate and header.channels):
            lacking = "channels" if header.rate else "sample rate"
            self._problems.report(f"A frame from the receiver states no {lacking}, and is skipped.")
            return False
        if not (header.aligned_in_time and header.aligned_in_phase):
            self._problems.report(
                "The receiver's channels have lost their alignment. Frames are skipped until it "
                "is back."
            )
            return False
        return header.length > 0


def read_frames(
    file: BinaryIO, name: str, sieve: Sieve, problems: Problems, start: bytes = b""
) -> Iterator[Frame]:
    """`start` has been read already. After a good frame, damage only ends the file."""
    number = 0
    try:
        while data := start + file.read(HEADER_BYTES - len(start)):
            start, number = b"", number + 1
            if number > 1 and data[:4] != SYNC:
                padding = file.read(_PADDING - len(data))
                following = file.read(HEADER_BYTES)
                if len(data + padding) == _PADDING and not following:
                    return
                data = following if following[:4] == SYNC else data
            header = parse_header(data, f"Frame {number} of {name}")
            payload = bytearray(file.read(header.size))
            if len(payload) < header.size:
                raise AopitError(
                    f"Frame {number} of {name} is cut off after {len(payload)} of its "
                    f"{header.size} bytes."
                )
            if frame := sieve.frame(header, payload):
                yield frame
    except AopitError as error:
        if not sieve.passed:
            raise
        problems.report(f"{error} The rest is left out.")
