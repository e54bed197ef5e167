"""Programs written for ODAS and for ROS4HRI, beside a running tracker."""

import json
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from support.drivers import DRIVERS
from support.interfaces import built
from support.odas_listener import Listener
from support.ros import array_frames
from support.scenes import RATE, SQUARE, sound, source

RELIABLE = SQUARE | {"input.reliable": True}
STAMPED = "std_msgs/Header header\n{} sources"
ODAS_MESSAGES = {
    "OdasSst": "int64 id\nfloat64 x\nfloat64 y\nfloat64 z\nfloat64 activity",
    "OdasSsl": "float64 x\nfloat64 y\nfloat64 z\nfloat64 e",
    "OdasSstArrayStamped": STAMPED.format("OdasSst[]"),
    "OdasSslArrayStamped": STAMPED.format("OdasSsl[]"),
}


def keep_talking(graph, frames, condition):
    samples, first = sound(SQUARE, [source(40, kind="speech")], 4), 0
    found = graph.listen("doa")
    while not condition():
        assert first < 500 * RATE
        found.clear()
        second = samples[first % len(samples) :][:RATE]
        graph.send(frames, array_frames(second, RATE, 1600, first))
        graph.until(lambda: len(found) >= 10)
        first += RATE


def echoing(graph, environment, **topics):
    """Starts a subscriber, and returns what gives the newest message of a topic so far."""
    command = sys.executable, "-m", "support.echo_node", graph.namespace, json.dumps(topics)
    process = graph.run(command, environment)

    def newest(topic):
        lines = [line for line in process.lines if line.startswith(f"{topic} ")]
        return json.loads(lines[-1].partition(" ")[2]) if lines else None

    return newest


def test_a_listener_that_comes_late_or_again_is_connected(graph):
    with Listener() as placeholder:
        port, address = placeholder.port, placeholder.address
    graph.start("tracker", RELIABLE | {"output.odas_tracks": address})
    frames = graph.publisher()
    graph.until(lambda: "Nobody listens" in graph.status()["message"])
    for _ in range(2):
        with Listener(port) as listener:
            keep_talking(graph, frames, lambda: len(listener.objects()) > 125)
        _, x, y, *_ = listener.objects()[-1][1][0]
        assert np.degrees(np.arctan2(y, x)) == pytest.approx(40, abs=3)


def test_odas_ros_topics_are_published(graph):
    environment = built("odas_ros_msgs", ODAS_MESSAGES)
    graph.start("tracker", RELIABLE, environment=environment)
    kinds = {name: f"odas_ros_msgs/msg/Odas{name.title()}ArrayStamped" for name in ("sst", "ssl")}
    newest = echoing(graph, environment, **kinds)
    keep_talking(
        graph, graph.publisher(), lambda: all((newest(t) or {}).get("sources") for t in kinds)
    )
    (track,), potentials = newest("sst")["sources"], newest("ssl")["sources"]
    assert (track["id"], len(potentials), newest("sst")["header"]["frame_id"]) == (1, 4, "array")
    for each in (track, potentials[0]):
        assert np.degrees(np.arctan2(each["y"], each["x"])) == pytest.approx(40, abs=5)


def test_talkers_are_served_as_ros4hri_voices(graph):
    package, definitions = DRIVERS["ros-drivers"]
    audio = built(package, {name: text for name, (text, _) in definitions.items()})
    people = built("hri_msgs", {"IdsList": "std_msgs/Header header\nstring[] ids"})
    environment = {name: f"{audio[name]}:{people[name]}" for name in audio}
    graph.start("tracker", RELIABLE | {"talkers.enabled": True}, environment=environment)
    name = f"{graph.namespace[1:]}_talker1"
    kinds = {
        "/humans/voices/tracked": "hri_msgs/msg/IdsList",
        f"/humans/voices/{name}/is_speaking": "std_msgs/msg/Bool",
        f"/humans/voices/{name}/audio": "audio_common_msgs/msg/AudioData",
    }
    newest = echoing(graph, environment, **kinds)
    keep_talking(graph, frames := graph.publisher(), lambda: all(map(newest, kinds)))
    tracked, speaking, heard = map(newest, kinds)
    assert tracked["ids"] == [name]
    assert speaking["data"] and any(heard["data"])

    graph.start(
        "tracker", RELIABLE | {"talkers.enabled": True}, namespace="/b", environment=environment
    )
    other, first = graph.publisher("b/frames"), graph.processes[0]
    both = sorted([name, f"{graph.namespace[1:]}_b_talker1"])
    outlets = SimpleNamespace(
        publish=lambda frame: [each.publish(frame) for each in (frames, other)]
    )
    keep_talking(graph, outlets, lambda: newest("/humans/voices/tracked")["ids"] == both)
    assert first.stop() == graph.processes[-1].stop() == 0
    graph.until(
        lambda: f"{graph.namespace[1:]}_b_talker1" not in newest("/humans/voices/tracked")["ids"]
    )
