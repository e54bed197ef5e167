"""What programs written for ODAS read: its sockets, and odas_ros' topics `sst` and `ssl`."""

from ..io.odas_feed import OdasFeed
from ..stream.odas_sources import potentials
from ..stream.session import Stamped
from .base import MESSAGES, AopitNode, is_installed

_TRACKED = "odas_ros_msgs/msg/OdasSstArrayStamped"
_POTENTIAL = "odas_ros_msgs/msg/OdasSslArrayStamped"


class OdasOutputs:
    def __init__(self, node: AopitNode) -> None:
        self._feed = OdasFeed(node.config, node.problems)
        self._tracked = node.publisher(_TRACKED, "sst") if is_installed(_TRACKED) else None
        self._potential = node.publisher(_POTENTIAL, "ssl") if is_installed(_POTENTIAL) else None

    @property
    def wants_map(self) -> bool:
        is_read = bool(self._potential and self._potential.get_subscription_count())
        return is_read or self._feed.wants_map

    def publish(self, stamped: Stamped) -> None:
        estimate = stamped.estimate
        self._feed.send(estimate)
        if self._tracked and self._tracked.get_subscription_count():
            sources = [
                MESSAGES.new(
                    "odas_ros_msgs/OdasSst",
                    id=bearing.id,
                    activity=float(bearing.confidence),
                    **dict(zip("xyz", bearing.direction, strict=True)),
                )
                for bearing in estimate.bearings
            ]
            self._tracked.publish(_array("OdasSstArrayStamped", stamped, sources))
        if self._potential and self._potential.get_subscription_count():
            sources = [
                MESSAGES.new("odas_ros_msgs/OdasSsl", x=x, y=y, z=z, e=float(energy))
                for x, y, z, energy in potentials(estimate, self._feed.slot_count)
            ]
            self._potential.publish(_array("OdasSslArrayStamped", stamped, sources))

    def close(self) -> None:
        self._feed.close()


def _array(kind: str, stamped: Stamped, sources: list[object]) -> object:
    header = MESSAGES.header(stamped.stamp_ns, stamped.frame_id)
    return MESSAGES.new(f"odas_ros_msgs/{kind}", header=header, sources=sources)
