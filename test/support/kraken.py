"""KrakenSDR's frames, and a mock of its sample server on loopback."""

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
    struct.pack_into("<I8xQQQI", header, 28, 5, CARRIER, 2_400_000, rate, length or len(samples))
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


class MockReceiver:
    """Serves the frames in a loop, one client at a time, and each no sooner than it would exist."""

    def __init__(self, frames, frame_s=0.0, port=0):
        self._listener = socket.create_server(("127.0.0.1", port))
        self.port = self._listener.getsockname()[1]
        self.address, self.sent, self.late_s = f"kraken://127.0.0.1:{self.port}", 0, 0.0
        self._frames, self._frame_s, self._stop = (
            itertools.cycle(frames),
            frame_s,
            threading.Event(),
        )
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def _serve(self):
        self._listener.settimeout(0.05)
        with self._listener:
            while not self._stop.is_set():
                with suppress(OSError), self._listener.accept()[0] as client:
                    self._talk(client)

    def _talk(self, client):
        client.settimeout(30)
        request, due = b"streaming", time.monotonic()
        while client.recv(16) == request and not self._stop.wait(due - time.monotonic()):
            data, self.late_s = next(self._frames), time.monotonic() - due
            client.sendall(data[:84] + struct.pack("<I", self.sent) + data[88:1024])
            client.sendall(memoryview(data)[1024:])
            request, due, self.sent = b"IQDownload", due + self._frame_s, self.sent + 1
