"""The localizer node: the robot's pose in the map. It is managed, and can take AMCL's place."""

import math
import time
from contextlib import suppress
from importlib import import_module
from typing import Any

import numpy as np
from rclpy.lifecycle import LifecycleNode
from std_srvs.srv import Empty

from ..config import Config
from ..core.errors import AopitError
from ..core.poses import Pose
from ..localization import localizer, models
from ..stream.frames import stamp_of
from ..stream.map_poses import check_map_frame
from ..stream.messages import FIX, read_fix
from ..tracks.bearing import Bearing
from .base import OUTPUT, QUIET_S
from .driving import DrivingNode

# Nav2's own, in seconds.
_HEARTBEAT_S = 0.1
# A pose that states no deviation gets these, in metres and radians.
_LEAST_STD = np.array([0.1, 0.1, 0.05])


class Localizer(DrivingNode, LifecycleNode):
    def __init__(self) -> None:
        super().__init__("localizer")
        self._localizer = localizer.Localizer(self.config)
        self._is_active = self._has_fix = False
        self._bond: Any = None
        self._mount: Pose | None = None
        self._fixes = 0
        self._updated = -math.inf
        self.subscriber(FIX, "initialpose", self._on_initial_pose, OUTPUT)
        self.create_service(Empty, "reinitialize_global_localization", self._search)
        # Every bearing is used, also at rest.
        self.create_service(Empty, "request_nomotion_update", lambda _, response: response)
        with suppress(ImportError):
            kind = import_module("nav2_msgs.srv").SetInitialPose
            self.create_service(kind, "set_initial_pose", self._set_initial_pose)
        if self.config.localization.autostart:
            self.trigger_configure()
            self.trigger_activate()

    def on_activate(self, state: Any) -> Any:
        self._is_active = True
        with suppress(ImportError):
            # With no manager at its other end, it would only time out.
            if not self.config.localization.autostart:
                self._bond = import_module("bondpy.bondpy").Bond(self, "bond", self.get_name())
                self._bond.heartbeat_period = _HEARTBEAT_S
                self._bond.start()
        return super().on_activate(state)

    def on_deactivate(self, state: Any) -> Any:
        self.close(None)
        return super().on_deactivate(state)

    def on_shutdown(self, state: Any) -> Any:
        self.close(None)
        return super().on_shutdown(state)

    def close(self, executor: Any) -> None:
        if self._bond:
            self._bond.break_bond()
        self._is_active, self._bond = False, None

    def tune(self, config: Config) -> None:
        self._localizer.config = config

    def update(
        self, time_s: float, bearings: list[Bearing], mount: Pose, odometry: Pose | None
    ) -> localizer.Fix | None:
        if not self._is_active:
            return None
        self._mount, self._updated = mount, time.monotonic()
        fix = self._localizer.update(time_s, bearings, mount, odometry)
        if self._has_fix and not fix:
            self.problems.report(f"The pose is lost. {self._localizer.cause()}")
        elif fix and not self._has_fix:
            self.get_logger().info(
                f"The pose is x = {fix.x:.2f}, y = {fix.y:.2f}.", throttle_duration_sec=QUIET_S
            )
        self._has_fix = bool(fix)
        self._fixes += bool(fix)
        return fix

    def status(self) -> tuple[str, dict[str, object]]:
        if not self._is_active:
            return "", {"state": "inactive"}
        watch, fixes, self._fixes = self._localizer.watch, self._fixes, 0
        for name, complaint in watch.complaints().items():
            self.problems.report(complaint, name)
        if silent := watch.silent:
            self.problems.report(f"Not heard: {', '.join(silent)}.")
        # Before any bearing has come, the static transforms say where the array will be.
        mount = self._mount or self.mounts.array_pose(self.frame_id, 0.0) or Pose()
        x, y, z = mount.position
        failure = f"No pose. {self._localizer.cause()}"
        if self.is_waiting:
            failure = self.mounts.missing(self.frame_id)
        elif time.monotonic() - self._updated > QUIET_S:
            failure = "No pose. No bearings arrive from the tracker."
        figures: dict[str, object] = {
            "poses a second": fixes,
            "beacons heard": ", ".join(watch.heard(1.0)),
            "beacons rejected": ", ".join(watch.suspects),
            "not heard": ", ".join(silent),
            "mount": "awaited"
            if self.is_waiting
            else f"x {x:.2f} m, y {y:.2f} m, z {z:.2f} m, yaw {math.degrees(mount.yaw):.0f}°",
        }
        if (learnt := self._localizer.calibration) is not None:
            figures |= {
                "odometry's scale": float(1 + learnt[models.SCALE]),
                "odometry's veer (°/m)": math.degrees(learnt[models.VEER]),
                "array's further yaw (°)": math.degrees(learnt[models.MOUNT_YAW]),
            }
        return "" if fixes else failure, figures

    def _on_initial_pose(self, message: Any) -> None:
        check_map_frame(message, self.config.localization.map_frame)
        given = read_fix(message, stamp_of(message) / 1e9)
        variances = np.maximum(np.diag(given.covariance), _LEAST_STD**2)
        if not np.isfinite([given.x, given.y, given.yaw, *variances]).all():
            raise AopitError("The initial pose holds NaN or infinite values, and is ignored.")
        pose = Pose.level(given.x, given.y, given.yaw)
        odometry = self.odometry.at(given.time_s)
        self._localizer.start_at(pose, np.diag(np.minimum(variances, 1e4)), odometry)

    def _set_initial_pose(self, request: Any, response: Any) -> Any:
        with self.problems.surviving():
            self._on_initial_pose(request.pose)
        return response

    def _search(self, _: Any, response: Any) -> Any:
        self._localizer.restart()
        self._has_fix = False
        return response
