"""Records from a sound card through PortAudio."""

import math
from contextlib import suppress
from typing import Any

from ..arrays.geometry import preset_of
from ..config import Config
from ..core.errors import AopitError, import_extra
from ..core.numeric import Reals
from ..stream.frames import FrameDecoder

_USUAL_RATE = 16000.0
_BUFFER_S = 0.25


def _port_audio() -> Any:
    try:
        return import_extra("sounddevice", "capture")
    except AopitError as error:
        raise AopitError(f"{error} It also needs `apt install libportaudio2`.") from error


def describe_devices() -> list[str]:
    return [
        f"{index}: {device['name']} ({device['max_input_channels']} channels, "
        f"{device['default_samplerate']:g} Hz)"
        for index, device in enumerate(_port_audio().query_devices())
        if device["max_input_channels"]
    ]


class SoundCard:
    """Without a count it takes all channels; without a rate, 16 kHz if it can, else its own."""

    carrier_hz = 0.0

    def __init__(self, config: Config) -> None:
        name, frame_s, preset = (
            config.capture.device,
            config.capture.frame_s,
            preset_of(config.array),
        )
        rate = config.input.sample_rate or (preset.sample_rate if preset else 0.0)
        channels = FrameDecoder(config).channel_count
        audio = self._audio = _port_audio()
        device = int(name) if name.isdigit() else None if name == "default" else name
        try:
            about = audio.query_devices(device, "input")
            channels = channels or about["max_input_channels"]
            if not rate:
                rate = about["default_samplerate"]
                with suppress(audio.PortAudioError):
                    audio.check_input_settings(device, channels, samplerate=_USUAL_RATE)
                    rate = _USUAL_RATE
            self._stream = audio.InputStream(
                rate,
                device=device,
                channels=channels,
                dtype="float32",
                latency=_BUFFER_S,
                blocksize=max(round(rate * frame_s), 1),
            )
            self._stream.start()
        except (ValueError, audio.PortAudioError) as error:
            raise AopitError(
                f"Cannot record {channels or 'all'} channels from '{name}': {error}. "
                "Check capture.device, "
                "input.channel_count and input.sample_rate. Devices: "
                f"{'; '.join(describe_devices()) or 'none'}."
            ) from error
        self.rate = (
            float(self._stream.samplerate) if math.isfinite(self._stream.samplerate) else rate
        )

    def read(self) -> tuple[Reals, bool] | None:
        """The next frame, and whether samples were lost before it."""
        try:
            return self._stream.read(self._stream.blocksize)
        except self._audio.PortAudioError as error:
            raise AopitError(f"The sound card stopped: {error}. Was it unplugged?") from error

    def close(self) -> None:
        self._stream.close(ignore_errors=True)
