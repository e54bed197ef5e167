"""Opens the file that `array.response` names, in either format."""

from functools import lru_cache
from pathlib import Path

from ..config.model import ParameterError
from ..core.errors import AopitError
from . import hark, sofa
from .measurement import Measurement


def load_measurement(path: Path) -> Measurement:
    try:
        status = path.stat()
        return _read(path, status.st_mtime_ns, status.st_size)
    except OSError as error:
        raise ParameterError(f"Cannot read {path}: {error.strerror}.", "array.response") from error


@lru_cache(maxsize=2)
def _read(path: Path, *_: int) -> Measurement:
    """Many stages ask for it. The other arguments tell a changed file."""
    with path.open("rb") as file:
        start = file.read(8)
    if start.startswith(hark.MAGIC):
        return hark.read_hark(path)
    if start.startswith(sofa.MAGIC):
        return sofa.read_sofa(path)
    raise AopitError(
        f"{path} is neither a SOFA file nor HARK's zip. Make one with `aopit measure-response`."
    )
