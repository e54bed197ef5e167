"""Sends a recording as a driver would, in a process of its own: two drivers share a package name.

Arguments: the driver, its message type, a .npy of 16 kHz samples, and the namespace. The test
steps it through the encodings by subscribing to describeN and then to sendN.
"""

import sys

import numpy as np
import rclpy

from aopit_ros.nodes.base import LATCHED, MESSAGES, RELIABLE
from aopit_ros.nodes.main import running_ros
from support.drivers import driver_messages, encodings_of

START_NS = 1_700_000_000 * 10**9


def main(stopped, driver, kind, path, namespace):
    node, samples, publishers = rclpy.create_node("driver", namespace=namespace), np.load(path), {}

    def wait(condition):
        while not (condition() or stopped()):
            rclpy.spin_once(node, timeout_sec=0.02)

    def send(messages):
        for topic, _, message in messages:
            if topic not in publishers:
                qos = RELIABLE if topic == "audio" else LATCHED
                publishers[topic] = node.create_publisher(type(message), topic, qos)
                wait(publishers["audio"].get_subscription_count)
            publishers[topic].publish(message)

    for number, encoding in enumerate(encodings_of(driver, kind)):
        messages = list(driver_messages(MESSAGES, driver, kind, encoding, samples, 16000, START_NS))
        wait(lambda number=number: node.count_subscribers(f"{namespace}/describe{number}"))
        # The first format comes late, as a driver's does. A change must come before its frames.
        send(entry for entry in messages if number and entry[0] == "audio_info")
        print(f"described {number}.", flush=True)
        wait(lambda number=number: node.count_subscribers(f"{namespace}/send{number}"))
        send(messages)
    wait(stopped)


with running_ros() as stopped:
    main(stopped, *sys.argv[1:])
