"""The monitor node: logs the bearings about once a second, beside the truth where there is one."""

import math
from collections import defaultdict, deque
from functools import partial
from typing import Any

from ..arrays.configured import geometry_of
from ..evaluation.metrics import pair_up, sep
from ..stream.frames import stamp_of
from ..stream.messages import DOA_ARRAY, FIX, SUBSPACE, read_bearings, read_pose, read_subspace
from ..tracks.bearing import Bearing
from .base import RELIABLE, AopitNode

_KEPT = 500
_NEAR_NS = 20 * 10**6


def _degrees(bearings: list[Bearing]) -> str:
    return (
        " ".join(
            f"{math.degrees(angle):7.1f}°"
            for angle in sorted(bearing.seen_angle for bearing in bearings)
        )
        or "none"
    )


class Monitor(AopitNode):
    def __init__(self) -> None:
        super().__init__("monitor", ())
        self._recent: dict[str, deque[Any]] = defaultdict(lambda: deque(maxlen=_KEPT))
        topics = (
            {"doa": DOA_ARRAY, "truth/doa": DOA_ARRAY}
            if geometry_of(self.config.array)
            else {"subspace": SUBSPACE, "truth/subspace": SUBSPACE}
        )
        if self.config.beacons or self.config.localization.mapping:
            topics |= {"pose": FIX, "truth/pose": "geometry_msgs/msg/PoseStamped"}
        for topic, kind in topics.items():
            self.subscriber(kind, topic, partial(self.take, topic), RELIABLE)
        self.every(1.0, self._log)

    def take(self, topic: str, message: Any) -> None:
        self._recent[topic].append(message)

    def truth_for(self, topic: str, message: Any) -> Any:
        gaps = [
            (abs(stamp_of(truth) - stamp_of(message)), index)
            for index, truth in enumerate(self._recent[f"truth/{topic}"])
        ]
        return (
            self._recent[f"truth/{topic}"][min(gaps)[1]]
            if gaps and min(gaps)[0] < _NEAR_NS
            else None
        )

    def _log(self) -> None:
        for topic, describe in (
            ("doa", self._bearings),
            ("subspace", self._subspace),
            ("pose", self._pose),
        ):
            if messages := self._recent.pop(topic, None):
                # The newest may have overtaken its truth.
                message = messages[max(len(messages) - 2, 0)]
                text = describe(message, self.truth_for(topic, message))
                simulated = self.count_publishers(
                    self.resolved("truth/doa")
                ) or self.count_publishers(self.resolved("truth/subspace"))
                self.get_logger().info(
                    "simulated: " * bool(simulated and self.config.simulator.scenario) + text
                )

    def _bearings(self, message: Any, truth: Any) -> str:
        found = read_bearings(message)
        if truth is None:
            return f"bearings {_degrees(found)}"
        pairs = zip(*pair_up(found, read_bearings(truth), math.pi), strict=True)
        errors = [own[source] for own, source in pairs if source >= 0]
        worst = f" | worst error {math.degrees(max(errors)):.1f}°" if errors else ""
        return f"bearings {_degrees(found)} | truth {_degrees(read_bearings(truth))}{worst}"

    def _subspace(self, message: Any, truth: Any) -> str:
        text = f"subspace of rank {message.rank} in {message.sensors} dimensions"
        return (
            text
            if truth is None
            else (
                f"{text} | SEP "
                f"{sep(read_subspace(message).bases[0], read_subspace(truth).bases[0]):.2e}"
            )
        )

    def _pose(self, message: Any, truth: Any) -> str:
        poses = [read_pose(entry) for entry in (message, truth) if entry is not None]
        return "pose " + " | truth ".join(
            f"x {pose.position[0]:.2f} m, y {pose.position[1]:.2f} m, yaw "
            f"{math.degrees(pose.yaw):.1f}°"
            for pose in poses
        )
