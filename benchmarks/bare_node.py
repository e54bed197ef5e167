"""A bare rclpy node that takes frames. With the argument `echo`, it sends them back."""

import sys
from contextlib import suppress

import rclpy
from rclpy.executors import ExternalShutdownException
from rclpy.qos import QoSProfile, ReliabilityPolicy

from aopit_ros.msg import ArrayFrame

rclpy.init()
node = rclpy.create_node("echo")
take = (
    node.create_publisher(ArrayFrame, "echo", 100).publish
    if sys.argv[1] == "echo"
    else lambda _: None
)
qos = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
node.create_subscription(ArrayFrame, "echo_in", take, qos)
with suppress(KeyboardInterrupt, ExternalShutdownException):
    rclpy.spin(node)
