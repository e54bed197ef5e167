"""Reads the tracked sources that ODAS writes as JSON."""

import json
import math
import re
from pathlib import Path

from ..core import limits
from ..core.errors import AopitError, remark
from ..core.text import read_text
from ..tracks.bearing import Bearing, angles_toward
from .bearing_table import BearingRow

_UNSTATED = (math.nan,) * 4


def read_odas_rows(path: Path, hop_s: float) -> dict[float, list[BearingRow]]:
    """Its objects stand back to back, and a killed ODAS leaves the last one open."""
    found: dict[float, list[BearingRow]] = {}
    text = read_text(path, limits.MAX_TABLE_BYTES)
    starts = [match.start() for match in re.finditer(r'\{\s*"timeStamp"', text)]
    for start in starts:
        try:
            entry = json.JSONDecoder().raw_decode(text, start)[0]
            tracks = [(float(s["id"]), *(float(s[axis]) for axis in "xyz")) for s in entry["src"]]
            found[hop_s * entry["timeStamp"]] = [
                BearingRow(Bearing(int(number), *angles_toward(way), _UNSTATED))
                for number, *way in tracks
                if number
            ]
        except (ValueError, KeyError, TypeError) as error:
            place = f"{path}, line {text.count(chr(10), 0, start) + 1}"
            if start != starts[-1] or not found:
                raise AopitError(f"{place} is not ODAS' JSON of tracked sources.") from error
            remark(f"{place}: the last object is cut off, and is left out.")
    if not found:
        raise AopitError(f"{path} is not ODAS' JSON of tracked sources.")
    return found
