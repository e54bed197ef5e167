"""A live KrakenSDR: its frames from the sample port, and its tuning through the control port."""

import socket
import struct
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from urllib.parse import urlsplit

from ..config.sections import ReceiverConfig
from ..core.errors import AopitError
from ..stream.frames import Frame
from ..stream.problems import Problems
from .kraken import HEADER_BYTES, NO_BEARINGS, SYNC, Header, Sieve, parse_header

SCHEME = "kraken://"
_PORT = 5000
_WAIT_S = 0.1
_CONNECT_S = 1.0
_RETRY_S = 0.5
_SILENCE_S = 15.0
# A timed run waits this much longer for a frame: the makers' take 0.44 s.
_GRACE_S = 2.0
# A request that has had no effect is made again after this many seconds of data.
_REPEAT_S = 10.0
_REQUEST_BYTES = 128
# The receiver keeps this many frames from when its last client left, and drops the later ones.
_STORED_FRAMES = 2
# Set by hand: a stamp that is this much later than its frame's length explains follows a gap.
_GAP_S = 1.0
# The tuners' gains, in tenths of a dB, and the one that the makers' client sets.
_GAINS = (
    0, 9, 14, 27, 37, 77, 87, 125, 144, 157, 166, 197, 207, 229, 254,
    280, 297, 328, 338, 364, 372, 386, 402, 421, 434, 439, 445, 480, 496,
)  # fmt: skip
_USUAL_GAIN = 157


def _peer_of(address: str) -> tuple[str, int]:
    try:
        parts = urlsplit(address)
        host, port = parts.hostname or "", parts.port or _PORT
        host.encode("idna")
    except ValueError as error:
        raise AopitError(f"'{address}' is no address: {error}. Give {SCHEME}HOST:PORT.") from error
    if not host:
        raise AopitError(f"'{address}' names no host. Give {SCHEME}HOST:PORT.")
    return host, port


class Tuner:
    """Asks for whatever the frames' headers show to differ from the parameters.

    So a receiver that restarts is tuned again. Each request costs half a second of frames.
    """

    def __init__(self, host: str, port: int, problems: Problems) -> None:
        self._host = host
        self._usual_port = port
        self._problems = problems
        self._step = 0
        self._dwelt_s = self._heard_s = 0.0
        self._asked: dict[bytes, tuple[bytes, float]] = {}
        self._thread: threading.Thread | None = None

    def follow(self, header: Header, settings: ReceiverConfig) -> None:
        """After each frame that holds bearings. The noise source has gains of its own."""
        if self._thread and self._thread.is_alive():
            return
        wanted = {b"FREQ": self._frequency(header, settings), b"GAIN": _gains(header, settings)}
        # Not by our clock: after a stall, the frames that waited are older than the request.
        self._heard_s += header.duration_s
        now, requests = self._heard_s, []
        for command, value in wanted.items():
            before, asked_s = self._asked.pop(command, (b"", 0.0))
            if value and (value != before or now - asked_s > _REPEAT_S):
                if value == before:
                    self._refused(command, header)
                requests.append(command + value)
                asked_s = now
            if value:
                self._asked[command] = value, asked_s
        if requests:
            # The receiver answers only between frames, which must be read meanwhile.
            port = settings.control_port or self._usual_port
            self._thread = threading.Thread(target=self._send, args=(port, requests), daemon=True)
            self._thread.start()

    def _refused(self, command: bytes, header: Header) -> None:
        """The receiver confirms a request even if its tuners then fail."""
        if command == b"FREQ":
            self._problems.report(
                f"The receiver stays at {header.carrier_hz / 1e6:g} MHz, and has not taken the "
                "frequency that it was given. Check receiver.frequencies_hz."
            )
            # One bad frequency must not stop a scan.
            self._step += 1
        else:
            self._problems.report(
                f"The receiver's gain stays at {header.gain / 10:g} dB. Check its own log."
            )

    def _frequency(self, header: Header, settings: ReceiverConfig) -> bytes:
        if not (frequencies := [round(hertz) for hertz in settings.frequencies_hz]):
            return b""
        if frequencies[self._step % len(frequencies)] == header.carrier_hz:
            self._dwelt_s += header.length / header.rate
        if self._dwelt_s >= settings.dwell_s:
            self._step += 1
            self._dwelt_s = 0.0
        hertz = frequencies[self._step % len(frequencies)]
        return b"" if hertz == header.carrier_hz else struct.pack("<Q", hertz)

    def _send(self, port: int, requests: list[bytes]) -> None:
        try:
            with (
                socket.create_connection((self._host, port), _CONNECT_S) as line,
                line.makefile("rb") as replies,
            ):
                line.settimeout(_SILENCE_S)
                for request in (b"INIT", *requests):
                    line.sendall(request.ljust(_REQUEST_BYTES, b"\0"))
                    if not replies.read(_REQUEST_BYTES).startswith(b"FNSD"):
                        raise OSError("it did not confirm a request")
                line.sendall(b"EXIT".ljust(_REQUEST_BYTES, b"\0"))
        except (OSError, OverflowError) as error:
            names = " and ".join({b"F": "frequency", b"G": "gain"}[each[:1]] for each in requests)
            self._problems.report(
                f"The receiver's {names} cannot be set through port {port}: "
                f"{getattr(error, 'strerror', None) or error}. Check receiver.control_port, and "
                "that it has no other client."
            )


def _gains(header: Header, settings: ReceiverConfig) -> bytes:
    if settings.gain_db >= 0:
        gain = min(_GAINS, key=lambda tenths: abs(tenths - 10 * settings.gain_db))
    else:
        gain = header.gain or _USUAL_GAIN
    channels = min(header.channels, _REQUEST_BYTES // 4 - 1)
    return b"" if gain == header.gain else struct.pack("<I", gain) * channels


class Receiver:
    """Connects again whenever it has to. `settings` gives the live parameters."""

    def __init__(
        self,
        address: str,
        problems: Problems,
        settings: Callable[[], ReceiverConfig] = ReceiverConfig,
    ) -> None:
        host, port = self._peer = _peer_of(address)
        self._address = address
        self._problems = problems
        self._settings = settings
        self._sieve = Sieve(problems)
        self._tuner = Tuner(host, port + 1, problems)
        self._socket: socket.socket | None = None
        self._was_heard = False
        self._waiting: list[tuple[Header, bytearray]] = []

    def frames(
        self, stopped: Callable[[], bool], patient: bool, duration_s: float = float("inf")
    ) -> Iterator[Frame]:
        """Unless `patient`, a receiver that has never answered is an error.

        `duration_s` counts the frames without bearings too, and the time in which none comes.
        """
        heard_s = time.monotonic()

        def is_overdue() -> bool:
            return self._sieve.elapsed_s + time.monotonic() - heard_s > duration_s + _GRACE_S

        with closing(self):
            while not stopped() and self._sieve.elapsed_s < duration_s:
                try:
                    if frame := self._read(lambda: stopped() or is_overdue()):
                        yield frame
                    heard_s = time.monotonic()
                except AopitError as error:
                    if not (patient or self._was_heard):
                        raise
                    if stopped():
                        return
                    self._problems.report(f"{error} Trying again.")
                    if is_overdue():
                        break
                    time.sleep(_RETRY_S)
        if not (self._sieve.passed or stopped()):
            raise AopitError(f"{self._address} sent {NO_BEARINGS}")

    def close(self) -> None:
        """Takes the frame that was asked for: sending it to a closed line kills the server."""
        if self._socket:
            deadline = time.monotonic() + _GRACE_S
            with self._socket as line, suppress(OSError):
                line.shutdown(socket.SHUT_WR)
                line.settimeout(_GRACE_S)
                while line.recv(2**20) and time.monotonic() < deadline:
                    pass
        self._socket = None

    def _read(self, stopped: Callable[[], bool]) -> Frame | None:
        """The next frame, or None if it held no bearings."""
        if not self._was_heard:
            self._waiting = self._first_frames(stopped)
            self._was_heard = True
        header, payload = self._waiting.pop(0) if self._waiting else self._fetch(stopped)
        if frame := self._sieve.frame(header, payload):
            self._tuner.follow(header, self._settings())
        return frame

    def _first_frames(self, stopped: Callable[[], bool]) -> list[tuple[Header, bytearray]]:
        """Without those that the receiver had stored, whose age would count as time of the run."""
        found = [self._fetch(stopped)]
        try:
            for _ in range(_STORED_FRAMES):
                last, (header, payload) = found[-1][0], self._fetch(stopped)
                if (header.end_ms - last.end_ms) / 1000 > header.duration_s + _GAP_S:
                    found.clear()
                found.append((header, payload))
        except AopitError as error:
            if not stopped():
                self._problems.report(f"{error} Trying again.")
        return found

    def _fetch(self, stopped: Callable[[], bool]) -> tuple[Header, bytearray]:
        """A failure raises, and drops the line."""
        try:
            if self._socket is None:
                self._socket = socket.create_connection(self._peer, _CONNECT_S)
                self._socket.settimeout(_WAIT_S)
                self._socket.sendall(b"streaming")
            start = self._take(len(SYNC), stopped)
            rest = self._take(HEADER_BYTES - len(SYNC), stopped) if start == SYNC else b""
            header = parse_header(bytes(start + rest), f"A frame from {self._address}")
            payload = self._take(header.size, stopped)
            # If the line has just broken, the next read says so, and this frame is still good.
            with suppress(OSError):
                self._socket.sendall(b"IQDownload")
        except AopitError:
            self.close()
            raise
        except OSError as error:
            self.close()
            raise AopitError(
                f"No frames come from {self._address}: {error.strerror or error}. Check that it "
                "runs with out_data_iface_type = eth, and has no other client."
            ) from error
        return header, payload

    def _take(self, size: int, stopped: Callable[[], bool]) -> bytearray:
        assert self._socket
        data, filled, heard_s = bytearray(size), 0, time.monotonic()
        while filled < size:
            if stopped() or time.monotonic() - heard_s > _SILENCE_S:
                raise OSError("it is silent")
            try:
                count = self._socket.recv_into(memoryview(data)[filled:])
            except TimeoutError:
                continue
            if not count:
                within = " within a frame, which is cut off" if filled else ""
                raise OSError(f"it closed the connection{within}")
            filled += count
            heard_s = time.monotonic()
        return data
