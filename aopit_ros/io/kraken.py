"""KrakenSDR's IQ frames, as heimdall_daq_fw writes them to files and sends them over TCP."""

import socket
import struct
import time
from collections.abc import Callable, Iterator
from typing import BinaryIO, NamedTuple
from urllib.parse import urlsplit

import numpy as np

from ..core import limits
from ..core.errors import AopitError
from ..stream.frames import Frame
from ..stream.problems import Problems

SCHEME = "kraken://"
SYNC = struct.pack("<I", 0x2BF7B95A)
HEADER_BYTES = 1024
_FIELDS = struct.Struct("<4xI20xI8xQ8xQI4xQ4xI8xIII128xII4xI")
# The makers' recorder leaves this many unused bytes after each frame.
_PADDING = 2**18
_DATA, _MOST_CHANNELS, _PORT = 0, 32, 5000
# A longer gap is a new recording or a clock that was set, and takes no time.
_LONGEST_GAP_S = 3600.0
_WAIT_S, _CONNECT_S, _RETRY_S, _SILENCE_S = 0.1, 1.0, 0.5, 15.0


class Header(NamedTuple):
    kind: int
    channels: int
    carrier_hz: int
    rate: int
    length: int
    end_ms: int
    number: int
    data_type: int
    bits: int
    overdriven: int
    aligned_in_time: int
    aligned_in_phase: int
    noise_source: int

    @property
    def size(self) -> int:
        return 8 * self.channels * self.length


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


def _gap(before: Header, after: Header) -> int:
    """Samples missing between two frames. Numbers are exact, but start again with the receiver."""
    if after.number == before.number + 1:
        return 0
    gap = (after.number - before.number - 1) * after.length
    timed = (after.end_ms - before.end_ms) * after.rate // 1000 - after.length
    if before.end_ms and after.end_ms and abs(timed - gap) > after.length:
        gap = timed
    return gap if 0 < gap <= _LONGEST_GAP_S * after.rate else 0


class Sieve:
    """Passes the frames that hold bearings, and keeps the time of the others."""

    def __init__(self, problems: Problems) -> None:
        self._problems, self.passed = problems, 0
        self._index = self._skipped = 0
        self._last: Header | None = None

    def frame(self, header: Header, payload: bytearray) -> Frame | None:
        if self._last and (gap := _gap(self._last, header)):
            self._skipped += gap
            self._problems.report(
                f"{gap / header.rate:.2f} s of the receiver's frames are missing. Tracks coast "
                "through the gap."
            )
        self._last = header
        aligned = header.aligned_in_time and header.aligned_in_phase
        if header.kind == _DATA and not (aligned or header.noise_source):
            self._problems.report(
                "The receiver's channels have lost their alignment. Frames are skipped until it "
                "is back."
            )
        if header.kind != _DATA or header.noise_source or not aligned or not header.size:
            self._skipped += header.length
            return None
        if loud := [
            str(channel) for channel in range(header.channels) if header.overdriven >> channel & 1
        ]:
            self._problems.report(
                f"The receiver is overdriven on channels {', '.join(loud)}. Lower its gain."
            )
        samples = np.frombuffer(payload, "<c8").reshape(header.channels, -1).T
        first, skipped = self._index, self._skipped
        self._index, self._skipped, self.passed = first + header.length, 0, self.passed + 1
        return Frame(
            samples,
            float(header.rate),
            float(header.carrier_hz),
            first_sample=first,
            skipped=skipped,
        )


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


class Receiver:
    """A live receiver. `read` never waits long, and connects again whenever it has to."""

    def __init__(self, address: str, problems: Problems) -> None:
        try:
            parts = urlsplit(address)
            self._peer = parts.hostname or "", parts.port or _PORT
            self._peer[0].encode("idna")
        except ValueError as error:
            raise AopitError(
                f"'{address}' is no address: {error}. Give {SCHEME}HOST:PORT."
            ) from error
        if not self._peer[0]:
            raise AopitError(f"'{address}' names no host. Give {SCHEME}HOST:PORT.")
        self._address, self._problems, self._sieve = address, problems, Sieve(problems)
        self._socket: socket.socket | None = None
        self.was_heard = False

    def read(self, stopped: Callable[[], bool]) -> Frame | None:
        """The next frame, or None if it held no bearings. A failure raises, and drops the line."""
        try:
            if self._socket is None:
                self._socket = socket.create_connection(self._peer, _CONNECT_S)
                self._socket.settimeout(_WAIT_S)
                self._socket.sendall(b"streaming")
            start = self._take(len(SYNC), stopped)
            rest = self._take(HEADER_BYTES - len(SYNC), stopped) if start == SYNC else b""
            header = parse_header(bytes(start + rest), f"A frame from {self._address}")
            payload = self._take(header.size, stopped)
            self._socket.sendall(b"IQDownload")
        except (OSError, AopitError) as error:
            self.close()
            if isinstance(error, AopitError):
                raise
            raise AopitError(
                f"No frames come from {self._address}: {error.strerror or error}. Check that it "
                "runs with "
                "out_data_iface_type = eth, and has no other client."
            ) from error
        self.was_heard = True
        return self._sieve.frame(header, payload)

    def frames(self, stopped: Callable[[], bool], patient: bool) -> Iterator[Frame]:
        """Unless `patient`, a receiver that has never answered is an error."""
        try:
            while not stopped():
                try:
                    if frame := self.read(stopped):
                        yield frame
                except AopitError as error:
                    if not (patient or self.was_heard):
                        raise
                    if not stopped():
                        self._problems.report(f"{error} Trying again.")
                        time.sleep(_RETRY_S)
        finally:
            self.close()

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None

    def _take(self, size: int, stopped: Callable[[], bool]) -> bytearray:
        assert self._socket
        data, filled, heard = bytearray(size), 0, time.monotonic()
        while filled < size:
            if stopped() or time.monotonic() - heard > _SILENCE_S:
                raise OSError("it is silent")
            try:
                count = self._socket.recv_into(memoryview(data)[filled:])
            except TimeoutError:
                continue
            if not count:
                raise OSError(
                    "it closed the connection" + " within a frame, which is cut off" * bool(filled)
                )
            filled, heard = filled + count, time.monotonic()
        return data
