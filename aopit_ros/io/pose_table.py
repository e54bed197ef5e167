"""A log of the robot's poses: in a map's metres, or as latitude, longitude and compass heading."""

import math
from pathlib import Path

import numpy as np

from ..core.errors import AopitError
from ..core.numeric import Reals
from ..core.poses import Pose
from ..localization.geodesy import LocalMap
from .tables import Row, read_table

_PLANE = ("time_s", "x_m", "y_m", "yaw_deg")
_GLOBE = ("time_s", "latitude_deg", "longitude_deg", "heading_deg")
# A GPS logs about once a second, and misses a fix now and then.
_LONGEST_GAP_S = 5.0
_FIX_COLUMNS = ("fix", "gps_fix", "fix_quality", "fix_type", "valid")
_NO_FIX = ("0", "0.0", "no", "none", "no fix", "no_fix", "nofix", "false", "invalid", "v")
# Set by hand. A step is impossible at this many times the speed of the log's quick steps, which
# counts as at least walking pace, in m/s. A position may also stray by these metres at any time.
_SPEED_FACTOR = 3.0
_WALKING_PACE = 1.5
_STRAY_M = {_PLANE: 1.0, _GLOBE: 10.0}


class PoseTable:
    """`map` is None for poses in metres. `notices` say which rows were left out."""

    def __init__(self, path: Path) -> None:
        rows = read_table(path, _PLANE, _GLOBE, optional=_FIX_COLUMNS)
        columns = _PLANE if rows and rows[0].has(_PLANE) else _GLOBE
        poses = [_pose_in(row, columns) for row in rows]
        if columns is _GLOBE:
            poses = _on_the_globe(poses, rows)
        if not any(poses):
            raise AopitError(f"{path} has no row with a whole pose.")
        table: Reals = np.array(sorted(filter(None, poses)), float)
        steady = _without_jumps(table[:, 0], _metres(table, columns), _STRAY_M[columns])
        causes = {
            "no fix": len(rows) - len(table),
            "a position that jumps further than the robot can move": len(table) - len(steady),
        }
        self.notices = [
            f"{path}: {count} of {len(rows)} rows have {cause}, and count as missing."
            for cause, count in causes.items()
            if count
        ]
        self.times, first, second, angles = table[steady].T
        self.map = LocalMap(first[0], second[0]) if columns is _GLOBE else None
        x, y = self.map.to_metres(first, second) if self.map else (first, second)
        self._x: Reals = x
        self._y: Reals = y
        # A compass turns clockwise from north, and the map's x is east.
        self._yaw = np.unwrap(np.radians(90 - angles if self.map else angles))

    def at(self, time_s: float) -> Pose | None:
        after = int(np.searchsorted(self.times, time_s))
        around = self.times[max(after - 1, 0) : after + 1]
        if not self.times[0] <= time_s <= self.times[-1] or np.ptp(around) > _LONGEST_GAP_S:
            return None
        x, y, yaw = (
            float(np.interp(time_s, self.times, part)) for part in (self._x, self._y, self._yaw)
        )
        return Pose.level(x, y, math.remainder(yaw, math.tau))


def _pose_in(row: Row, columns: tuple[str, ...]) -> list[float]:
    """Empty without a fix, for which a receiver leaves cells empty or has a column."""
    numbers = [number for column in columns if (number := row.number(column)) is not None]
    has_fix = not any(row.cells.get(column, "").lower() in _NO_FIX for column in _FIX_COLUMNS)
    return numbers if has_fix and len(numbers) == len(columns) else []


def _on_the_globe(poses: list[list[float]], rows: list[Row]) -> list[list[float]]:
    """Other receivers write 0, 0 or a value out of range until they have a fix."""
    poses = [pose if any(pose[1:3]) else [] for pose in poses]
    outside = {
        index
        for index, pose in enumerate(poses)
        if pose and not (abs(pose[1]) < 90 and abs(pose[2]) <= 360)
    }
    # A marker is always the same, where positions in another unit differ.
    markers = {tuple(poses[index][1:3]) for index in outside}
    if len(markers) > 1 or (outside and len(outside) == sum(map(bool, poses))):
        raise AopitError(
            f"{rows[min(outside)].place}: latitude and longitude must be in decimal degrees."
        )
    return [[] if index in outside else pose for index, pose in enumerate(poses)]


def _metres(table: Reals, columns: tuple[str, ...]) -> Reals:
    """(rows, 2), around the median row."""
    if columns is _PLANE:
        return table[:, 1:3]
    middle = table[np.argsort(table[:, 1])[len(table) // 2]]
    return np.column_stack(LocalMap(middle[1], middle[2]).to_metres(table[:, 1], table[:, 2]))


def _without_jumps(times: Reals, positions: Reals, stray_m: float) -> list[int]:
    """The rows of the longest run without a jump, and those within reach of it."""
    if len(times) < 3:
        return list(range(len(times)))
    steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    speeds = steps / np.maximum(np.diff(times), 1e-3)
    # A single wild row makes two quick steps, and a stop makes many slow ones.
    quick = np.sort(speeds)[max(min(int(0.9 * len(speeds)), len(speeds) - 3), 0)]
    limit = _SPEED_FACTOR * max(quick, _WALKING_PACE)
    jumps = np.flatnonzero(steps > stray_m + limit * np.diff(times)) + 1
    anchor = int(max(np.split(np.arange(len(times)), jumps), key=len)[0])
    kept = {anchor}
    for others in (range(anchor + 1, len(times)), range(anchor - 1, -1, -1)):
        last = anchor
        for row in others:
            reach = stray_m + limit * abs(times[row] - times[last])
            if math.dist(positions[row], positions[last]) <= reach:
                kept.add(last := row)
    return sorted(kept)
