"""Where the sensors are, and which input channels they are."""

from functools import cached_property

import numpy as np

from ..config.model import ParameterError
from ..config.sections import ArrayConfig
from ..core import limits
from ..core.errors import AopitError, suggest
from ..core.numeric import Integers, Reals
from ..core.poses import Pose, rotation_from_rpy
from .measurement import Measurement
from .presets import PRESETS, Preset

NO_LAYOUT = (
    "The array's layout is unknown. Give --config a file with array.preset, array.positions, "
    "array.shape or array.response."
)
# In m/s.
SPEED_OF_SOUND = 343.0
SPEED_OF_LIGHT = 299792458.0
# Set by hand: an array thinner than this share of its length sees nothing along that axis.
THIN = 0.02


class Geometry:
    """Sensor positions, and their coordinates along the 1, 2 or 3 axes that the array spans."""

    measurement: Measurement | None = None

    def __init__(self, positions: Reals) -> None:
        """`positions` is (sensors, 3), in metres."""
        self.positions = np.asarray(positions, float)
        self.count = len(self.positions)
        centred = self.positions - self.positions.mean(axis=0)
        variances, axes = np.linalg.eigh(centred.T @ centred / self.count)
        spanned = variances > THIN**2 * variances[-1]
        # (3, axes), longest first; the sensors' variance along each, in m²; and (sensors, axes).
        self.axes: Reals = axes[:, spanned][:, ::-1]
        self.variances: Reals = variances[spanned][::-1].copy()
        self.coordinates: Reals = np.ascontiguousarray(centred @ self.axes)
        self.dimension = len(self.variances)
        self.distances: Reals = np.linalg.norm(centred[:, None] - centred, axis=2)
        self.aperture = float(self.distances.max())

    @cached_property
    def is_level(self) -> bool:
        """Whether it is flat, and lies nearer to level than to upright."""
        up = self.axes[2]
        return bool(self.dimension == 2 and up @ up <= 0.5)

    @property
    def is_mirror_ambiguous(self) -> bool:
        return self.dimension < 3

    def alias_free_hz(self, wave_speed: float) -> float:
        """Up to here every sensor has a neighbour within half a wavelength."""
        nearest = np.sort(self.distances, axis=1)[:, 1]
        return wave_speed / (2 * float(nearest.max()))

    @cached_property
    def lattice(self) -> tuple[Reals, Integers] | None:
        """For a full uniform line or grid, in any order and orientation: its steps and sensors.

        The steps are rows in axis coordinates; the sensors' numbers form an array of its shape.
        """
        offsets = self.coordinates - self.coordinates[np.argmax(np.sum(self.coordinates**2, 1))]
        steps = np.empty((0, self.dimension))
        for offset in offsets[np.argsort(np.linalg.norm(offsets, axis=1))][1:]:
            longer = np.vstack([steps, offset])
            if np.linalg.matrix_rank(longer, 0.05 * np.linalg.norm(longer[0])) > len(steps):
                steps = longer
        if len(steps) < self.dimension:
            return None
        exact = offsets @ np.linalg.inv(steps)
        cells = np.rint(exact).astype(int)
        shape = cells.max(axis=0) + 1
        if np.abs(exact - cells).max() > 0.02 or cells.min() < 0 or shape.prod() != self.count:
            return None
        sensors = np.zeros(shape, int)
        sensors[tuple(cells.T)] = np.arange(self.count)
        return np.linalg.lstsq(cells, offsets, rcond=None)[0], sensors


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
    from .measured_geometry import with_response  # It builds on this module.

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
