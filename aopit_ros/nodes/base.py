"""What every node shares: parameters, problems, diagnostics and message classes."""

import array
from collections.abc import Callable, Collection
from functools import cache
from importlib import import_module
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy

from ..config import Config
from ..core.errors import AopitError
from ..core.numeric import Reals
from ..stream.messages import TRANSFORMS, Messages
from ..stream.mounts import Mounts
from ..stream.problems import Problems
from .parameters import on_change, read_config

# A shallow queue loses bursts, even when it is reliable.
RELIABLE = QoSProfile(depth=1000)
BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
OUTPUT = QoSProfile(depth=100)
LATCHED = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
IDLE_S = 0.2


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


def _sequence(values: Reals) -> Any:
    # rclpy copies an array.array at once, but checks any other sequence item by item.
    return array.array(values.dtype.char, values.tobytes())


MESSAGES = Messages(message_class, _sequence)


class AopitNode(Node):
    """`work` runs between callbacks, and `finished` ends the process."""

    finished = False

    def __init__(self, name: str, sections: Collection[str], diagnose: bool = False) -> None:
        super().__init__(node_name=name, automatically_declare_parameters_from_overrides=True)
        self.config: Config = read_config(self, sections)
        self.problems = Problems(lambda text: self.get_logger().warning(text))
        on_change(self, self.tune)
        if diagnose:
            self._diagnostics = self.publisher(
                "diagnostic_msgs/msg/DiagnosticArray", "/diagnostics"
            )
            self.every(1.0, self._publish_diagnostics)

    def work(self) -> float:
        """Returns how long the node may then wait for a callback."""
        return IDLE_S

    def tune(self, config: Config) -> None:
        """Take new values of the live parameters."""

    def close(self, executor: Any) -> None:
        """Called once, before the node is destroyed."""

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
        return self.create_publisher(message_class(kind), topic, qos)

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

    def resolved(self, topic: str) -> str:
        try:
            return self.resolve_topic_name(topic)
        except RuntimeError as error:
            raise AopitError(
                f"'{topic}' is not a valid topic name. Use letters, digits, _ and /."
            ) from error

    def follow_mounts(self) -> Mounts:
        mounts = Mounts(self.config)
        try:
            self.subscriber(TRANSFORMS, "/tf_static", mounts.take_transforms, LATCHED)
        except AopitError:
            self.get_logger().debug(
                "tf2_msgs is not installed, so the mount comes from parameters alone."
            )
        return mounts

    def _publish_diagnostics(self) -> None:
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
