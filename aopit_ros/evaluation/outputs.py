"""Anybody's output as steps to score: a table of bearings or of poses, turns, or ODAS' JSON."""

import bisect
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..core import limits
from ..core.errors import AopitError
from ..io.bearing_table import BearingRow, read_bearing_rows
from ..io.odas_json import read_odas_rows
from ..io.pose_table import PoseTable
from ..localization.localizer import Fix
from ..pipeline import Estimate
from ..talkers.results import Talker, Talkers
from .file_kinds import ODAS, POSES, TURNS, kind_of, scored_poses
from .replay import Step
from .turns import SPEECH

# Bearings are scored this often, since a table has no row where it has no source.
_STEP_S = 0.1
# A pose is owed where two are further apart than this many seconds, and times their usual gap.
_POSE_GAP_S, _POSE_GAPS = 0.3, 3


def output_steps(path: Path, span_s: tuple[float, float], hop_s: float) -> Iterator[Step]:
    """Over the truth's `span_s` at least. `hop_s` is ODAS'."""
    kind, end_s = kind_of(path), span_s[1]
    if kind == POSES:
        yield from _pose_steps(scored_poses(path), *span_s)
    elif kind != TURNS:
        rows = read_odas_rows(path, hop_s) if kind == ODAS else read_bearing_rows(path)
        yield from _bearing_steps(rows, end_s)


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


def _bearing_steps(rows: dict[float, list[BearingRow]], end_s: float) -> Iterator[Step]:
    times, last_s = sorted(rows), -math.inf
    # Rows hold until the next are due.
    held_s = max(float(np.median(np.diff(times))) if len(times) > 2 else 0.0, _STEP_S) + 1e-6
    has_talkers = any(row.talker for found in rows.values() for row in found)
    for due_s in _times(0.0, max([end_s, *times[-1:]]), _STEP_S):
        newest = bisect.bisect_right(times, due_s + 1e-6) - 1
        found = rows[times[newest]] if newest >= 0 and due_s - times[newest] < held_s else []
        # New rows meet the truth of their own time, as a run's estimates do.
        is_new = found and times[newest] > max(last_s, due_s - _STEP_S + 1e-6)
        last_s = times[newest] if is_new else due_s
        known = [
            Talker(talker, bearing.id, bearing, speech > SPEECH, 0.0)
            for bearing, talker, speech in found
            if talker
        ]
        talkers = Talkers({}, known, None, []) if has_talkers else None
        yield Step.of_table(Estimate(last_s, [row.bearing for row in found], talkers=talkers))
