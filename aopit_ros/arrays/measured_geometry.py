"""The geometry of an array whose response was measured."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ..config.model import ParameterError
from ..config.sections import ArrayConfig
from ..core import limits
from ..core.assignment import assign
from ..core.errors import AopitError, remark
from ..core.numeric import Reals
from .geometry import SPEED_OF_LIGHT, SPEED_OF_SOUND, THIN, Geometry
from .measurement import Measurement
from .response_file import load_measurement

# Set by hand: another order must leave less than this share of the distances.
_SAME_PLACES = 0.3


class MeasuredGeometry(Geometry):
    """Its axes are those along which the measurement tells directions apart, as a body can."""

    measurement: Measurement

    def __init__(self, stated: Reals | None, measurement: Measurement, wave_speed: float) -> None:
        """`stated` is (sensors, 3), in m. Without it, the file's count if its delays agree."""
        acoustic = measurement.acoustic_positions(wave_speed)
        positions = measurement.positions if stated is None else stated
        if (
            acoustic is not None
            and not _agree(positions, acoustic)
            and _agree(positions, acoustic * [1, -1, 1])
        ):
            remark(
                f"{measurement.name} is mirrored beside its sensors' positions. If it counts its "
                "azimuths clockwise, so are all bearings: negate them in the file."
            )
        if stated is None and acoustic is not None and not _agree(positions, acoustic):
            positions = acoustic
        if positions is None or not np.ptp(positions, axis=0).any():
            raise AopitError(f"{measurement.name} has no positions. Give array.positions too.")
        super().__init__(positions)
        self.measurement = measurement
        self.wave_speed = wave_speed
        centred = self.positions - self.positions.mean(axis=0)
        # (sensors, 3): those that the measured delays fit best, which a body spreads.
        self.acoustic_positions = centred if acoustic is None else acoustic
        seen = np.eye(3, 2) if measurement.is_ring else np.eye(3)
        # Fitted positions are never quite in line.
        thin = THIN if positions is not acoustic else 0.1
        variances, axes = np.linalg.eigh((centred @ seen).T @ (centred @ seen))
        axes = seen @ axes
        blind = variances <= thin**2 * variances[-1]
        if any(measurement.tells_apart(normal) for normal in axes.T[blind]):
            blind[:] = False
        self.axes = axes[:, ~blind][:, ::-1]
        self.dimension = self.axes.shape[1]
        self.coordinates = centred @ self.axes
        spreads = (self.acoustic_positions @ self.axes).var(axis=0)
        self.variances = np.sort(np.maximum(spreads, 0.05 * spreads.max() + 1e-12))[::-1]

    @property
    def is_mirror_ambiguous(self) -> bool:
        return self.dimension < (2 if self.measurement.is_ring else 3)


def _agree(positions: Reals | None, acoustic: Reals) -> bool:
    if positions is None:
        return False
    level = (positions - positions.mean(axis=0))[:, :2]
    return bool(np.linalg.norm(level - acoustic[:, :2]) < 0.6 * np.linalg.norm(acoustic[:, :2]))


@lru_cache(maxsize=4)
def _measured(stated: bytes | None, measurement: Measurement, speed: float) -> MeasuredGeometry:
    positions = None if stated is None else np.frombuffer(stated).reshape(-1, 3)
    if positions is not None:
        measurement = _in_order_of(positions, measurement)
    return MeasuredGeometry(positions, measurement, speed)


def _in_order_of(stated: Reals, measurement: Measurement) -> Measurement:
    """The file's receivers are matched to the sensors by their positions, where those are alike."""
    if (own := measurement.positions) is None:
        return measurement
    apart = np.linalg.norm(
        (stated - stated.mean(axis=0))[:, None] - (own - own.mean(axis=0)), axis=2
    )
    order = assign(apart**2, np.inf)
    if apart[np.arange(len(order)), order].sum() >= _SAME_PLACES * np.trace(apart):
        return measurement
    moved = replace(measurement, values=measurement.values[:, order], positions=own[order])
    # Some files state their receivers' positions wrongly, which their delays show.
    acoustic = measurement.acoustic_positions(SPEED_OF_SOUND)
    return measurement if acoustic is not None and _agree(stated, acoustic) else moved


def with_response(array: ArrayConfig, stated: Geometry | None) -> Geometry:
    measurement = load_measurement(Path(array.response))
    sensors = measurement.values.shape[1]
    count = stated.count if stated else len(array.channels) or sensors
    if sensors != count or sensors > limits.MAX_MEASURED_SENSORS:
        raise ParameterError(
            f"{array.response} is the response of {sensors} sensors, but the array has {count}."
            if sensors != count
            else f"{array.response} has over {limits.MAX_MEASURED_SENSORS} sensors, the limit.",
            "array.response",
        )
    is_radio = measurement.frequencies[0] > limits.MAX_SOUND_RATE
    speed = array.wave_speed or (SPEED_OF_LIGHT if is_radio else SPEED_OF_SOUND)
    return _measured(stated.positions.tobytes() if stated else None, measurement, speed)
