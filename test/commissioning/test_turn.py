"""The source's azimuth over time, from each way in which a bag tells of a turn."""

import numpy as np
import pytest

from aopit_ros import AopitError
from aopit_ros.commissioning.turn import course_of_bag
from aopit_ros.config import build_config
from aopit_ros.io.inputs import open_input
from aopit_ros.stream.problems import Problems
from support.bags import write_bag
from support.head import START_NS, messages, transforms

pytest.importorskip("rosbags")

FIRST_DEG, RATE_DEG, HERE = 30, 80, (0, 0, 0)


def link(parent, child, stamp, yaw_deg, topic="tf"):
    return topic, transforms(messages()[1], stamp, (parent, child, HERE, yaw_deg))


def odometry(stamp, yaw_deg, rate_deg):
    builder, none = messages()[1], np.zeros(36)
    twist = builder.new(
        "geometry_msgs/Twist",
        linear=builder.xyz("Vector3", HERE),
        angular=builder.xyz("Vector3", (0, 0, np.radians(rate_deg))),
    )
    pose = builder.pose(HERE, np.radians(yaw_deg))
    return "odom", builder.new(
        "nav_msgs/Odometry",
        header=builder.header(stamp, "odom"),
        child_frame_id="base_link",
        pose=builder.new("geometry_msgs/PoseWithCovariance", pose=pose, covariance=none),
        twist=builder.new("geometry_msgs/TwistWithCovariance", twist=twist, covariance=none),
    )


def mount(upside_down=False):
    topic, message = link("base_link", "array", 0, 20, "tf_static")
    if upside_down:
        message.transforms[0].transform.rotation = messages()[1].xyz("Quaternion", (1, 0, 0, 0))
    return topic, message


def base(stamp, yaw_deg):
    return link("odom", "base_link", stamp, yaw_deg)


# What is published at a stamp, when the array has this yaw.
ROBOTS = {
    "odometry": lambda stamp, yaw: [odometry(stamp, yaw, RATE_DEG)],
    "odometry without a twist": lambda stamp, yaw: [odometry(stamp, yaw, 0)],
    "tf": lambda stamp, yaw: [mount(), base(stamp, yaw)],
    "tf without the array": lambda stamp, yaw: [base(stamp, yaw)],
    "tf upside down": lambda stamp, yaw: [mount(upside_down=True), base(stamp, -yaw)],
    "tf with a localizer stamped ahead": lambda stamp, yaw: [
        mount(),
        link("map", "odom", stamp + 10**9, 17),
        base(stamp, yaw),
    ],
    "tf whose head comes before its base": lambda stamp, yaw: [
        link("base_link", "array", stamp, yaw / 2),
        base(stamp, yaw / 2),
    ],
}


def course(robot, folder):
    entries = [
        (topic, stamp, message)
        for step, stamp in enumerate(range(START_NS, START_NS + 4 * 10**9, 10**8))
        for topic, message in robot(stamp, 100 + RATE_DEG * step / 10)
    ]
    with open_input(write_bag(folder / "bag", messages()[0], entries), Problems(len)) as source:
        return course_of_bag(source, build_config({}), "array", np.radians(FIRST_DEG))


@pytest.mark.parametrize("name", ROBOTS)
def test_the_azimuth_falls_as_the_array_turns_left(name, tmp_path):
    times_s = np.array([0.05, 1, 3.5])
    found = np.degrees(course(ROBOTS[name], tmp_path).at(START_NS / 1e9 + times_s))
    np.testing.assert_allclose(found, FIRST_DEG - RATE_DEG * times_s, atol=0.1)


def test_a_robot_that_stands_still_is_refused(tmp_path):
    with pytest.raises(AopitError, match="that turns the frame array"):
        course(lambda stamp, _: [mount(), base(stamp, 10), odometry(stamp, 10, 0)], tmp_path)
