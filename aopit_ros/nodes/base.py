"""What every node shares: parameters, problems, diagnostics and message classes."""

import array
import math
import threading
import time
from collections.abc import Callable, Collection
from functools import cache
from importlib import import_module
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.clock import Clock, ClockType
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.publisher import PublisherEventCallbacks
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Reals
from ..core.poses import Pose
from ..stream.frames import DEFAULT_FRAME_ID
from ..stream.messages import TRANSFORMS, Messages
from ..stream.mounts import Mounts
from ..stream.problems import Problems
from .parameters import on_change, read_config

# A shallow queue loses bursts, even when it is reliable.
RELIABLE = QoSProfile(depth=1000)
BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
OUTPUT = QoSProfile(depth=100)
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
IDLE_S, QUIET_S = 5.0, 3.0
_TF_GRACE_S, _DELIVERY_S = 5.0, 0.2


def latest_only() -> Any:
    return QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@cache
def message_class(kind: str) -> Any:
    package, _, name = kind.split("/")
    try:
        return getattr(import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError) as error:
        raise AopitError(
            f"The message type {kind} is not installed here. Install or build {package}, and "
            "source it."
        ) from error


def is_installed(kind: str) -> bool:
    try:
        return bool(message_class(kind))
    except AopitError:
        return False


def _sequence(values: Reals) -> Any:
    # rclpy copies an array.array at once, but checks any other sequence item by item.
    return array.array(values.dtype.char, values.tobytes())


MESSAGES = Messages(message_class, _sequence)


class _TakingTurns(ReentrantCallbackGroup):
    def __init__(self, turn: Any) -> None:
        super().__init__()
        self._turn = turn

    def beginning_execution(self, entity: Any) -> bool:
        return self._turn.acquire()

    def ending_execution(self, entity: Any) -> None:
        self._turn.release()


class AopitNode(Node):
    """`work` runs between callbacks, and `finished` ends the process.

    Every callback holds `turn`, so a thread that takes it may do all that they do.
    """

    finished = False

    def __init__(self, name: str, sections: Collection[str], diagnose: bool = False) -> None:
        self.turn = threading.RLock()
        self._group = _TakingTurns(self.turn)
        super().__init__(node_name=name, automatically_declare_parameters_from_overrides=True)
        self.config: Config = read_config(self, sections)
        self.problems = Problems(lambda text: self.get_logger().warning(text))
        self._heard: dict[str, tuple[float, str]] = {}
        # When a transform was first wanted. None where tf's messages are not installed.
        self._tf_since: float | None = None
        on_change(self, self.tune)
        if diagnose:
            self._diagnostics = self.publisher(
                "diagnostic_msgs/msg/DiagnosticArray", "/diagnostics"
            )
            self.every(1.0, self._publish_diagnostics)

    @property
    def default_callback_group(self) -> Any:
        return self._group

    def work(self) -> float:
        """Returns how long the node may then wait for a callback."""
        return IDLE_S

    def tune(self, config: Config) -> None:
        """Take new values of the live parameters."""

    def close(self, executor: Any) -> None:
        """Called once, before the node is destroyed."""

    def await_delivery(self) -> None:
        """A subscriber drops a last message that comes after word that its publisher is gone."""
        deadline = time.monotonic() + _DELIVERY_S
        for each in self.publishers:
            each.wait_for_all_acked(Duration(seconds=max(deadline - time.monotonic(), 0.0)))

    def status(self) -> tuple[str, dict[str, object]]:
        """What keeps the node from its job, if anything, and figures for diagnostics."""
        return "", {}

    def now_ns(self) -> int:
        return self.get_clock().now().nanoseconds

    def every(self, seconds: float, callback: Callable[[], None]) -> Any:
        """A timer that also runs while simulated time stands still."""
        return self.create_timer(seconds, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def publisher(self, kind: str, topic: str, qos: Any = OUTPUT) -> Any:
        self.resolved(topic)
        # The executor would go through each publisher's events whenever it waits.
        events = PublisherEventCallbacks(use_default_callbacks=False)
        return self.create_publisher(message_class(kind), topic, qos, event_callbacks=events)

    def subscriber(
        self,
        kind: str,
        topic: str,
        callback: Callable[..., None],
        qos: Any = BEST_EFFORT,
        raw: bool = False,
    ) -> Any:
        self.resolved(topic)
        return self.create_subscription(message_class(kind), topic, callback, qos, raw=raw)

    def take_waiting(self, with_metadata: Any = None, but: Collection[Any] = ()) -> None:
        """Empties the subscriptions' queues, oldest subscription first.

        The executor costs more, and takes one message of each in turn: after a stall, a fast topic
        would fall behind a slow one. `with_metadata` is the one whose callback takes that too.
        """
        for each in [each for each in self.subscriptions if each not in but]:
            for _ in range(each.qos_profile.depth):
                with each.handle:
                    taken = each.handle.take_message(each.msg_type, each.raw)
                if not taken:
                    break
                with self.problems.surviving():
                    each.callback(*taken[: 1 + (each is with_metadata)])

    def resolved(self, topic: str) -> str:
        try:
            return self.resolve_topic_name(topic)
        except RuntimeError as error:
            raise AopitError(
                f"'{topic}' is not a valid topic name. Use letters, digits, _ and /."
            ) from error

    def follow_mounts(self, on_moving: Callable[[Any], None] | None = None) -> Mounts:
        mounts = Mounts(self.config)
        try:
            self.subscriber(
                TRANSFORMS, "/tf_static", lambda message: mounts.tree.take(message, True), LATCHED
            )
            self.subscriber(
                TRANSFORMS, "/tf", on_moving or (lambda message: mounts.tree.take(message, False))
            )
            self._tf_since = math.inf
        except AopitError:
            self.get_logger().info(
                "tf2_msgs is not installed, so the mount comes from parameters alone."
            )
        return mounts

    def mount_at(self, mounts: Mounts, frame_id: str, time_s: float) -> Pose | None:
        """None while its transform is awaited. A robot without tf has the array at its origin."""
        if self._tf_since is not None and not mounts.tree.recent(
            self.config.localization.base_frame, frame_id, time_s
        ):
            self._tf_since = min(self._tf_since, time.monotonic())
            published = any(
                self.count_publishers(self.resolved(topic)) for topic in ("/tf", "/tf_static")
            )
            young = time.monotonic() - self._tf_since < _TF_GRACE_S
            # A player has advertised its transforms before its first frame, if it has any.
            awaited = not self.config.replay.bag and (young or frame_id != DEFAULT_FRAME_ID)
            mounts.expected = bool(mounts.tree) or published or awaited
        pose = mounts.array_pose(frame_id, time_s)
        if pose is None:
            self.problems.report(mounts.missing(frame_id))
        return pose

    def watched(
        self,
        kind: str,
        topic: str,
        callback: Callable[[Any], None],
        subject: str = "the robot's motion is",
    ) -> None:
        """Subscribe, and report the topic whenever it is silent: the `subject` is then unknown."""

        def take(message: Any) -> None:
            self._heard[topic] = time.monotonic(), subject
            callback(message)

        self._heard[topic] = time.monotonic(), subject
        self.subscriber(kind, topic, take)

    def _publish_diagnostics(self) -> None:
        for topic, (heard, subject) in self._heard.items():
            if time.monotonic() - heard > QUIET_S:
                self.problems.report(
                    f"Nothing arrives on {self.resolved(topic)}, so {subject} unknown."
                )
        (failure, values), problems = self.status(), self.problems.current()
        if not self._diagnostics.get_subscription_count():
            return
        levels = message_class("diagnostic_msgs/msg/DiagnosticStatus")
        status = levels(
            level=levels.ERROR if failure else levels.WARN if problems else levels.OK,
            name=f"aopit_ros: {self.get_fully_qualified_name()}",
            hardware_id=self.config.array.preset or "array",
            message=" ".join(dict.fromkeys(filter(None, [failure, *problems]))) or "OK",
            values=[
                MESSAGES.new(
                    "diagnostic_msgs/KeyValue",
                    key=key,
                    value=f"{value:.4g}" if isinstance(value, float) else str(value),
                )
                for key, value in values.items()
            ],
        )
        self._diagnostics.publish(
            MESSAGES.new(
                "diagnostic_msgs/DiagnosticArray",
                header=MESSAGES.header(self.now_ns(), ""),
                status=[status],
            )
        )
