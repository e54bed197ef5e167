"""A robot drives past a television and a fan, and a person speaks to it."""

import numpy as np
import pytest

from aopit_ros.nodes.base import MESSAGES
from aopit_ros.simulation.sound import Emitter
from aopit_ros.stream.frames import stamp_of
from aopit_ros.stream.messages import TALKER_ARRAY, UTTERANCE
from support.people import dry, sounding
from support.ros import START_NS, array_frames
from support.scenes import CIRCLE, RATE, sound, source

PERSON, TELEVISION, FAN = (3.5, 2.0, 0.8), (2.0, -2.5, 0.3), (-2.0, 1.5, 0.2)
TURNS = (1.5, 5.5), (8.0, 12.0)
SECONDS = 14
POSE = "geometry_msgs/msg/PoseStamped"


def path(times):
    return np.c_[0.4 * times, 0 * times, 0.3 * np.sin(times / 2)]


def scan_at(header, x, y, yaw):
    """Of the person's legs, before walls 6 m away."""
    angles = np.linspace(-np.pi, np.pi, 360, endpoint=False)
    person = complex(PERSON[0] - x, PERSON[1] - y) * np.exp(-1j * (yaw + angles))
    ranges = np.where((np.abs(person.imag) < 0.15) & (person.real > 0), person.real - 0.1, 6.0)
    limits = {"angle_min": -np.pi, "angle_increment": np.pi / 180, "range_max": 10.0}
    ranges = MESSAGES.flat(ranges, np.float32)
    return MESSAGES.new("sensor_msgs/LaserScan", header=header, ranges=ranges, **limits)


@pytest.mark.parametrize("has_laser", [False, True], ids=["by triangulation", "by laser"])
@pytest.mark.long(but=1)
def test_only_the_person_is_heard_and_placed(has_laser, graph):
    emitters = [
        sounding(dry(0), PERSON, *TURNS),
        sounding(dry(1), TELEVISION, (0, SECONDS), gain=1.5),
        Emitter.fixed(source(0).signal, FAN, 1.2),
    ]
    samples = sound(CIRCLE, emitters, SECONDS, 30, path=path)
    values = {
        "input.reliable": True,
        "talkers.enabled": True,
        "talkers.ignored_places": [*TELEVISION[:2], 0.6],
        "talkers.scan_topic": "scan" if has_laser else "",
        "localization.pose_topic": "robot_pose",
    }
    graph.start("tracker", CIRCLE | values)
    talkers = graph.listen("talkers", TALKER_ARRAY)
    utterances, attention = graph.listen("utterances", UTTERANCE), graph.listen("attention", POSE)
    directions = graph.listen("attention_direction", "geometry_msgs/msg/Vector3Stamped")
    frames, poses = graph.publisher(), graph.publisher("robot_pose", POSE)
    scans = graph.publisher("scan", "sensor_msgs/msg/LaserScan") if has_laser else None
    for count, frame in enumerate(array_frames(samples, RATE, 1536), 1):
        ((x, y, yaw),) = path(np.array([time_s := count * 1536 / RATE]))
        stamp = START_NS + round(time_s * 1e9)
        header, pose = MESSAGES.header(stamp, "map"), MESSAGES.pose((x, y, 0), yaw)
        poses.publish(MESSAGES.new("geometry_msgs/PoseStamped", header=header, pose=pose))
        if scans:
            scans.publish(scan_at(MESSAGES.header(stamp, "base_link"), x, y, yaw))
        frames.publish(frame)
        graph.until(lambda count=count: len(talkers) >= count - 1)
    graph.until(lambda: len(utterances) >= len(TURNS))

    assert {talker.number for message in talkers for talker in message.talkers} == {1}
    assert [message.talker for message in utterances] == [1, 1]
    for message, (start_s, end_s) in zip(utterances, TURNS, strict=True):
        first_s = (stamp_of(message) - START_NS) / 1e9
        assert start_s - 0.7 < first_s < start_s + 0.1
        assert end_s - 0.1 < first_s + len(message.samples) / RATE < end_s + 0.8
    (person,) = talkers[round(11.5 * RATE / 1536)].talkers
    assert person.position_source == (
        person.POSITION_SCAN if scans else person.POSITION_TRIANGULATION
    )
    for place in (person.position, attention[-1].pose.position):
        assert np.hypot(place.x - PERSON[0], place.y - PERSON[1]) < 0.5
    assert attention[-1].header.frame_id == "map"
    assert {message.header.frame_id for message in directions} == {"array"}


@pytest.mark.parametrize("end", ["Ctrl-C", "the publisher leaves"])
def test_speech_up_to_the_end_of_the_input_is_an_utterance(end, graph):
    tracker = graph.start("tracker", CIRCLE | {"input.reliable": True, "talkers.enabled": True})
    utterances, found = graph.listen("utterances", UTTERANCE), graph.listen("doa")
    samples = sound(CIRCLE, [sounding(dry(0), PERSON, (0.5, 4))], 3.84, 30)
    graph.send(frames := graph.publisher(), array_frames(samples, RATE, 1536))
    graph.until(lambda: len(found) == 40)
    assert not utterances
    assert tracker.stop() == 0 if end == "Ctrl-C" else graph.probe.destroy_publisher(frames)
    (message,) = graph.until(lambda: utterances)
    first_s = (stamp_of(message) - START_NS) / 1e9
    assert first_s < 0.8
    assert 3.8 < first_s + len(message.samples) / RATE < 4.4
