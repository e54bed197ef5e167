"""The mapper node: maps beacons or machines while the robot drives, and keeps the map saved."""

from pathlib import Path
from typing import Any

from std_srvs.srv import Trigger

from ..config.file import write_map
from ..core.errors import AopitError
from ..core.files import free_path
from ..core.poses import Pose
from ..localization import mapper
from ..localization.localizer import Fix
from ..localization.survey import heat, survey
from ..stream.messages import SOURCE_ARRAY
from ..tracks.bearing import Bearing
from . import visuals
from .base import MESSAGES, latest_only
from .driving import DrivingNode


class Mapper(DrivingNode):
    def __init__(self) -> None:
        super().__init__("mapper")
        self._mapper = mapper.Mapper(self.config)
        self._survey = survey(self._mapper)
        self._path: Path | None = None
        self._sources = self.publisher(SOURCE_ARRAY, "sources", latest_only())
        self._markers = self.publisher(visuals.MARKERS, "source_markers", latest_only())
        self._heat = self.publisher("nav_msgs/msg/OccupancyGrid", "sound_map", latest_only())
        self.create_service(Trigger, "~/save_map", self._on_save)

    def update(
        self, time_s: float, bearings: list[Bearing], mount: Pose, odometry: Pose | None
    ) -> Fix | None:
        if time_s < self._mapper.log.time_s:
            self.problems.report(
                "Time has gone back, as in a bag that loops. The map so far is kept, and the "
                "repeated stretch is left out."
            )
            return None
        if self._mapper.update(time_s, bearings, mount, odometry):
            self._share()
        return self._mapper.pose() if odometry else None

    def status(self) -> tuple[str, dict[str, object]]:
        found = self._survey
        failure = "" if found.beacons else f"No map yet. {' '.join(found.notices)}"
        return self.mounts.missing(self.frame_id) if self.is_waiting else failure, {
            "driven (m)": self._mapper.log.distance,
            "landmarks": ", ".join(beacon.name for beacon in found.beacons),
            "advice": " ".join(found.notices),
            "saved in": self._path or "",
        }

    def close(self, executor: Any) -> None:
        with self.problems.surviving():
            self.get_logger().info(self._finish())

    def _share(self) -> None:
        found = self._survey = survey(self._mapper)
        stamp_ns = round(max(self._mapper.log.time_s, 0) * 1e9)
        header = MESSAGES.header(stamp_ns, self.config.localization.map_frame)
        self._sources.publish(MESSAGES.source_array(header, found.sources))
        self._markers.publish(visuals.source_markers(header, found.sources))
        if self._heat.get_subscription_count() and len(self._mapper.drive.sightings):
            self._heat.publish(visuals.heat_grid(header, heat(self._mapper, found.sources)))
        if found.beacons:
            # An earlier drive's map stays.
            self._path = self._path or free_path(Path(self.config.localization.map_file).absolute())
            write_map(self._path, found.beacons)

    def _finish(self) -> str:
        self._mapper.finish()
        self._share()
        found = self._survey
        if not found.beacons:
            raise AopitError(f"No map. {' '.join(found.notices)}")
        return " ".join(
            [f"{len(found.beacons)} landmarks are saved in {self._path}.", *found.notices]
        )

    def _on_save(self, _: Any, response: Any) -> Any:
        try:
            response.message, response.success = self._finish(), True
        except AopitError as error:
            response.message = str(error)
        return response
