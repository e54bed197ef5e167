"""A log of the robot's poses: in a map's metres, or as latitude, longitude and compass heading."""

import math
from pathlib import Path

import numpy as np

from ..core.errors import AopitError
from ..core.numeric import Reals
from ..core.poses import Pose
from ..localization.geodesy import LocalMap
from .tables import read_table

_PLANE = ("time_s", "x_m", "y_m", "yaw_deg")
_GLOBE = ("time_s", "latitude_deg", "longitude_deg", "heading_deg")
# A GPS logs about once a second, and misses a fix now and then.
_LONGEST_GAP_S = 5.0


class PoseTable:
    """`map` is None for poses in metres."""

    def __init__(self, path: Path) -> None:
        rows, values = read_table(path, _PLANE, _GLOBE), []
        columns = _PLANE if rows and rows[0].has(_PLANE) else _GLOBE
        for row in rows:
            numbers = [row.number(column) for column in columns]
            if columns is _GLOBE and not (
                abs(numbers[1] or 0) < 90 and abs(numbers[2] or 0) <= 360
            ):
                raise AopitError(f"{row.place}: latitude and longitude must be in decimal degrees.")
            # A receiver without a fix leaves its cells empty.
            if None not in numbers:
                values.append(numbers)
        if not values:
            raise AopitError(f"{path} has no row with a whole pose.")
        table: Reals = np.array(sorted(values), float)
        self.times, first, second, angles = (table[:, column] for column in range(4))
        self.map = LocalMap(first[0], second[0]) if columns is _GLOBE else None
        self._x, self._y = self.map.to_metres(first, second) if self.map else (first, second)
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
