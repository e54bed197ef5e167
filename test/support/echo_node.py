"""Prints messages as JSON, for types that only its own process can import."""

import json
import sys
from functools import partial

import rclpy

from aopit_ros.nodes.base import message_class
from aopit_ros.nodes.main import running_ros


def plain(value):
    if hasattr(value, "get_fields_and_field_types"):
        return {name: getattr(value, name) for name in value.get_fields_and_field_types()}
    return list(value)


def show(topic, message):
    print(topic, json.dumps(message, default=plain), flush=True)


if __name__ == "__main__":
    with running_ros([]) as stopped:
        node = rclpy.create_node("echo", namespace=sys.argv[1])
        for topic, kind in json.loads(sys.argv[2]).items():
            node.create_subscription(message_class(kind), topic, partial(show, topic), 100)
        while not stopped():
            rclpy.spin_once(node, timeout_sec=0.1)
