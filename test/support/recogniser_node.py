"""Subscribes to the voice as a recogniser does, and prints each chunk's stamp, size and peak."""

import sys

import audio_common_msgs.msg as kinds
import numpy as np
import rclpy
from rcl_interfaces.srv import ListParameters

from aopit_ros.nodes.base import RELIABLE
from aopit_ros.nodes.main import running_ros
from aopit_ros.stream.frames import stamp_of


def take(message):
    if hasattr(message.audio, "info"):
        info, samples = message.audio.info, np.array(message.audio.audio_data.int16_data)
        assert (info.format, info.channels, info.rate) == (8, 1, 16000)
    else:
        samples = np.frombuffer(message.audio.data, "<i2")
    print("chunk", stamp_of(message), len(samples), np.abs(samples).max(), flush=True)


with running_ros() as stopped:
    node = rclpy.create_node("recogniser", namespace=sys.argv[1])
    if hasattr(kinds, "AudioStamped"):
        node.create_subscription(kinds.AudioStamped, "voice", take, RELIABLE)
    else:
        node.create_subscription(kinds.AudioDataStamped, "voice_stamped", take, RELIABLE)
    # A node that answers a newer client knows the subscription too.
    client, answered = node.create_client(ListParameters, "tracker/list_parameters"), False
    while not (answered or stopped()):
        if client.wait_for_service(0.1):
            future = client.call_async(ListParameters.Request())
            rclpy.spin_until_future_complete(node, future, timeout_sec=2)
            answered = future.done()
    print("listening", flush=True)
    while not stopped():
        rclpy.spin_once(node, timeout_sec=0.1)
