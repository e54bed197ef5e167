"""The field's formats without a header: TUM paths, RTTM turns and DCASE's table of sources."""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..config.declare import parse_number
from ..core import limits
from ..core.errors import AopitError
from ..core.numeric import Reals
from ..core.poses import Pose, quaternion_toward, rotation_from_quaternion
from ..core.text import read_text
from .tables import new_lines

TUM, RTTM = ".tum", ".rttm"
DCASE_FRAME_S = 0.1


class Turn(NamedTuple):
    start_s: float
    end_s: float
    talker: str


def _lines(path: Path) -> Iterator[tuple[str, list[str]]]:
    """Each one's place and fields."""
    for number, line in enumerate(read_text(path, limits.MAX_TABLE_BYTES).split("\n"), 1):
        if (fields := re.findall(r'[^\s,;"]+', line)) and line.lstrip()[0] not in "#;":
            yield f"{path}, line {number}", fields


def _first_fields(path: Path) -> list[str]:
    fields = next(_lines(path), ("", []))[1]
    return fields if all(field.lstrip("+-")[:1].isdigit() for field in fields) else []


def is_tum(path: Path) -> bool:
    return path.suffix.lower() == TUM or len(_first_fields(path)) == 8


def is_dcase(path: Path) -> bool:
    fields = _first_fields(path)
    return len(fields) in (5, 6) and all(field.isdigit() for field in fields[:3])


def read_tum(path: Path) -> Reals:
    """Rows of time, x, y and yaw."""
    rows = []
    for place, fields in _lines(path):
        if len(fields) != 8:
            raise AopitError(f"{place} needs a time, x, y, z and a quaternion: 8 numbers.")
        time_s, x, y, _, *turn = (parse_number(place, field) for field in fields)
        rows.append((time_s, x, y, Pose(rotation=rotation_from_quaternion(*turn)).yaw))
    if not rows:
        raise AopitError(f"{path} has no pose.")
    return np.array(sorted(rows))


@contextmanager
def new_tum(path: Path, live: bool = False) -> Iterator[Callable[[Iterable[float]], object]]:
    """Yields a function that writes a row that begins with time, x, y and yaw in degrees."""
    with new_lines(path, live) as file:

        def write(row: Iterable[float]) -> None:
            time_s, x, y, yaw_deg, *_ = row
            turn = (f"{part:.7f}" for part in quaternion_toward(math.radians(yaw_deg)))
            print(f"{time_s:.6f}", x, y, 0, *turn, file=file, flush=live)

        yield write


def read_rttm(path: Path) -> list[Turn]:
    turns, recordings = [], set()
    for place, fields in _lines(path):
        if fields[0].upper() == "SPEAKER":
            if len(fields) < 8:
                raise AopitError(f"{place} has too few fields for a turn.")
            start_s, length_s = (parse_number(place, field) for field in fields[3:5])
            turns.append(Turn(start_s, start_s + length_s, fields[7]))
            recordings.add(fields[1])
    if len(recordings) != 1:
        raise AopitError(f"{path} has turns of {len(recordings)} recordings. Give those of one.")
    return turns


def rttm_line(recording: str, turn: Turn) -> str:
    times = f"{turn.start_s:.3f} {turn.end_s - turn.start_s:.3f}"
    return f"SPEAKER {'_'.join(recording.split())} 1 {times} <NA> <NA> {turn.talker} <NA> <NA>"


def read_dcase(path: Path) -> Iterator[tuple[str, int, float, float]]:
    """Each row's source, frame, and azimuth and elevation in degrees."""
    for place, fields in _lines(path):
        if len(fields) < 5:
            raise AopitError(f"{place} needs a frame, class, source, azimuth and elevation.")
        frame, kind, source, azimuth, elevation = (parse_number(place, each) for each in fields[:5])
        yield f"{kind:g}/{source:g}", int(frame), azimuth, elevation
