"""The nodes inside a robot: its parameter file, its tf tree, its restarts and its first start."""

import sys

import numpy as np
import pytest
from std_srvs.srv import Trigger

from aopit_ros.stream.frames import stamp_of
from aopit_ros.stream.messages import FIX, read_fix
from support.head import BASE_DEG_S, BEACONS, TF_PACKAGE
from support.interfaces import built
from support.ros import START_NS, array_frames, message_rows
from support.scenes import RATE, SQUARE, sound, source

RELIABLE = {"input.reliable": True}
OWN_TF = "-r", "/tf:=tf", "-r", "/tf_static:=tf_static"


def test_two_trackers_share_a_robots_parameter_file(graph, tmp_path):
    (path := tmp_path / "robot.yaml").write_text(
        f"""
/**: {{ros__parameters: {{input: {{reliable: true}}, robot_radius: 0.3}}}}
{graph.namespace}/left/**:
  ros__parameters: {{array: {{shape: circle, count: 4, radius: 0.032}}}}
{graph.namespace}/right/**: {{ros__parameters: {{array: {{preset: ps3_eye}}}}}}
collision_monitor: {{ros__parameters: {{polygons: [stop]}}}}
"""
    )
    sides = {"left": (SQUARE, 140), "right": ({"array.preset": "ps3_eye"}, -30)}
    for side in sides:
        arguments = "--ros-args", "--params-file", path, "-r", f"__ns:={graph.namespace}/{side}"
        graph.run([sys.executable, "-m", "aopit_ros.nodes", "tracker", *arguments])
    for side, (layout, azimuth) in sides.items():
        found, samples = (
            graph.listen(f"{side}/doa"),
            sound(layout, [source(azimuth, level=True)], 1),
        )
        graph.send(graph.publisher(f"{side}/frames"), array_frames(samples, RATE, 1600))
        graph.until(lambda found=found: len(found) == 10)
        assert np.degrees(message_rows(found)[-1, 2]) == pytest.approx(azimuth, abs=2)


def test_an_id_is_never_used_twice(graph):
    graph.start("tracker", SQUARE | RELIABLE)
    found, frames = graph.listen("doa"), graph.publisher()
    for count, azimuth in enumerate((40, -100, 170), 1):
        samples = sound(SQUARE, [source(azimuth)], 0.96)
        graph.send(frames, array_frames(samples, RATE, 1536, start_ns=START_NS + count * 10**10))
        graph.until(lambda count=count: len(found) == 10 * count)
        if count == 2:
            assert graph.call("tracker/reset", Trigger).success
    assert [found[last].doas[0].id for last in (9, 19, 29)] == [1, 2, 3]


def test_a_silent_imu_is_reported(graph):
    graph.start("tracker", SQUARE | {"input.imu_topic": "imu"})
    graph.until(lambda: f"Nothing arrives on {graph.namespace}/imu" in graph.status()["message"])


def test_the_localizer_waits_for_tf_and_then_follows_the_head(graph):
    environment = built(*TF_PACKAGE)
    for name in ("tracker", "localizer"):
        graph.start(
            name, BEACONS | RELIABLE | {"input.imu_topic": "imu"}, *OWN_TF, environment=environment
        )
    poses, bearings = graph.listen("pose", FIX), graph.listen("doa")
    graph.run([sys.executable, "-m", "support.head_node", graph.namespace], environment)
    graph.until(lambda: graph.status()["doa subscribers"] == "3")
    graph.listen("begin", wait=False)
    graph.until(lambda: "transform from base_link to array" in graph.status("localizer")["message"])
    graph.until(lambda: len(bearings) == 20)
    assert not poses
    graph.listen("go_on", wait=False)
    graph.until(lambda: poses and stamp_of(poses[-1]) > START_NS + 7.9e9)
    late = [message for message in poses if stamp_of(message) > START_NS + 3e9]
    errors = [
        np.degrees(read_fix(m, 0).yaw) - BASE_DEG_S * (stamp_of(m) - START_NS) / 1e9 for m in late
    ]
    assert len(errors) > 45
    assert np.abs((np.array(errors) + 180) % 360 - 180).max() < 2


def test_a_first_start_says_that_it_compiles_and_ctrl_c_ends_that(graph, tmp_path):
    tracker = graph.start(
        "tracker", SQUARE, environment={"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    )
    graph.until(lambda: "Compiling for this processor" in tracker.log)
    assert tracker.stop() == 0
    assert "Ready" not in tracker.log
