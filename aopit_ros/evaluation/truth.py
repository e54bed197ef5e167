"""Ground truth at any time: from the simulator's topics, a CSV, or motion capture."""

import bisect
import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.configured import geometry_of
from ..arrays.directions import DirectionSpace
from ..config import Config
from ..core.errors import AopitError, remark
from ..core.numeric import Numbers, Reals, wrap
from ..core.poses import Pose
from ..io.inputs import Input
from ..io.tables import read_table
from ..simulation.scenarios import true_bearing
from ..stream.frames import stamp_of
from ..stream.messages import (
    DOA_ARRAY,
    POSE_TYPES,
    SUBSPACE,
    read_bearings,
    read_pose,
    read_subspace,
)
from ..tracks.bearing import Bearing

_ID_COLUMNS = "id", "source", "speaker", "talker", "track"
_LONGEST_GAP_NS = 10**9
# Stamps this close are the same moment.
_SLACK_NS = 1000


class Timeline:
    """The stamped messages of one topic, read only as far as they are asked for."""

    def __init__(self, source: Input, topic: str) -> None:
        assert source.bag
        self._entries: Iterator[tuple[int, Any]] = (
            (stamp_of(e.message) or e.time_ns, e.message) for e in source.bag.messages([topic])
        )
        self._before = self._after = next(self._entries, None)
        self._fixed = source.bag.counts[topic] == 1

    def around(self, stamp_ns: int) -> tuple[Any, Any, float] | None:
        """The messages on either side, and how far the time lies from the first to the second."""
        if self._fixed and self._before:
            return self._before[1], self._before[1], 0.0
        while self._after and self._after[0] < stamp_ns - _SLACK_NS:
            self._before, self._after = self._after, next(self._entries, None)
        if not self._before or not self._after:
            return None
        (start, one), (end, other) = self._before, self._after
        if end - stamp_ns <= _SLACK_NS:
            return other, other, 0.0
        return (
            (one, other, (stamp_ns - start) / (end - start))
            if start <= stamp_ns and end - start <= _LONGEST_GAP_NS
            else None
        )

    def pose(self, stamp_ns: int) -> Pose | None:
        found = self.around(stamp_ns)
        poses = [read_pose(message) for message in found[:2]] if found else []
        return (
            poses[0].toward(poses[1], found[2])
            if found and all(np.isfinite(pose.position).all() for pose in poses)
            else None
        )


class _Table:
    """Bearings over time. A source lasts from one row to its next, unless either is blank.

    A source with one row only stays there from then on.
    """

    def __init__(self, path: Path) -> None:
        self._series: dict[str, list[tuple[float, ...]]] = defaultdict(list)
        per_time: Counter[float] = Counter()
        for row in read_table(
            path, ("time_s", "azimuth_deg"), optional=("elevation_deg", *_ID_COLUMNS)
        ):
            time, azimuth = row.number("time_s"), row.number("azimuth_deg")
            if time is None:
                raise AopitError(f"{row.place} has no time_s.")
            per_time[time] += 1
            angles = math.nan if azimuth is None else azimuth, row.number("elevation_deg") or 0.0
            name = next((row.cells[column] for column in _ID_COLUMNS if column in row.cells), "")
            self._series[name.lower() or f"#{per_time[time]}"].append(
                (time, *map(math.radians, angles))
            )
        if not per_time:
            raise AopitError(f"{path} has no rows below its header.")
        self.has_ids = not any(name.startswith("#") for name in self._series)
        self._span = min(per_time), max(per_time)
        for series in self._series.values():
            series.sort(key=lambda row: row[0])
        if self._span[0] < self._span[1] and all(len(rows) == 1 for rows in self._series.values()):
            self._span = self._span[0], math.inf
        lone = [name for name, rows in self._series.items() if len(rows) == 1 and name[0] != "#"]
        if lone and self._span[0] < self._span[1]:
            remark(
                f"{path}: {len(lone)} of its {len(self._series)} ids have one row each, so each "
                "counts as a source that stays there to the end. If the column only numbers the "
                "rows, remove it. To end a source, give it a later row."
            )
        for name, series in self._series.items():
            # Without ids, one row is only what was heard at that time.
            if len(series) == 1 and not name.startswith("#"):
                series.append((math.inf, *series[0][1:]))

    def directions(self, time_s: float) -> dict[int, Reals] | None:
        time_s = self._span[0] if self._span[0] == self._span[1] else time_s
        if not self._span[0] <= time_s <= self._span[1]:
            return None
        found = {}
        for number, series in enumerate(self._series.values(), 1):
            if series[0][0] <= time_s <= series[-1][0]:
                index = bisect.bisect_left(series, time_s, key=lambda row: row[0])
                after = series[index]
                before = after if after[0] == time_s else series[index - 1]
                share = (time_s - before[0]) / (after[0] - before[0] or 1.0)
                azimuth, elevation = (
                    a + share * wrap(b - a) for a, b in zip(before[1:], after[1:], strict=True)
                )
                if not math.isnan(azimuth):
                    found[number] = np.array(Bearing(0, azimuth, elevation, (0, 0, 0, 0)).direction)
        return found


class Truth:
    """Each method gives None where the truth is not known."""

    def __init__(
        self,
        source: Input,
        config: Config,
        table: Path | None,
        source_topics: Sequence[str],
        robot_topic: str,
    ) -> None:
        def timeline(topic: str) -> Timeline | None:
            return Timeline(source, topic) if topic else None

        geometry = geometry_of(config.array)
        self._space = DirectionSpace(geometry, config.doa) if geometry else None
        self._table = _Table(table) if table else None
        self.has_ids = self._table.has_ids if self._table else True
        self._bearings = timeline(source.find_topic("truth/doa", [DOA_ARRAY]))
        self._subspace = timeline(source.find_topic("truth/subspace", [SUBSPACE]))
        self._sources = [
            Timeline(source, source.need_topic(topic, POSE_TYPES)) for topic in source_topics
        ]
        self._robot = timeline(
            source.need_topic(robot_topic, POSE_TYPES)
            if robot_topic
            else source.find_topic("truth/pose", POSE_TYPES)
        )

    def bearings(self, time_s: float, stamp_ns: int, mount: Pose) -> list[Bearing] | None:
        if self._table:
            directions = self._table.directions(time_s)
            return (
                None
                if directions is None
                else [self._as_seen(*entry) for entry in directions.items()]
            )
        if self._sources:
            robot, places = (
                self.pose(stamp_ns) if self._robot else Pose(),
                [source.pose(stamp_ns) for source in self._sources],
            )
            known = [place for place in places if place]
            if not robot or len(known) < len(places):
                return None
            return [
                self._as_seen(number, robot.then(mount).inverse().then(place).position)
                for number, place in enumerate(known, 1)
            ]
        if not self._bearings or not (found := self._bearings.around(stamp_ns)):
            return None
        later = {bearing.id: bearing for bearing in read_bearings(found[1])}
        return [
            replace(
                bearing,
                azimuth=wrap(
                    bearing.azimuth
                    + found[2] * wrap(later.get(bearing.id, bearing).azimuth - bearing.azimuth)
                ),
            )
            for bearing in read_bearings(found[0])
        ]

    def basis(self, stamp_ns: int) -> Numbers | None:
        found = self._subspace.around(stamp_ns) if self._subspace else None
        return read_subspace(found[found[2] > 0.5]).bases[0] if found else None

    def pose(self, stamp_ns: int) -> Pose | None:
        return self._robot.pose(stamp_ns) if self._robot else None

    def _as_seen(self, number: int, offset: Reals) -> Bearing:
        if self._space and offset.any():
            return true_bearing(self._space, number, offset)
        return Bearing(number, math.atan2(offset[1], offset[0]), math.nan, (0, 0, 0, 0))
