"""KrakenSDR's frames, and a mock of its two servers on loopback."""

import itertools
import socket
import struct
import threading
import time
from contextlib import suppress

import numpy as np

from .scenes import ANTENNA_CIRCLE, gaussian, snapshots

CARRIER = round(ANTENNA_CIRCLE["array.carrier_hz"])
ARRAY = {"array.preset": "krakensdr", "array.radius": 0.35}
FLAGS = ("--set", "array.preset=krakensdr", "--set", "array.radius=0.35")
DATA, DUMMY, CALIBRATION = 0, 1, 3
RATE = 240_000


def frame(samples, number=0, kind=DATA, rate=RATE, aligned=1, overdrive=0, length=None, end_ms=0):
    header = bytearray(1024)
    struct.pack_into("<II", header, 0, 0x2BF7B95A, kind)
    struct.pack_into("<I", header, 28, samples.shape[1])
    struct.pack_into("<QQQI", header, 40, CARRIER, 2_400_000, rate, length or len(samples))
    struct.pack_into("<Q", header, 72, end_ms)
    struct.pack_into("<I8xIII", header, 84, number, 3, 32, overdrive)
    struct.pack_into("<IIII", header, 236, aligned, aligned, 6, kind == CALIBRATION)
    return bytes(header) + samples.T.astype("<c8").tobytes()


def carrier(azimuth_deg, count=2**16, seed=0):
    """A narrow transmitter an eighth of the rate up, whose blocks join without a step."""
    tone = np.exp(2j * np.pi * np.arange(count) / 8)[:, None]
    return snapshots(ANTENNA_CIRCLE, [azimuth_deg], count, 0, seed, amplitudes=tone)


def noise_source(count=2**16):
    return 10 * np.tile(gaussian(np.random.default_rng(1), count, 1), 5)


def recalibration():
    """As the receiver does it every five minutes: 2.2 s."""
    dummies = [frame(np.zeros((0, 5)), kind=DUMMY)] * 5
    return [*dummies, *[frame(noise_source(), kind=CALIBRATION)] * 10, *dummies]


def duration_s(data):
    """Whatever a dummy or calibration frame holds, it lasts one block of the converters."""
    kind, converter_rate, rate, length = struct.unpack_from("<4xI40xQQI", data)
    return 2**18 / converter_rate if kind in (DUMMY, CALIBRATION) else length / (rate or RATE)


def _neighbouring_listeners(port):
    while True:
        samples = socket.create_server(("127.0.0.1", port))
        try:
            return samples, socket.create_server(("127.0.0.1", samples.getsockname()[1] + 1))
        except OSError:
            samples.close()
            if port:
                raise


class MockReceiver:
    """Serves the frames in a loop, one client at a time, and each no sooner than it would exist.

    As the makers' does, it stamps and counts frames of every kind, starts at 0 dB, and follows
    each control request with five dummy frames. Its first two frames are `idle_s` older than the
    rest. It is `killed`, as by SIGPIPE, if it sends to a client that has closed.
    """

    def __init__(self, frames, frame_s=0.0, port=0, idle_s=0.0):
        listeners = _neighbouring_listeners(port)
        self.port = listeners[0].getsockname()[1]
        self.address = f"kraken://127.0.0.1:{self.port}"
        self.sent, self.late_s, self._idle_s = 0, 0.0, idle_s
        self.killed, self.unreachable_hz = False, ()
        self.carrier_hz, self.gains, self.requests = CARRIER, [0] * 5, []
        self._frames, self._frame_s = itertools.cycle(frames), frame_s
        self._end_s, self._dummies = time.time(), []
        self._stop, self._clients = threading.Event(), []
        self._threads = [
            threading.Thread(target=self._serve, args=pair, daemon=True)
            for pair in zip(listeners, (self._stream, self._obey), strict=True)
        ]
        for thread in self._threads:
            thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        for client in self._clients:
            with suppress(OSError):
                client.shutdown(socket.SHUT_RD)
        for thread in self._threads:
            thread.join()

    def _serve(self, listener, talk):
        listener.settimeout(0.05)
        with listener:
            while not self._stop.is_set():
                with suppress(OSError), listener.accept()[0] as client:
                    self._clients.append(client)
                    client.settimeout(30)
                    talk(client)

    def _stream(self, client):
        request, due = b"streaming", time.monotonic()
        while client.recv(16) == request and not self._stop.wait(due - time.monotonic()):
            data = self._dummies.pop() if self._dummies else next(self._frames)
            self.late_s = time.monotonic() - due
            self._end_s += duration_s(data) + self._idle_s * (self.sent == 2)
            header = bytearray(data[:1024])
            struct.pack_into("<Q", header, 40, self.carrier_hz)
            struct.pack_into("<Q4xI", header, 72, round(1000 * self._end_s), self.sent)
            struct.pack_into("<5I", header, 108, *self.gains)
            client.sendall(header)
            try:
                client.sendall(memoryview(data)[1024:])
            except BrokenPipeError:
                self.killed = True
                raise
            request, due, self.sent = b"IQDownload", due + self._frame_s, self.sent + 1

    def _obey(self, client):
        while len(request := client.recv(128, socket.MSG_WAITALL)) == 128:
            self.requests.append(command := request[:4])
            if command == b"EXIT":
                return
            if command in (b"FREQ", b"GAIN"):
                self._dummies += [frame(np.zeros((0, 5)), kind=DUMMY)] * 5
            if command == b"FREQ":
                (hertz,) = struct.unpack_from("<Q", request, 4)
                self.carrier_hz = self.carrier_hz if hertz in self.unreachable_hz else hertz
            elif command == b"GAIN":
                self.gains = list(struct.unpack_from("<5I", request, 4))
            client.sendall(b"FNSD".ljust(128, b"\0"))
