"""Waits on a few busy subscriptions directly, the way `rclpy.wait_for_message` does.

The executor rebuilds its view of every service, timer and publisher for each message, which
costs more than tracking a frame.
"""

import inspect
from collections.abc import Sequence
from typing import Any

from rclpy.impl.implementation_singleton import rclpy_implementation

_MOST_SUBSCRIPTIONS = 2


class FastLane:
    def __init__(self, context: Any) -> None:
        self._wait_set = rclpy_implementation.WaitSet(
            _MOST_SUBSCRIPTIONS, 0, 0, 0, 0, 0, context.handle
        )
        self._wants_metadata: dict[Any, bool] = {}

    def serve(self, subscriptions: Sequence[Any], timeout_s: float) -> bool:
        """Run the callback of each subscription that has a message by then. True if any had."""
        self._wait_set.clear_entities()
        for subscription in subscriptions:
            self._wait_set.add_subscription(subscription.handle)
        self._wait_set.wait(int(timeout_s * 1e9))
        ready = self._wait_set.get_ready_entities("subscription")
        for subscription in subscriptions:
            handle, callback = subscription.handle, subscription.callback
            if handle.pointer in ready and (
                taken := handle.take_message(subscription.msg_type, subscription.raw)
            ):
                if callback not in self._wants_metadata:
                    self._wants_metadata = {
                        other.callback: len(inspect.signature(other.callback).parameters) > 1
                        for other in subscriptions
                    }
                callback(*taken[: 1 + self._wants_metadata[callback]])
        return bool(ready)
