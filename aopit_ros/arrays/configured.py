"""The array that the parameters describe: its geometry, input channels, rate and mount."""

import numpy as np

from ..config import Config
from ..config.model import ParameterError
from ..config.sections import ArrayConfig
from ..core import limits
from ..core.errors import AopitError, suggest
from ..core.numeric import Reals
from ..core.poses import Pose, rotation_from_rpy
from .geometry import Geometry
from .measured_geometry import with_response
from .presets import PRESETS, Preset

NO_LAYOUT = (
    "The array's layout is unknown. Give --config a file with array.preset, array.positions, "
    "array.shape or array.response."
)
# Bare vectors need no true rate; this one paces their estimates.
_NOMINAL_RATE = 100.0


def preset_of(array: ArrayConfig) -> Preset | None:
    name = array.preset.lower().replace("-", "_")
    if name and name not in PRESETS:
        text = f"Unknown array.preset '{array.preset}'. {suggest(name, PRESETS)}"
        raise ParameterError(text, "array.preset")
    return PRESETS.get(name)


def geometry_of(array: ArrayConfig) -> Geometry | None:
    """The configured array, checked, or None if the parameters give no layout."""
    stated = _stated_geometry(array)
    if not array.response:
        return stated
    return with_response(array, stated)


def _stated_geometry(array: ArrayConfig) -> Geometry | None:
    positions = _positions(array)
    if positions is None:
        return None
    name = "array.positions" if array.positions else "array.shape"
    if not 2 <= len(positions) <= limits.MAX_ARRAY_SENSORS:
        text = f"An array has 2 to {limits.MAX_ARRAY_SENSORS} sensors, not {len(positions)}."
        raise ParameterError(text, name)
    if array.channels and len(array.channels) != len(positions):
        text = f"array.channels lists {len(array.channels)} channels for {len(positions)} sensors."
        raise ParameterError(text, "array.channels")
    together = np.triu(np.linalg.norm(positions[:, None] - positions, axis=2) < 1e-6, 1)
    if together.any():
        first, second = np.argwhere(together)[0]
        text = f"Sensors {first} and {second} are in the same place. Check {name}."
        raise ParameterError(text, name)
    return Geometry(positions)


def _positions(array: ArrayConfig) -> Reals | None:
    def needs(*names: str) -> None:
        for name in names:
            if not getattr(array, name):
                key = "array.preset" if array.preset else "array.shape"
                raise ParameterError(
                    f"{key} '{array.preset or array.shape}' needs array.{name}.", key
                )

    if preset := preset_of(array):
        if preset.millimetres is None:
            needs("radius")
        return np.array(preset.positions(array.radius))
    if array.shape == "circle":
        needs("count", "radius")
        angles = 2 * np.pi * np.arange(array.count) / array.count
        return array.radius * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)
    if array.shape:
        needs("spacing", *(("count",) if array.shape == "line" else ("rows", "columns")))
        shape = (array.count, 1) if array.shape == "line" else (array.rows, array.columns)
        cells = np.array([(column, row, 0) for row, column in np.ndindex(*shape)])
        return array.spacing * (cells - cells.mean(axis=0))
    sized = array.count or array.spacing or array.radius or array.rows or array.columns
    if sized and not array.positions:
        raise AopitError("Set array.shape to line, circle or grid: its dimensions are given.")
    return np.reshape(array.positions, (-1, 3)) if array.positions else None


def channels_of(array: ArrayConfig, geometry: Geometry | None, available: int) -> list[int]:
    """The input channel of each sensor, for input with `available` channels."""
    preset = preset_of(array)
    count = geometry.count if geometry else available
    loopbacks = array.loopback_channels
    if loopbacks and max(loopbacks) >= available:
        raise AopitError(
            f"array.loopback_channels names channel {max(loopbacks)}, but the input has only "
            f"channels 0 to {available - 1}."
        )
    if loopbacks and not array.channels and available == count + len(set(loopbacks)):
        return [channel for channel in range(available) if channel not in loopbacks]
    channels = list(array.channels or range(count))
    if preset and not array.channels and available != count:
        channels = [preset.first_channel + channel for channel in channels]
    if available == 1 and max(channels) > 0:
        raise AopitError(
            "The input is mono, and a direction needs every sensor's own channel. Set the driver's "
            f"channel count (channels:={preset.stream_channels if preset else max(channels) + 1}); "
            "a ReSpeaker USB also needs its 6-channel firmware."
        )
    if max(channels) >= available:
        raise AopitError(
            f"The array needs channel {max(channels)}, but the input has only channels 0 to "
            f"{available - 1}. {preset.firmware if preset else ''}"
            "Check array.channels, which counts from 0, and the layout."
        )
    if not array.channels and available not in (count, preset.stream_channels if preset else 0):
        owner = array.response or "the array"
        raise AopitError(
            f"The input has {available} channels and {owner} {count} sensors. "
            "List the sensors' channels in array.channels."
        )
    if both := set(channels) & set(loopbacks):
        raise AopitError(
            f"Channel {min(both)} is a sensor, and so cannot be in array.loopback_channels."
        )
    return channels


def spare_channels(array: ArrayConfig, channels: list[int], available: int) -> list[int]:
    """Those that are no sensor's, and are usually idle. A preset's first ones carry its own mix."""
    preset = preset_of(array)
    first = preset.first_channel if preset and not array.channels else 0
    return [channel for channel in range(first, available) if channel not in channels]


def mount_of(array: ArrayConfig) -> Pose:
    """The array's pose on the robot, as far as the parameters give it."""
    angles = np.radians(array.mount_rpy_deg or (0, 0, 0))
    return Pose(np.array(array.mount_position or (0.0, 0.0, 0.0)), rotation_from_rpy(*angles))


def sample_rate_of(config: Config) -> float:
    """The rate of input that does not state its own, or 0 if the parameters do not say."""
    preset = preset_of(config.array)
    layout = config.array.positions or config.array.shape or config.array.response
    return config.input.sample_rate or (
        preset.sample_rate if preset else 0.0 if layout else _NOMINAL_RATE
    )
