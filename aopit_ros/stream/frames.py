"""Turns each driver's message into samples. Types are told apart by their fields alone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from ..arrays.configured import geometry_of, preset_of
from ..config import Config
from ..config.sections import InputConfig
from ..core import limits
from ..core.errors import AopitError
from ..core.numeric import Numbers
from .pcm import Encoding

_NUMBERS = (
    "Float32",
    "Float64",
    "Int8",
    "Int16",
    "Int32",
    "Int64",
    "UInt8",
    "UInt16",
    "UInt32",
    "UInt64",
)
DEFAULT_FRAME_ID = "array"
ARRAY_FRAME = "aopit_ros/msg/ArrayFrame"
INPUT_TYPES = (
    ARRAY_FRAME,
    "audio_common_msgs/msg/AudioData",
    "audio_common_msgs/msg/AudioDataStamped",
    "audio_common_msgs/msg/Audio",
    "audio_common_msgs/msg/AudioStamped",
    "audio_utils_msgs/msg/AudioFrame",
    "audio_utils/msg/AudioFrame",
    *(f"std_msgs/msg/{kind}MultiArray" for kind in _NUMBERS),
)
INFO_TYPE = "audio_common_msgs/msg/AudioInfo"
# The types whose format comes on a topic of its own.
NEEDS_INFO = "audio_common_msgs/msg/AudioData", "audio_common_msgs/msg/AudioDataStamped"
_PORTAUDIO_FORMATS = {
    1: ("float32_data", "f32"),
    2: ("int32_data", "s32"),
    8: ("int16_data", "s16"),
    16: ("int8_data", "s8"),
    32: ("uint8_data", "u8"),
}

_encoding_named = lru_cache(maxsize=8)(Encoding)


class FormatUnknown(AopitError):
    """The frame can be decoded once the driver has said what its format is."""


@dataclass(frozen=True)
class Frame:
    """(samples, channels), and whatever the sender states about them. Zero means not stated."""

    samples: Numbers
    sample_rate: float = 0.0
    carrier_hz: float = 0.0
    stamp_ns: int = 0
    first_sample: int | None = None
    frame_id: str = ""
    # Samples just before it that held no signal, and were left out on purpose.
    skipped: int = 0
    # The receiver was tuned to another carrier just before it.
    retuned: bool = False


def stamp_of(message: Any) -> int:
    header = getattr(message, "header", None)
    return int(header.stamp.sec) * 10**9 + int(header.stamp.nanosec) if header else 0


def _frame_id_of(message: Any) -> str:
    return message.header.frame_id if hasattr(message, "header") else ""


def frame_of(message: Any) -> Frame:
    """From an ArrayFrame."""
    return Frame(
        decode_samples(message.encoding, message.data, message.channels),
        message.sample_rate,
        message.center_frequency,
        stamp_of(message),
        message.first_sample,
        _frame_id_of(message),
    )


def info_topic_beside(topic: str) -> str:
    return f"{topic.rpartition('/')[0]}/audio_info"


def rearranged(samples: Numbers, settings: InputConfig) -> Numbers:
    """`samples`, (samples, channels), were decoded as if interleaved, and with I first."""
    if settings.layout == "planar" and len(samples):
        length, channels = settings.block_length or len(samples), samples.shape[1]
        if len(samples) % length:
            raise AopitError(
                f"A frame of {len(samples)} samples is no whole number of blocks of "
                f"input.block_length, {length}."
            )
        samples = samples.reshape(-1, channels, length).swapaxes(1, 2).reshape(-1, channels)
    return 1j * samples.conj() if settings.swap_iq and samples.dtype.kind == "c" else samples


def rearranged_frames(frames: Iterator[Frame], settings: InputConfig) -> Iterator[Frame]:
    """For a file or a pipe, whose frames begin anywhere. A partial last block is left out."""
    if settings.layout != "planar":
        yield from (replace(each, samples=rearranged(each.samples, settings)) for each in frames)
        return
    if not settings.block_length:
        raise AopitError(
            "Only a raw file can be planar as a whole. Set input.block_length to the samples "
            "that each channel has in a row."
        )
    waiting: list[Numbers] = []
    position = 0
    for frame in frames:
        waiting.append(frame.samples)
        if whole := sum(map(len, waiting)) // settings.block_length * settings.block_length:
            samples = np.concatenate(waiting)
            waiting = [samples[whole:]]
            ready = rearranged(samples[:whole], settings)
            yield replace(frame, samples=ready, first_sample=position)
            position += whole


class FrameDecoder:
    def __init__(self, config: Config) -> None:
        self._settings, self._info = config.input, None
        geometry, preset = geometry_of(config.array), preset_of(config.array)
        sensors = (
            geometry.count + len(config.array.loopback_channels)
            if geometry and not config.array.channels
            else 0
        )
        # Of input that does not state it; 0 if the parameters do not either.
        self.channel_count = config.input.channel_count or (
            preset.stream_channels if preset else sensors
        )
        self._has_geometry = geometry is not None

    def take_info(self, info: Any) -> None:
        if hasattr(info, "sample_format"):
            self._info = info

    def decode(self, message: Any) -> Frame:
        if hasattr(message, "first_sample"):
            return frame_of(message)
        if hasattr(message, "sampling_frequency"):
            samples, rate = (
                decode_samples(message.format, message.data, message.channel_count),
                message.sampling_frequency,
            )
            if len(samples) != message.frame_sample_count:
                raise AopitError(
                    f"A frame holds {len(samples)} samples, "
                    f"but its header says {message.frame_sample_count}."
                )
        elif hasattr(message, "layout"):
            samples, rate = self._multi_array(message), 0
        elif hasattr(audio := getattr(message, "audio", message), "audio_data"):
            samples, rate = _port_audio(audio), audio.info.rate
        elif hasattr(audio, "data"):
            samples, rate = self._raw_audio(audio.data)
        else:
            raise AopitError(
                "This AudioData states no format. Use the driver's AudioStamped topic."
            )
        samples = rearranged(samples, self._settings)
        return Frame(samples, float(rate), 0.0, stamp_of(message), None, _frame_id_of(message))

    def _raw_audio(self, data: Any) -> tuple[Numbers, float]:
        info, settings = self._info, self._settings
        if info is not None:
            if info.coding_format.lower() not in ("wave", "wav", "raw", "pcm", ""):
                raise AopitError(
                    f"The driver sends {info.coding_format[:20].upper()}, "
                    "which loses the phase between channels. "
                    "Start it with format:=wave, and channels:= the array's channel count."
                )
            return decode_samples(info.sample_format, data, info.channels), info.sample_rate
        if not (settings.encoding and self.channel_count):
            raise FormatUnknown(
                "The audio's format is unknown: no AudioInfo has come. Check input.info_topic, "
                "or set "
                "input.encoding, input.channel_count and input.sample_rate. "
                "The driver needs format:=wave, not MP3."
            )
        return decode_samples(settings.encoding, data, self.channel_count), 0

    def _multi_array(self, message: Any) -> Numbers:
        values = np.asarray(message.data)[message.layout.data_offset :]
        _check_size(values)
        encoding, dims = self._settings.encoding, message.layout.dim
        if values.dtype == np.uint8 and encoding:
            values = decode_samples(encoding, values, 1)[:, 0]
            return _decode_shape(values, [], self.channel_count)
        if values.dtype.kind != "f":
            name = f"{values.dtype.kind}{8 * values.itemsize}"
            values = (
                values.astype(float)
                if values.itemsize == 8
                else decode_samples(name, values, 1)[:, 0]
            )
        sizes = [int(dim.size) for dim in dims]
        if (
            len(sizes) > 3
            or (len(sizes) == 3 and sizes[2] != 2)
            or (len(sizes) > 1 and np.prod(sizes, dtype=float) != len(values))
        ):
            raise AopitError(
                f"A multi-array of {len(values)} values has the layout {sizes[:4]}. "
                "Give (samples, channels), and 2 more for I and Q."
            )
        if len(sizes) == 3 or (len(sizes) < 2 and encoding and Encoding(encoding).is_complex):
            values = decode_samples(f"cf{8 * values.itemsize}", values, 1)[:, 0]
        planar = len(dims) > 1 and any(
            word in dims[0].label.lower() for word in ("chan", "sensor", "mic", "antenna")
        )
        if planar and self._settings.layout == "planar":
            return values.reshape(-1, sizes[0])
        if planar:
            return _decode_shape(values, sizes, 0).T
        return _decode_shape(
            values, sizes, self.channel_count or (0 if self._has_geometry else len(values))
        )


def _decode_shape(values: Numbers, sizes: list[int], channels: int) -> Numbers:
    channels = sizes[1] if len(sizes) > 1 else channels
    if not len(values):
        return np.empty((0, 1), values.dtype)
    if not channels or len(values) % channels:
        raise AopitError(
            f"A multi-array of {len(values)} values does not split into channels. "
            "Give its layout, or set input.channel_count."
        )
    return values.reshape(-1, channels)


def _check_size(data: Any) -> None:
    if memoryview(data).nbytes > limits.MAX_FRAME_BYTES:
        raise AopitError(
            f"A frame is larger than the limit of {limits.MAX_FRAME_BYTES} bytes. "
            "Send shorter ones."
        )


def decode_samples(encoding: str, data: Any, channels: int) -> Numbers:
    _check_size(data)
    return _encoding_named(encoding).decode(data, int(channels))


def _port_audio(audio: Any) -> Numbers:
    if audio.info.format not in _PORTAUDIO_FORMATS:
        raise AopitError(
            f"Unknown PortAudio sample format {audio.info.format}. Set the driver's format to 1, "
            "2, 8, 16 or 32."
        )
    field, encoding = _PORTAUDIO_FORMATS[audio.info.format]
    return decode_samples(encoding, getattr(audio.audio_data, field), audio.info.channels)
