"""Each sensor's gain, phase and delay, and the file that stores them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import yaml

from ..config.declare import Declaration
from ..config.sections import ArrayConfig
from ..core.errors import AopitError
from ..core.files import write_text
from ..core.numeric import Complexes, Reals
from ..core.text import compose_yaml, plain_value, read_text

FORMAT_VERSION = 1
_FIELDS = {
    "gain": Declaration((), "", float, 1e-3, 1e3),
    "phase_deg": Declaration((), "", float, -360, 360),
    "delay_s": Declaration((), "", float, -1, 1),
}


@dataclass(frozen=True)
class Calibration:
    """A sensor's response is gain × exp(j (phase − 2π f delay))."""

    gain: tuple[float, ...]
    phase_deg: tuple[float, ...]
    delay_s: tuple[float, ...]

    def correction(self, frequencies: Reals) -> Complexes:
        """What undoes the responses, (sensors, frequencies). For IQ, f counts from the carrier."""
        phases = np.radians(self.phase_deg)[:, None] - 2 * np.pi * np.outer(
            self.delay_s, frequencies
        )
        return (np.exp(-1j * phases) / np.array(self.gain)[:, None]).astype(np.complex64)

    def save(self, path: Path) -> None:
        values = {
            name: [float(f"{value:.6g}") for value in getattr(self, name)] for name in _FIELDS
        }
        document = {"aopit_calibration": FORMAT_VERSION, **values}
        write_text(path, yaml.safe_dump(document, sort_keys=False, default_flow_style=None))


def correction_of(array: ArrayConfig, sensors: int, frequencies: Reals) -> Complexes:
    """What each sensor's spectrum is multiplied by, (sensors, frequencies)."""
    if array.calibration:
        return load_calibration(Path(array.calibration), sensors).correction(frequencies)
    return np.ones((sensors, len(frequencies)), np.complex64)


def load_calibration(path: Path, sensors: int) -> Calibration:
    root = compose_yaml(read_text(path), str(path))
    values = plain_value(root, str(path)) if root else None
    if not isinstance(values, dict) or "aopit_calibration" not in values:
        raise AopitError(f"{path} is not a calibration. Make one with `aopit calibrate`.")
    if values["aopit_calibration"] != str(FORMAT_VERSION):
        raise AopitError(
            f"{path} has format version {values['aopit_calibration']}, which needs a newer "
            f"aopit_ros."
        )
    fields = {
        name: field.coerce(f"{path}: {name}", values.get(name, ()))
        for name, field in _FIELDS.items()
    }
    for name, field in fields.items():
        if len(field) != sensors:
            raise AopitError(
                f"{path} has {len(field)} values of {name}, but the array has {sensors} sensors."
            )
    return Calibration(**fields)
