"""Subscribes to a topic with whatever type and QoS its publisher turns out to have."""

import time
from collections.abc import Callable, Collection
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from ..core.errors import AopitError
from .base import BEST_EFFORT, RELIABLE, AopitNode

# It looks often for a first publisher, for this long, and then seldom.
_EAGER_S, _EAGER_FOR_S, _RELAXED_S = 0.05, 5.0, 0.5


class AnyTypeSubscription:
    """`callback` takes the message and its metadata: none on Humble."""

    def __init__(
        self,
        node: AopitNode,
        topic: str,
        kinds: Collection[str],
        callback: Callable[[Any, dict[str, Any]], None],
        reliable: bool = False,
        latched: bool = False,
    ) -> None:
        self._node, self._name, self._kinds, self._callback = node, topic, kinds, callback
        self._reliable, self._latched = reliable, latched
        self.topic, self.kind, self.publishers = node.resolved(topic), "", 0
        self.subscription: Any = None
        self._terms: tuple[str, bool, bool] | None = None
        self._started_s = time.monotonic()
        self._timer = node.every(_EAGER_S, self._look)

    def close(self) -> None:
        self._node.destroy_timer(self._timer)
        if self.subscription:
            self._node.destroy_subscription(self.subscription)

    def _look(self) -> None:
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        self.publishers = len(publishers)
        if self.subscription or time.monotonic() - self._started_s > _EAGER_FOR_S:
            self._timer.timer_period_ns = int(1e9 * _RELAXED_S)
        if not publishers:
            return
        fitting = [entry for entry in publishers if entry.topic_type in self._kinds]
        if not fitting:
            raise AopitError(
                f"{self.topic} carries {publishers[0].topic_type}, which is not a type that "
                "this node reads. See docs/interface.md."
            )
        chosen = next((entry for entry in fitting if entry.topic_type == self.kind), fitting[0])
        offered = chosen.qos_profile
        if self._reliable and offered.reliability != ReliabilityPolicy.RELIABLE:
            self._node.problems.report(
                f"QoS mismatch: {self.topic} is published best effort, so frames can be lost. "
                "Make the publisher reliable, or set input.reliable to false."
            )
        terms = (
            chosen.topic_type,
            self._reliable and offered.reliability == ReliabilityPolicy.RELIABLE,
            self._latched and offered.durability == DurabilityPolicy.TRANSIENT_LOCAL,
        )
        if terms != self._terms:
            self._subscribe(*terms)
            self._terms = terms

    def _subscribe(self, kind: str, reliable: bool, latched: bool) -> None:
        if self.subscription:
            self._node.destroy_subscription(self.subscription)
            self.subscription = self._terms = None
        qos = RELIABLE if reliable else BEST_EFFORT
        if latched:
            qos = QoSProfile(
                depth=1, reliability=qos.reliability, durability=DurabilityPolicy.TRANSIENT_LOCAL
            )
        callback = (
            self._callback
            if hasattr(Subscription, "CallbackType")
            else lambda message, *_: self._callback(message, {})
        )
        self.subscription = self._node.subscriber(kind, self._name, callback, qos)
        self.kind = kind
