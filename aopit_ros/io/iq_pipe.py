"""Reads raw multichannel IQ from a pipe: whole, or decimated to a rate that DDS can carry."""

import math
import os
import select
import sys
from collections.abc import Callable, Iterator
from contextlib import closing

import numpy as np

from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Complexes, Numbers
from ..radio.decimator import Decimator
from ..stream.frames import Frame, FrameDecoder, rearranged
from ..stream.pcm import Encoding
from .kraken import SYNC
from .kraken_receiver import SCHEME

_MOST_BYTES_PER_S = 2e6
_WAIT_S = 0.1


class IqPipe:
    def __init__(self, config: Config, path: str) -> None:
        self._whole = config.input.sample_rate, config.array.carrier_hz
        settings, rate = config.capture, config.input.sample_rate
        self._encoding, self._channels = (
            Encoding(config.input.encoding or "cf32"),
            FrameDecoder(config).channel_count,
        )
        if not (rate and self._channels and config.array.carrier_hz and self._encoding.is_complex):
            raise AopitError(
                "A pipe needs input.sample_rate, array.carrier_hz, a channel count (a layout or "
                "input.channel_count), and a complex input.encoding such as the default, cf32."
            )
        if abs(settings.shift_hz) > rate / 2:
            raise AopitError(
                f"capture.shift_hz is an offset from the carrier, within ±{rate / 2:g} Hz."
            )
        factor = settings.decimation or math.ceil(rate * self._channels * 8 / _MOST_BYTES_PER_S)
        self.rate, self.carrier_hz = rate / factor, config.array.carrier_hz + settings.shift_hz
        self._block = max(round(self.rate * settings.frame_s), 1) * factor
        self._layout = config.input
        if config.input.layout == "planar":
            if not config.input.block_length:
                raise AopitError("A planar pipe needs input.block_length.")
            self._block = math.lcm(config.input.block_length, factor)
        self._decimator = Decimator(self._channels, factor, settings.shift_hz / rate)
        self._buffer = memoryview(bytearray(self._block * self._channels * self._encoding.bytes))
        self._filled = self._index = 0
        try:
            # Without O_NONBLOCK, opening a FIFO would wait for its writer, deaf to Ctrl-C.
            self._descriptor = (
                os.dup(sys.stdin.fileno())
                if path == "-"
                else os.open(path, os.O_RDONLY | os.O_NONBLOCK)
            )
        except OSError as error:
            raise AopitError(
                f"Cannot open the pipe {path}: {error.strerror}. Make it with mkfifo."
            ) from error

    def read(self) -> tuple[Numbers, bool] | None:
        """The next decimated frame, an empty one if none is ready yet, or None at the end."""
        samples = self._block_of_samples()
        return (
            None
            if samples is None
            else (self.decimated(samples) if len(samples) else samples, False)
        )

    def frames(self, stopped: Callable[[], bool]) -> Iterator[Frame]:
        """At the full rate, until the writer closes the pipe."""
        with closing(self):
            while not stopped() and (samples := self._block_of_samples()) is not None:
                if len(samples):
                    yield Frame(
                        samples.copy(), *self._whole, first_sample=self._index - len(samples)
                    )

    def decimated(self, samples: Numbers) -> Complexes:
        return self._decimator.process(samples)

    def _block_of_samples(self) -> Numbers | None:
        while self._filled < len(self._buffer):
            if not select.select([self._descriptor], [], [], _WAIT_S)[0]:
                return np.empty((0, self._channels), np.complex64)
            count = os.readv(self._descriptor, [self._buffer[self._filled :]])
            if not count:
                return None
            self._filled += count
            if not self._index and self._buffer[:4] == SYNC:
                raise AopitError(
                    "The pipe carries KrakenSDR frames, not raw IQ. Read the receiver itself, "
                    f"with receiver:={SCHEME}HOST:PORT."
                )
        self._filled, self._index = 0, self._index + self._block
        return rearranged(self._encoding.decode(self._buffer, self._channels), self._layout)

    def close(self) -> None:
        os.close(self._descriptor)
