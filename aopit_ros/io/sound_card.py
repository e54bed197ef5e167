"""Records from a sound card through PortAudio: by sounddevice, or by rosdep's PyAudio."""

import math
import queue
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from ..arrays.configured import preset_of
from ..config import Config
from ..core.errors import AopitError, import_extra
from ..core.numeric import Reals
from ..stream.frames import FrameDecoder

_USUAL_RATE = 16000.0
_BUFFER_S = 0.25
# A card that gives nothing for this long has stopped.
_SILENCE_S, _WAITS = 3.0, 3
# Of blocks that wait to be read. Later ones are lost.
_MOST_WAITING_S = 2.0
_STOPPED = "The sound card stopped. Was it unplugged?"


class _Device(NamedTuple):
    number: int
    name: str
    channels: int
    rate: float


class _SoundDevice:
    def __init__(self, module: Any) -> None:
        self._module = module
        self.errors = ValueError, module.PortAudioError

    def devices(self) -> list[_Device]:
        return [
            _Device(number, each["name"], each["max_input_channels"], each["default_samplerate"])
            for number, each in enumerate(self._module.query_devices())
        ]

    def default(self) -> int:
        return self._module.default.device[0]

    def check(self, number: int, channels: int, rate: float) -> None:
        self._module.check_input_settings(number, channels, samplerate=rate)

    def open(self, number: int, channels: int, rate: float, length: int, take: Any) -> Any:
        stream = self._module.RawInputStream(
            rate,
            length,
            number,
            channels,
            "float32",
            _BUFFER_S,
            callback=lambda data, _, __, status: take(bytes(data), status.input_overflow),
        )
        stream.start()
        return stream


class _PyAudio:
    errors = ValueError, OSError

    def __init__(self, module: Any) -> None:
        self._module = module
        self._audio = module.PyAudio()

    def devices(self) -> list[_Device]:
        found = map(self._audio.get_device_info_by_index, range(self._audio.get_device_count()))
        return [
            _Device(number, each["name"], each["maxInputChannels"], each["defaultSampleRate"])
            for number, each in enumerate(found)
        ]

    def default(self) -> int:
        return self._audio.get_default_input_device_info()["index"]

    def check(self, number: int, channels: int, rate: float) -> None:
        self._audio.is_format_supported(rate, number, channels, self._module.paFloat32)

    def open(self, number: int, channels: int, rate: float, length: int, take: Any) -> Any:
        def callback(data: bytes, _: int, __: object, status: int) -> tuple[None, int]:
            take(data, bool(status & self._module.paInputOverflow))
            return None, self._module.paContinue

        return self._audio.open(
            round(rate),
            channels,
            self._module.paFloat32,
            input=True,
            input_device_index=number,
            frames_per_buffer=length,
            stream_callback=callback,
        )


def _port_audio() -> _SoundDevice | _PyAudio:
    with suppress(ImportError, OSError):
        return _SoundDevice(import_module("sounddevice"))
    return _PyAudio(import_extra("pyaudio", "capture"))


def describe_devices() -> list[str]:
    return _described(_port_audio().devices())


def _described(devices: list[_Device]) -> list[str]:
    return [
        f"{device.number}: {device.name} ({device.channels} channels, {device.rate:g} Hz)"
        for device in devices
        if device.channels
    ]


def _device_named(name: str, audio: _SoundDevice | _PyAudio) -> _Device:
    """By its number, its whole name, or words of its name."""
    devices = [device for device in audio.devices() if device.channels]
    if name.isdigit() or name == "default":
        number = int(name) if name.isdigit() else audio.default()
        found = [device for device in devices if device.number == number]
    else:
        words = name.lower().split()
        found = [each for each in devices if each.name.lower().split() == words] or [
            each for each in devices if all(word in each.name.lower() for word in words)
        ]
    if len(found) != 1:
        raise ValueError("several devices match" if found else "no such device can record")
    return found[0]


class SoundCard:
    """Without a count it takes all channels; without a rate, 16 kHz if it can, else its own."""

    carrier_hz = 0.0

    def __init__(self, config: Config) -> None:
        # The bell rings once, when so many frames wait.
        self._bell: queue.SimpleQueue[None] = queue.SimpleQueue()
        self._wanted: float = math.inf
        preset = preset_of(config.array)
        self.rate = config.input.sample_rate or (preset.sample_rate if preset else 0.0)
        self._channels = FrameDecoder(config).channel_count
        self._audio = audio = _port_audio()
        frame_s = config.capture.frame_s
        self._blocks: deque[tuple[bytes, bool]] = deque()
        self._most = int(_MOST_WAITING_S / frame_s)
        self._has_lost = False
        with self._explained(config):
            device = _device_named(config.capture.device, audio)
            self._channels = self._channels or device.channels
            if self._channels > device.channels:
                raise ValueError(f"it has only {device.channels}")
            if not self.rate:
                self.rate = device.rate
                with suppress(*audio.errors):
                    audio.check(device.number, self._channels, _USUAL_RATE)
                    self.rate = _USUAL_RATE
            self.frame_length = length = max(round(self.rate * frame_s), 1)
            self._stream = audio.open(device.number, self._channels, self.rate, length, self._take)

    def read(self) -> tuple[Reals, bool]:
        """The next frame, and whether samples were lost before it."""
        self._await(1)
        data, overran = self._blocks.popleft()
        return np.frombuffer(data, np.float32).reshape(-1, self._channels), overran

    def read_all(self, least: int) -> list[tuple[Reals, bool]]:
        """As `read`, once so many samples have come. Frames that follow each other are joined."""
        self._await(min(math.ceil(least / self.frame_length), self._most // 2))
        runs: list[tuple[list[bytes], bool]] = []
        for _ in range(len(self._blocks)):
            data, overran = self._blocks.popleft()
            if overran or not runs:
                runs.append(([], overran))
            runs[-1][0].append(data)
        shape = -1, self._channels
        return [(np.frombuffer(b"".join(run), "f4").reshape(shape), lost) for run, lost in runs]

    def _await(self, frames: int) -> None:
        # After a stall of the whole process, one wait can end before PortAudio's thread has run.
        for _ in range(_WAITS):
            self._wanted = frames
            with suppress(queue.Empty):
                while len(self._blocks) < frames:
                    self._bell.get(timeout=_SILENCE_S / _WAITS)
                    self._wanted = frames
                self._wanted = math.inf
                return
        raise AopitError(_STOPPED)

    def close(self) -> None:
        with suppress(*self._audio.errors):
            self._stream.close()

    def _take(self, data: bytes, overran: bool) -> None:
        """Runs on PortAudio's thread, which must never wait."""
        blocks = self._blocks
        if has_room := len(blocks) < self._most:
            blocks.append((data, overran or self._has_lost))
        self._has_lost = not has_room
        if len(blocks) >= self._wanted:
            self._wanted = math.inf
            self._bell.put(None)

    @contextmanager
    def _explained(self, config: Config) -> Iterator[None]:
        try:
            yield
        except self._audio.errors as error:
            preset = preset_of(config.array)
            raise AopitError(
                f"Cannot record {self._channels or 'all'} channels from "
                f"'{config.capture.device}': {error}. {preset.firmware if preset else ''}"
                "Check capture.device, input.channel_count and input.sample_rate. Devices: "
                f"{'; '.join(_described(self._audio.devices())) or 'none'}."
            ) from error
