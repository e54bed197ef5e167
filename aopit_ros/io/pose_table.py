"""A log of the robot's poses: in a map's metres, or as latitude, longitude and compass heading."""

import math
from pathlib import Path

import numpy as np
from scipy.ndimage import median_filter

from ..core.errors import AopitError
from ..core.numeric import Reals
from ..core.poses import Pose
from ..localization.geodesy import LocalMap
from .field_formats import is_tum, read_tum
from .tables import Row, read_table

_PLANE = ("time_s", "x_m", "y_m", "yaw_deg")
_GLOBE = ("time_s", "latitude_deg", "longitude_deg", "heading_deg")
# A GPS logs about once a second, and misses a fix now and then.
_LONGEST_GAP_S = 5.0
_FIX_COLUMNS = ("fix", "gps_fix", "fix_quality", "fix_type", "valid")
_NO_FIX = ("0", "0.0", "no", "none", "no fix", "no_fix", "nofix", "false", "invalid", "v")
_SATELLITE_COLUMNS = ("satellites", "sats", "num_sats", "satellites_used", "satellites_visible")
_QUALITY_COLUMNS = (*_FIX_COLUMNS, *_SATELLITE_COLUMNS, "status")
# Set by hand. A step is impossible at this many times the speed of the log's quick steps, which
# counts as at least walking pace, in m/s. A position may also stray by these metres at any time.
_SPEED_FACTOR = 3.0
_WALKING_PACE = 1.5
_STRAY_M = {_PLANE: 1.0, _GLOBE: 10.0}
# The speed is measured on the running median of this many rows, which two wild ones cannot move.
_SMOOTHED_ROWS = 5


class PoseTable:
    """`map` is None for poses in metres. `notices` say which rows were left out."""

    map: LocalMap | None
    notices: list[str]

    def __init__(self, path: Path, keeps_jumps: bool = False) -> None:
        self.path = path
        if is_tum(path):
            self.times, self._x, self._y, yaws = read_tum(path).T
            self._yaw, self.map, self.notices = np.unwrap(yaws), None, []
        else:
            self._read_columns(path, keeps_jumps)

    def _read_columns(self, path: Path, keeps_jumps: bool) -> None:
        rows = read_table(path, _PLANE, _GLOBE, optional=_QUALITY_COLUMNS)
        columns = _PLANE if rows and rows[0].has(_PLANE) else _GLOBE
        no_fix = _words_for_no_fix(rows)
        poses = [_pose_in(row, columns, no_fix) for row in rows]
        if columns is _GLOBE:
            poses = _on_the_globe(poses, rows)
        fixed = sum(map(bool, poses))
        if columns is _GLOBE:
            poses = _with_headings(poses)
        if not any(poses):
            raise AopitError(f"{path} has no row with a whole pose.")
        table: Reals = np.array(sorted(filter(None, poses)), float)
        stray_m = math.inf if keeps_jumps else _STRAY_M[columns]
        steady = _without_jumps(table[:, 0], _metres(table, columns), stray_m)
        causes = {
            "no fix": len(rows) - fixed,
            "a marker in place of a heading": fixed - len(table),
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
        self._x, self._y = x, y
        # A compass turns clockwise from north, and the map's x is east.
        self._yaw = np.unwrap(np.radians(90 - angles if self.map else angles))

    def at(self, time_s: float) -> Pose | None:
        after = int(np.searchsorted(self.times, time_s))
        if not self.times[0] <= time_s <= self.times[-1]:
            return None
        is_between = time_s < self.times[after]
        if is_between and self.times[after] - self.times[after - 1] > _LONGEST_GAP_S:
            return None
        x, y, yaw = (
            float(np.interp(time_s, self.times, part)) for part in (self._x, self._y, self._yaw)
        )
        return Pose.level(x, y, math.remainder(yaw, math.tau))

    def turn_rates(self, start_s: float, end_s: float) -> list[tuple[float, float]]:
        """Each row's time between those, and the yaw's rate up to it, in rad/s."""
        first, last = np.searchsorted(self.times, [start_s, end_s], "right")
        times, yaws = self.times[max(first - 1, 0) : last], self._yaw[max(first - 1, 0) : last]
        rates = np.diff(yaws) / np.maximum(np.diff(times), 1e-3)
        return list(zip(times[1:].tolist(), rates.tolist(), strict=True))

    def time_of(self, time_s: float, stamp_ns: int) -> float:
        """It counts from the input's start, or is on a bag's own clock."""
        middle_s = (self.times[0] + self.times[-1]) / 2
        return min(time_s, stamp_ns / 1e9, key=lambda each: abs(each - middle_s))

    def misses(self, start_s: float, end_s: float) -> AopitError:
        """For an input of those times, at which it has no pose."""
        return AopitError(
            f"The poses in {self.path} are from {self.times[0]:g} to {self.times[-1]:g} s, and "
            f"cover none of the input's {start_s:.1f} to {end_s:.1f} s. For a recording, their "
            "time_s counts from its first sample."
        )


def _words_for_no_fix(rows: list[Row]) -> dict[str, tuple[str, ...]]:
    """By column. A `status` is NavSatFix's, where 0 is a fix, or NMEA's."""

    def values(column: str) -> set[str]:
        return {row.cells.get(column, "") for row in rows}

    words: dict[str, tuple[str, ...]] = dict.fromkeys(_FIX_COLUMNS, _NO_FIX)
    words["status"] = ("-1", "-2", "v", "no fix", "no_fix", "nofix")
    # Where 3 means three dimensions, as in MAVLink and gpsd, 1 means none.
    if "3" in values("fix_type"):
        words["fix_type"] = (*_NO_FIX, "1")
    # Some loggers never fill in the count.
    return words | {name: ("0",) for name in _SATELLITE_COLUMNS if values(name) - {"", "0"}}


def _pose_in(row: Row, columns: tuple[str, ...], no_fix: dict[str, tuple[str, ...]]) -> list[float]:
    """Empty without a fix, for which a receiver leaves cells empty or has a column."""
    numbers = [number for column in columns if (number := row.number(column)) is not None]
    has_fix = not any(row.cells.get(column, "").lower() in no_fix[column] for column in no_fix)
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


def _with_headings(poses: list[list[float]]) -> list[list[float]]:
    """For a heading that they do not know, loggers write one value such as -1, 655.35 or 999."""
    headings = {pose[3] for pose in poses if pose}
    outside = {heading for heading in headings if not 0 <= heading <= 360}
    is_marker = len(outside) == 1 < len(headings) and all(
        each == -1 or not -180 <= each < 540 for each in outside
    )
    return [[] if is_marker and pose and pose[3] in outside else pose for pose in poses]


def _metres(table: Reals, columns: tuple[str, ...]) -> Reals:
    """(rows, 2), around the median row."""
    if columns is _PLANE:
        return table[:, 1:3]
    middle = table[np.argsort(table[:, 1])[len(table) // 2]]
    return np.column_stack(LocalMap(middle[1], middle[2]).to_metres(table[:, 1], table[:, 2]))


def _without_jumps(times: Reals, positions: Reals, stray_m: float) -> list[int]:
    """The rows of the unbroken run with the most places, and those within reach of it."""
    if len(times) < 3:
        return list(range(len(times)))
    steps = np.linalg.norm(np.diff(positions, axis=0), axis=1)
    size = _SMOOTHED_ROWS if len(times) >= 2 * _SMOOTHED_ROWS else 1
    smooth = median_filter(positions, (size, 1), mode="mirror")
    speeds = np.linalg.norm(np.diff(smooth, axis=0), axis=1) / np.maximum(np.diff(times), 1e-3)
    # A single wild row makes two quick steps, and a stop makes many slow ones.
    quick = np.sort(speeds)[max(min(int(0.9 * len(speeds)), len(speeds) - 3), 0)]
    limit = _SPEED_FACTOR * max(quick, _WALKING_PACE)
    jumps = np.flatnonzero(steps > stray_m + limit * np.diff(times)) + 1
    # Until it has a fix, a receiver may repeat its last position, for any number of rows.
    runs = np.split(np.arange(len(times)), jumps)
    anchor = int(max(runs, key=lambda run: (len(np.unique(positions[run], axis=0)), len(run)))[0])
    kept = {anchor}
    for others in (range(anchor + 1, len(times)), range(anchor - 1, -1, -1)):
        last = anchor
        for row in others:
            reach = stray_m + limit * abs(times[row] - times[last])
            if math.dist(positions[row], positions[last]) <= reach:
                kept.add(last := row)
    return sorted(kept)
