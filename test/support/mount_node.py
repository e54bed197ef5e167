"""Publishes /tf_static for an array 0.3 m ahead of base_link, 0.2 m up, and turned left."""

import math

import rclpy

from aopit_ros.nodes.base import LATCHED, MESSAGES, message_class
from aopit_ros.nodes.main import running_ros


def link(parent, child, position, yaw):
    transform = MESSAGES.new(
        "geometry_msgs/Transform",
        translation=MESSAGES.xyz("Vector3", position),
        rotation=MESSAGES.pose(position, yaw).orientation,
    )
    return MESSAGES.new(
        "geometry_msgs/TransformStamped",
        header=MESSAGES.header(0, parent),
        child_frame_id=child,
        transform=transform,
    )


with running_ros() as stopped:
    node = rclpy.create_node("static_transforms")
    links = [
        link("base_link", "head", (0.3, 0, 0), math.pi / 2),
        link("head", "array", (0, 0, 0.2), 0),
    ]
    node.create_publisher(message_class("tf2_msgs/msg/TFMessage"), "/tf_static", LATCHED).publish(
        MESSAGES.new("tf2_msgs/TFMessage", transforms=links)
    )
    while not stopped():
        rclpy.spin_once(node, timeout_sec=0.1)
