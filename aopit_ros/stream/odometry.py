"""Where the robot's odometry has it at a time: from a topic, or else from tf."""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, Generic, TypeVar

from ..config import Config
from ..core.poses import Pose
from ..localization.pose_log import PoseLog
from .frames import stamp_of
from .messages import read_pose
from .transforms import LATE_S, TransformTree

Item = TypeVar("Item")


class Odometry:
    def __init__(self, config: Config, tree: TransformTree) -> None:
        self.frame = config.localization.odom_frame
        self._base = config.localization.base_frame
        self._uses_tf = not config.input.odometry_topic
        self._tree = tree
        self._log = PoseLog()

    def take(self, message: Any) -> None:
        self.frame = message.header.frame_id or self.frame
        self._log.add(stamp_of(message) / 1e9, read_pose(message))

    def at(self, time_s: float) -> Pose | None:
        if self._uses_tf and self._tree.moving_links(self.frame, self._base):
            return self._tree.recent(self.frame, self._base, time_s)
        return self._log.at(time_s)

    def is_awaited(self, frame_id: str, stamp_ns: int) -> bool:
        """Whether the odometry, or a joint between the base and that frame, is about to come."""
        links = [(self._base, frame_id), *[(self.frame, self._base)] * self._uses_tf]
        return any(self._tree.is_awaited(*link, stamp_ns / 1e9) for link in links)


class Waiting(Generic[Item]):
    """Holds bearings until the transforms of their time have come, as tf2's message filter does."""

    def __init__(self, is_awaited: Callable[[str, int], bool]) -> None:
        self._is_awaited = is_awaited
        self._items: deque[tuple[str, int, Item]] = deque()

    def add(self, frame_id: str, stamp_ns: int, item: Item) -> None:
        self._items.append((frame_id, stamp_ns, item))

    def ready(self, is_last: bool = False) -> Iterator[Item]:
        items = self._items
        while items and (
            is_last
            or abs(items[-1][1] - items[0][1]) > LATE_S * 1e9
            or not self._is_awaited(*items[0][:2])
        ):
            yield items.popleft()[2]
