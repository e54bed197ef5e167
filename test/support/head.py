"""A robot that turns on the spot, with an IMU on its base and the array on a sweeping head."""

from functools import cache

import numpy as np

from aopit_ros.config import build_config
from aopit_ros.config.scenarios import SCENARIO_VALUES
from aopit_ros.io.message_types import known_types
from aopit_ros.simulation.sound import Emitter, band_noise
from aopit_ros.stream.frames import Frame
from aopit_ros.stream.messages import Messages

from .scenes import CIRCLE, RATE, sound, source

START_NS, SECONDS, BASE_DEG_S, PLACE = 1_700_000_000 * 10**9, 8, 25.0, (4.0, 3.0)
BEACONS = CIRCLE | {k: v for k, v in SCENARIO_VALUES["beacons"].items() if k.startswith("beacons.")}
TF_PACKAGE = "tf2_msgs", {"TFMessage": "geometry_msgs/TransformStamped[] transforms\n"}


@cache
def messages():
    """rosbags' types, and a builder of messages in them."""
    store = known_types()
    return store, Messages(store.types.__getitem__)


def head_deg(times):
    """From side to side, at up to 60° a second."""
    return 60 * np.sin(times)


def transforms(builder, stamp_ns, *links):
    """Each link is a parent, a child, a position and a yaw in degrees."""
    entries = [
        builder.new(
            "geometry_msgs/TransformStamped",
            header=builder.header(stamp_ns, parent),
            child_frame_id=child,
            transform=builder.new(
                "geometry_msgs/Transform",
                translation=builder.xyz("Vector3", position),
                rotation=builder.pose((0, 0, 0), np.radians(yaw_deg)).orientation,
            ),
        )
        for parent, child, position, yaw_deg in links
    ]
    return builder.new("tf2_msgs/TFMessage", transforms=entries)


def turning_head(builder, beacons=False):
    """Each topic, time and message. A talker is at 30° in the map, or else there are beacons."""
    emitters, rng, place = [source(30, kind="speech")], np.random.default_rng(0), (0, 0)
    if beacons:
        found, place = build_config(BEACONS).beacons, PLACE
        emitters = [Emitter.fixed(band_noise(rng, *b.band_hz), b.position, 3) for b in found]

    def path(times):
        return np.c_[
            np.tile(place, (len(times), 1)), np.radians(BASE_DEG_S * times + head_deg(times))
        ]

    samples, none = sound(CIRCLE, emitters, SECONDS, path=path).astype("f4"), np.zeros(9)
    yield (
        "tf_static",
        START_NS,
        transforms(
            builder, 0, ("head", "array", (0, 0, 0), 90), ("base_link", "imu", (0.1, 0, 0), 45)
        ),
    )
    for first in range(0, len(samples), 320):
        stamp, end = (START_NS + index * 62_500 for index in (first, first + 320))
        yield (
            "tf",
            stamp,
            transforms(
                builder, stamp, ("base_link", "head", (0, 0, 0), head_deg(first / RATE) - 90)
            ),
        )
        imu = builder.new(
            "sensor_msgs/Imu",
            header=builder.header(stamp, "imu"),
            orientation=builder.pose((0, 0, 0), 0).orientation,
            angular_velocity=builder.xyz("Vector3", (0, 0, np.radians(BASE_DEG_S))),
            linear_acceleration=builder.xyz("Vector3", (0, 0, 9.8)),
            orientation_covariance=none,
            angular_velocity_covariance=none,
            linear_acceleration_covariance=none,
        )
        yield "imu", stamp, imu
        yield (
            "frames",
            end,
            builder.array_frame(
                Frame(samples[first : first + 320], RATE, 0, stamp, first, "array")
            ),
        )
