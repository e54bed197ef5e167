"""Plays the turning head with its beacons: 2 s without tf once `begin` has a subscriber, and the
rest once `go_on` has one.
"""

import sys

import rclpy

from aopit_ros.nodes.base import LATCHED, MESSAGES, RELIABLE, message_class
from aopit_ros.nodes.main import running_ros
from aopit_ros.stream.frames import ARRAY_FRAME, stamp_of
from aopit_ros.stream.messages import DOA_ARRAY, IMU, TRANSFORMS
from support.head import START_NS, turning_head

_AHEAD_NS = 0.2e9


def main(stopped, namespace):
    node, heard = rclpy.create_node("robot", namespace=namespace), [START_NS]

    def wait(condition):
        while not (condition() or stopped()):
            rclpy.spin_once(node, timeout_sec=0.02)

    kinds = {"tf": TRANSFORMS, "tf_static": TRANSFORMS, "imu": IMU, "frames": ARRAY_FRAME}
    publishers = {
        topic: node.create_publisher(message_class(kind), topic, LATCHED)
        for topic, kind in kinds.items()
    }
    node.create_subscription(
        message_class(DOA_ARRAY), "doa", lambda m: heard.append(stamp_of(m)), RELIABLE
    )
    wait(
        lambda: all(
            each.get_subscription_count() >= 1 + ("tf" in topic)
            for topic, each in publishers.items()
        )
    )
    # The pacing below would wait for ever if the first bearings came before the tracker knew of us.
    wait(lambda: node.count_subscribers(f"{namespace}/begin"))
    for topic, time_ns, message in turning_head(MESSAGES, beacons=True):
        if time_ns > START_NS + 2e9:
            wait(lambda: node.count_subscribers(f"{namespace}/go_on"))
            # Paced by the tracker, so that a busy machine keeps the topics in step.
            wait(lambda time_ns=time_ns: time_ns - heard[-1] < _AHEAD_NS)
        elif topic == "tf":
            continue
        publishers[topic].publish(message)
    wait(stopped)


with running_ros() as stopped:
    main(stopped, sys.argv[1])
