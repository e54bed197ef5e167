"""Ground truth at any time: from the simulator's topics, tables, or motion capture."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from ..arrays.configured import geometry_of
from ..arrays.directions import DirectionSpace
from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Numbers, Reals, wrap
from ..core.poses import Pose
from ..io.field_formats import read_rttm
from ..io.inputs import Input
from ..simulation.scenarios import true_bearing
from ..stream.messages import (
    DOA_ARRAY,
    POSE_TYPES,
    SUBSPACE,
    read_bearings,
    read_subspace,
)
from ..tracks.bearing import Bearing
from .file_kinds import BEARINGS, ODAS, POSES, TURNS, kind_of, scored_poses
from .timeline import Timeline
from .truth_table import TruthTable


class Truth:
    """Each method gives None where the truth is not known."""

    def __init__(
        self,
        source: Input,
        config: Config,
        files: Sequence[Path],
        source_topics: Sequence[str],
        robot_topic: str,
    ) -> None:
        def timeline(topic: str) -> Timeline | None:
            return Timeline(source, topic) if topic else None

        geometry = geometry_of(config.array)
        self._space = DirectionSpace(geometry, config.doa) if geometry else None
        kinds = {kind_of(path): path for path in files}
        if len(kinds) < len(files) or ODAS in kinds:
            raise AopitError("--truth takes at most one table each of bearings, poses and turns.")
        self._table = TruthTable(kinds[BEARINGS]) if BEARINGS in kinds else None
        self._poses = scored_poses(kinds[POSES]) if POSES in kinds else None
        self.turns = read_rttm(kinds[TURNS]) if TURNS in kinds else None
        if (self._table and source_topics) or (self._poses and robot_topic):
            raise AopitError("Give the truth by --truth or by topics, not by both.")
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
        own = ["the bag's truth topics"] * any("truth/" in topic for topic in source.topics)
        given = [*(path.name for path in files), *source_topics, *filter(None, [robot_topic])]
        self.name = ", ".join(given or own)
        times = [self._table.last_s] if self._table else []
        times += self._poses.times[[0, -1]].tolist() if self._poses else []
        self.span_s = min(times, default=0.0), max(times, default=0.0)

    def bearings(
        self, time_s: float, stamp_ns: int, mount: Callable[[], Pose | None]
    ) -> list[Bearing] | None:
        """`mount` gives the array's pose on the robot."""
        if self._table:
            directions = self._table.directions(time_s)
            return (
                None
                if directions is None
                else [self._as_seen(*entry) for entry in directions.items()]
            )
        if self._sources:
            robot, places = (
                self.pose(time_s, stamp_ns) if self._robot or self._poses else Pose(),
                [source.pose(stamp_ns) for source in self._sources],
            )
            known = [place for place in places if place]
            if not robot or len(known) < len(places):
                return None
            world = robot.then(mount() or Pose()).inverse()
            return [
                self._as_seen(number, world.then(place).position)
                for number, place in enumerate(known, 1)
            ]
        if not self._bearings or not (found := self._bearings.around(stamp_ns)):
            return None
        if not found[2]:
            return read_bearings(found[0])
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

    def pose(self, time_s: float, stamp_ns: int) -> Pose | None:
        if self._poses:
            return self._poses.at(self._poses.time_of(time_s, stamp_ns))
        return self._robot.pose(stamp_ns) if self._robot else None

    def _as_seen(self, number: int, offset: Reals) -> Bearing:
        if self._space and offset.any():
            return true_bearing(self._space, number, offset)
        return Bearing(number, math.atan2(offset[1], offset[0]), math.nan, (0, 0, 0, 0))
