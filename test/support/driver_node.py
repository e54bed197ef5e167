"""Sends a recording as a driver would, in a process of its own: two drivers share a package name.

Arguments: the driver, a .npy of 16 kHz samples, and the namespace. Each case goes out under /caseN.
"""

import sys
import time

import numpy as np
import rclpy
from rclpy.duration import Duration

from aopit_ros.nodes.base import LATCHED, MESSAGES, RELIABLE
from aopit_ros.nodes.main import running_ros
from support.drivers import CASES, driver_messages

START_NS = 1_700_000_000 * 10**9


def main(stopped, driver, path, namespace):
    node, samples = rclpy.create_node("driver", namespace=namespace), np.load(path)
    for number, case in enumerate(CASES):
        if case[0] != driver:
            continue
        publishers = {}
        # The test subscribes to this once it can hear the tracker.
        while not (node.count_subscribers(f"{namespace}/go{number}") or stopped()):
            time.sleep(0.02)
        for topic, _, message in driver_messages(MESSAGES, *case, samples, 16000, START_NS):
            if topic not in publishers:
                publishers[topic] = node.create_publisher(
                    type(message),
                    f"case{number}/{topic}",
                    RELIABLE if topic == "audio" else LATCHED,
                )
                while topic == "audio" and not (
                    publishers[topic].get_subscription_count() or stopped()
                ):
                    time.sleep(0.02)
            publishers[topic].publish(message)
        publishers["audio"].wait_for_all_acked(Duration(seconds=60))
    while not stopped():
        rclpy.spin_once(node, timeout_sec=0.1)


with running_ros() as stopped:
    main(stopped, *sys.argv[1:])
