"""Anybody's output as steps to score: a table of bearings or of poses, turns, or ODAS' JSON."""

import bisect
import itertools
import json
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..core import limits
from ..core.errors import AopitError, remark
from ..core.text import read_text
from ..io.pose_table import PoseTable
from ..io.tables import read_table
from ..localization.localizer import Fix
from ..pipeline import Estimate
from ..talkers.results import Talker, Talkers
from ..tracks.bearing import Bearing, angles_toward
from .file_kinds import ODAS, POSES, TURNS, kind_of, scored_poses
from .replay import Step

# Bearings are scored this often, since a table has no row where it has no source.
_STEP_S = 0.1
# A pose is owed where two are further apart than this many seconds, and times their usual gap.
_POSE_GAP_S, _POSE_GAPS = 0.3, 3
_UNSTATED = (math.nan,) * 4

# By time: each bearing, and its talker's number or 0.
_Rows = dict[float, list[tuple[Bearing, int]]]


def output_steps(path: Path, span_s: tuple[float, float], hop_s: float) -> Iterator[Step]:
    """Over the truth's `span_s` at least. `hop_s` is ODAS'."""
    kind, end_s = kind_of(path), span_s[1]
    if kind == POSES:
        yield from _pose_steps(scored_poses(path), *span_s)
    elif kind != TURNS:
        yield from _bearing_steps(_odas_rows(path, hop_s) if kind == ODAS else _rows(path), end_s)


def _times(start_s: float, end_s: float, step_s: float) -> list[float]:
    if end_s - start_s > limits.MAX_TABLE_S:
        raise AopitError(
            f"The output and the truth span {end_s - start_s:g} s. Are they on one clock?"
        )
    return list(np.arange(start_s + step_s, end_s + step_s / 2, step_s).tolist())


def _pose_steps(table: PoseTable, start_s: float, end_s: float) -> Iterator[Step]:
    times = table.times.tolist()
    usual_s = max(float(np.median(np.diff(times))), 1e-3) if len(times) > 1 else _STEP_S
    before_s = 0.0 if times[0] < limits.MAX_TABLE_S else min(start_s or math.inf, times[0])
    for time_s in [*times, max(end_s, times[-1]) + usual_s]:
        if time_s - before_s > max(_POSE_GAP_S, _POSE_GAPS * usual_s):
            yield from (
                Step.of_table(Estimate(at, []))
                for at in _times(before_s, time_s - usual_s, usual_s)
            )
        if pose := table.at(before_s := time_s):
            yield Step.of_table(
                Estimate(time_s, []), fix=Fix(time_s, *pose.planar, np.full((3, 3), np.nan))
            )


def _bearing_steps(rows: _Rows, end_s: float) -> Iterator[Step]:
    times = sorted(rows)
    # Rows hold until the next are due.
    held_s = max(float(np.median(np.diff(times))) if len(times) > 2 else 0.0, _STEP_S) + 1e-6
    has_talkers = any(number for found in rows.values() for _, number in found)
    for time_s in _times(0.0, max([end_s, *times[-1:]]), _STEP_S):
        newest = bisect.bisect_right(times, time_s + 1e-6) - 1
        found = rows[times[newest]] if newest >= 0 and time_s - times[newest] < held_s else []
        known = [Talker(number, each.id, each, True, 0.0) for each, number in found if number]
        talkers = Talkers({}, known, None, []) if has_talkers else None
        yield Step.of_table(Estimate(time_s, [bearing for bearing, _ in found], talkers=talkers))


def _rows(path: Path) -> _Rows:
    optional = "id", "talker", "elevation_deg", "azimuth_std_deg"
    named: dict[float, list[tuple[str, str, float, float, float]]] = defaultdict(list)
    for row in read_table(path, ("time_s", "azimuth_deg"), optional=optional):
        if (time_s := row.number("time_s")) is None:
            raise AopitError(f"{row.place} has no time_s.")
        azimuth, elevation, deviation = (
            math.nan
            if not row.has([name]) or (value := row.number(name)) is None
            else math.radians(value)
            for name in ("azimuth_deg", *optional[2:])
        )
        track, talker = row.cells.get("id") or f"#{len(named[time_s])}", row.cells.get("talker")
        if not (math.isnan(azimuth) and math.isnan(elevation)):
            named[time_s].append((track, talker or "0", azimuth, elevation, deviation))
    # Numbers stay themselves, and names get those above.
    given = {name for rows in named.values() for row in rows for name in row[:2]}
    own = {name: int(name) for name in {"0", *given} if name.isdecimal()}
    numbers = defaultdict(itertools.count(max(own.values()) + 1).__next__, own)
    return {
        time_s: [
            (Bearing(numbers[track], azimuth, elevation, (std**2, 0, 0, math.nan)), numbers[talker])
            for track, talker, azimuth, elevation, std in rows
        ]
        for time_s, rows in named.items()
    }


def _odas_rows(path: Path, hop_s: float) -> _Rows:
    """Its objects stand back to back, and a killed ODAS leaves the last one open."""
    found: _Rows = {}
    text = read_text(path, limits.MAX_TABLE_BYTES)
    starts = [match.start() for match in re.finditer(r'\{\s*"timeStamp"', text)]
    for start in starts:
        try:
            entry = json.JSONDecoder().raw_decode(text, start)[0]
            tracks = [(float(s["id"]), *(float(s[axis]) for axis in "xyz")) for s in entry["src"]]
            found[hop_s * entry["timeStamp"]] = [
                (
                    Bearing(int(number), *angles_toward(way), _UNSTATED),
                    0,
                )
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
