"""Reads and writes SOFA files (AES69), which are netCDF-4."""

import math
import re
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy import fft

from .. import __version__
from ..core import limits
from ..core.errors import AopitError, import_extra
from ..core.files import replacing
from ..core.numeric import Complexes, Reals
from .measurement import Measurement

MAGIC = b"\x89HDF\r\n\x1a\n"
_CONVENTIONS = ("GeneralFIR", "GeneralTF", "SimpleFreeFieldHRIR", "SimpleFreeFieldHRTF")
# Set by hand: an impulse response is used for this long from its onset. The rest is the room.
_DIRECT_S = 0.012
# And from at most this long before it differs between directions.
_LEAD_S = 0.001
# The standard has only metres, degrees and hertz, but files from people's own scripts have others.
_METRES = {"m": 1.0, "metre": 1.0, "cm": 0.01, "centimetre": 0.01, "mm": 1e-3, "millimetre": 1e-3}
_DEGREES = {"°": 1.0, "deg": 1.0, "degree": 1.0, "rad": 180 / math.pi, "radian": 180 / math.pi}
_HERTZ = {"hz": 1.0, "hertz": 1.0, "khz": 1e3, "kilohertz": 1e3, "mhz": 1e6, "megahertz": 1e6}


def read_sofa(path: Path) -> Measurement:
    netcdf = import_extra("netCDF4", "response")
    try:
        with netcdf.Dataset(path) as file:
            file.set_auto_mask(False)
            return _measurement(file, str(path))
    except AopitError:
        raise
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError) as error:
        raise AopitError(f"{path} is damaged, or is not a whole SOFA file: {error}.") from error


def _measurement(file: Any, name: str) -> Measurement:
    convention = str(getattr(file, "SOFAConventions", "none"))
    if convention not in _CONVENTIONS:
        raise AopitError(
            f"{name} has the SOFA convention {convention[:40]}. An array's response has one of "
            f"{', '.join(_CONVENTIONS)}."
        )
    if max(math.prod(each.shape) for each in file.variables.values()) > limits.MAX_RESPONSE_VALUES:
        raise AopitError(f"{name} has more than the limit of {limits.MAX_RESPONSE_VALUES} values.")
    if convention.endswith("TF"):
        order = np.argsort(file["N"][:])
        frequencies = file["N"][:][order].astype(float) * _scale(file["N"], _HERTZ)
        values = (file["Data.Real"][:] + 1j * file["Data.Imag"][:])[:, :, order]
    else:
        frequencies, values = _transfer_functions(file)
    count, sensors, _ = values.shape
    offsets = _cartesian(file, "SourcePosition") - _cartesian(file, "ListenerPosition")
    offsets = np.broadcast_to(offsets, (count, 3))
    ahead = _unit(_cartesian(file, "ListenerView", (1, 0, 0)))
    left = _unit(np.cross(_cartesian(file, "ListenerUp", (0, 0, 1), "ListenerView"), ahead))
    axes = ahead, left, np.cross(ahead, left)
    directions = _unit(np.stack([(offsets * axis).sum(axis=1) for axis in axes], axis=1))
    positions = _cartesian(file, "ReceiverPosition")
    return Measurement(
        name, directions, frequencies, values, positions if len(positions) == sensors else None
    )


def _transfer_functions(file: Any) -> tuple[Reals, Complexes]:
    responses = file["Data.IR"][:]
    rate = float(file["Data.SamplingRate"][:].ravel()[0]) * _scale(
        file["Data.SamplingRate"], _HERTZ
    )
    if not 1 < _DIRECT_S * rate < math.inf:
        raise ValueError(f"its sample rate is {rate:g} Hz")
    kept = round(_DIRECT_S * rate)
    # Crosstalk in the wiring comes before the sound, and is the same from every direction.
    varying = responses.std(axis=0).max(axis=0)
    onset = int((varying > 0.2 * varying.max()).argmax())
    responses[:, :, : max(onset - round(_LEAD_S * rate), 0)] = 0
    if responses.shape[2] > kept:
        envelope = np.abs(responses).max(axis=1)
        onsets = (envelope > 0.2 * envelope.max(axis=1, keepdims=True)).argmax(axis=1)
        starts = np.clip(onsets - kept // 6, 0, responses.shape[2] - kept)
        responses = np.take_along_axis(responses, starts[:, None, None] + np.arange(kept), axis=2)
        responses = responses * np.minimum(np.linspace(4, 0, kept), 1)
    size = fft.next_fast_len(max(2 * kept, responses.shape[2]), True)
    frequencies = fft.rfftfreq(size, 1 / rate)
    delays_s = file["Data.Delay"][:][:, :, None] / rate if "Data.Delay" in file.variables else 0.0
    return frequencies, fft.rfft(responses, size) * np.exp(-1j * math.tau * frequencies * delays_s)


def _cartesian(file: Any, name: str, default: Any = (0, 0, 0), typed_by: str = "") -> Reals:
    """(rows, 3). A receiver's position may have a third axis, for each measurement."""
    if name not in file.variables:
        return np.array([default], float)
    values = np.asarray(file[name][:], float)
    values = values[:, :, 0] if values.ndim == 3 else values.reshape(-1, 3)
    is_typed = "Type" in file[name].ncattrs()
    described = file[name] if is_typed else file.variables.get(typed_by, file[name])
    kind = str(getattr(described, "Type", "")).strip().lower()
    metres = _scale(described, _METRES)
    if not (kind == "spherical" if kind else _DEGREES.keys() & _units(described)):
        return values * metres
    degrees = values[:, :2] * _scale(described, _DEGREES)
    if name == "SourcePosition" and len(values) > 2 and 0 < np.abs(degrees).max() <= math.tau:
        raise AopitError(
            f"{file.filepath()} has all its sources within {math.tau:.1f}° of the front. If those "
            "are radians, convert SourcePosition to degrees, or say so in its Units."
        )
    azimuths, elevations = np.radians(degrees.T)
    level = np.cos(elevations)
    vectors = np.stack([level * np.cos(azimuths), level * np.sin(azimuths), np.sin(elevations)], 1)
    return vectors * values[:, 2:] * metres


def _units(variable: Any) -> list[str]:
    """In lower case, in the singular, and with 'metre' for 'meter'."""
    text = str(getattr(variable, "Units", "")).lower().replace("meter", "metre")
    return [word.removesuffix("s") for word in re.findall("[a-z]+|°", text)]


def _scale(variable: Any, factors: dict[str, float]) -> float:
    """For the first of the variable's units that is among `factors`."""
    units = _units(variable)
    if any(unit not in _METRES | _DEGREES | _HERTZ for unit in units):
        raise AopitError(
            f"{variable.group().filepath()} has {variable.name} in '{str(variable.Units)[:40]}'. "
            "Convert it to SOFA's units: metre, degree and hertz."
        )
    return next((factors[unit] for unit in units if unit in factors), 1.0)


def _unit(vectors: Reals) -> Reals:
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    if not lengths.all():
        raise ValueError("a source or a view has no direction")
    return vectors / lengths


def write_sofa(path: Path, measurement: Measurement) -> None:
    """GeneralTF for a carrier, and GeneralFIR for the even bins from 0 Hz of sound."""
    netcdf = import_extra("netCDF4", "response")
    values = measurement.values
    is_carrier = len(measurement.frequencies) == 1
    now = time.strftime("%Y-%m-%d %H:%M:%S")
    x, y, _ = measurement.directions.T
    sources = np.degrees(np.stack([np.arctan2(y, x) % math.tau, measurement.elevations, x], axis=1))
    sources[:, 2] = 1
    metres = {"Type": "cartesian", "Units": "metre"}
    variables: dict[str, tuple[str, Any, dict[str, str]]] = {
        "ListenerPosition": ("IC", np.zeros((1, 3)), metres),
        "ReceiverPosition": ("RC", measurement.positions, metres),
        "SourcePosition": ("MC", sources, {"Type": "spherical", "Units": "degree, degree, metre"}),
        "EmitterPosition": ("EC", np.zeros((1, 3)), metres),
    }
    if is_carrier:
        variables["N"] = "N", measurement.frequencies, {"LongName": "frequency", "Units": "hertz"}
        variables["Data.Real"] = "MRN", values.real, {}
        variables["Data.Imag"] = "MRN", values.imag, {}
    else:
        # The array's centre hears the wave in the middle of each response.
        responses = fft.fftshift(fft.irfft(values), axes=2)
        variables["Data.IR"] = "MRN", responses, {}
        variables["Data.SamplingRate"] = "I", 2 * measurement.frequencies[-1:], {"Units": "hertz"}
        variables["Data.Delay"] = "IR", np.zeros((1, values.shape[1])), {}
    attributes = {
        "Conventions": "SOFA",
        "Version": "2.1",
        "SOFAConventions": "GeneralTF" if is_carrier else "GeneralFIR",
        "SOFAConventionsVersion": "1.0",
        "DataType": "TF" if is_carrier else "FIR",
        "APIName": "aopit_ros",
        "APIVersion": __version__,
        "AuthorContact": "",
        "Organization": "",
        "Comment": "Relative to the array's centre. The sources' distances were not measured.",
        "License": "No license provided, ask the author for permission",
        "RoomType": "free field",
        "DateCreated": now,
        "DateModified": now,
        "Title": "Array response",
    }
    with replacing(path) as fresh:
        try:
            with netcdf.Dataset(fresh, "w") as file:
                file.setncatts(attributes)
                for name, (dimensions, data, own) in variables.items():
                    _add_variable(file, name, dimensions, data).setncatts(own)
        except RuntimeError as error:
            raise OSError(f"{error}. Is the disk full?") from error


def _add_variable(file: Any, name: str, dimensions: str, data: Reals) -> Any:
    for dimension, size in zip(dimensions, np.shape(data), strict=True):
        if dimension not in file.dimensions:
            file.createDimension(dimension, size)
    variable = file.createVariable(name, "f8", tuple(dimensions))
    variable[:] = data
    return variable
