"""The localizer in AMCL's place, and live mapping. Under `ros2 launch` where that is installed."""

import re
import shutil

import numpy as np
import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from std_srvs.srv import Empty, Trigger

from aopit_ros.config import dump_config, load_config, with_values
from aopit_ros.config.file import read_map
from aopit_ros.localization.localizer import Fix
from aopit_ros.nodes.base import RELIABLE, latest_only, message_class
from aopit_ros.stream.frames import stamp_of
from aopit_ros.stream.messages import DOA_ARRAY, FIX, SOURCE_ARRAY, read_pose
from support.hall import hall
from support.interfaces import built
from support.ros import MESSAGES, START_NS

MOUNTED = {"array.mount_position": [0, 0, 0], "input.reliable": True}


def launch(graph, file, *arguments, environment=None):
    command = "ros2", "launch", "aopit_ros", file, f"namespace:={graph.namespace}", *arguments
    return graph.run(command, {"ROS_LOG_DIR": str(graph.folder)} | (environment or {}))


def test_a_robot_steers_by_our_tf_and_is_carried(graph, figure):
    environment = built("tf2_msgs", {"TFMessage": "geometry_msgs/TransformStamped[] transforms\n"})
    scene = hall(simulator__wall_reflection=0.3, simulator__reverberation_s=0.4)
    config = with_values(scene, MOUNTED | {"localization.tf_broadcast": True})
    if shutil.which("ros2"):
        (file := graph.folder / "hall.yaml").write_text(dump_config(config))
        arguments = f"params_file:={file}", "input_topic:=frames"
        launch(graph, "nav2.launch.py", *arguments, environment=environment)
    else:
        graph.start("tracker", config, "-r", "/tf:=tf", environment=environment)
        graph.start(
            "localizer", config, "-r", "/tf:=tf", "-r", "__node:=amcl", environment=environment
        )
    graph.until(lambda: graph.call("amcl/get_state", GetState).current_state.label == "active")
    robot = graph.start(
        "robot", config, environment=environment, python=("-m", "support.robot_node")
    )
    graph.until(lambda: "tf led" in robot.log, "for the goals")
    misses = [float(text) for text in re.findall(r"missed by (\S+)", robot.log)]
    assert len(misses) == 5
    assert figure("worst m", max(misses)) <= 0.25
    assert "tf led the first pose by 1.000" in robot.log
    latched = []
    graph.probe.create_subscription(message_class(FIX), "amcl_pose", latched.append, latest_only())
    assert read_pose(graph.until(lambda: latched)[0]).position[:2] == pytest.approx([4, 5], abs=0.3)


def test_it_is_managed_and_takes_a_pose_and_forgets_it(graph):
    values = MOUNTED | {"localization.autostart": False, "input.odometry_topic": "odom"}
    node = graph.start("localizer", with_values(hall(), values))
    assert graph.call("localizer/get_state", GetState).current_state.label == "unconfigured"
    for step in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
        assert graph.call(
            "localizer/change_state", ChangeState, transition=Transition(id=step)
        ).success
    poses, doa = graph.listen("pose", FIX), graph.publisher("doa", DOA_ARRAY)
    odom, start = (
        graph.publisher("odom", "nav_msgs/msg/Odometry"),
        graph.publisher("initialpose", FIX),
    )
    start.publish(
        MESSAGES.fix(MESSAGES.header(0, "map"), Fix(0, 2, 3, np.pi / 2, np.zeros((3, 3))))
    )
    stamps = iter(range(START_NS, START_NS + 10**13, 10**7))

    def step():
        header = MESSAGES.header(next(stamps), "array")
        odom.publish(MESSAGES.new("nav_msgs/Odometry", header=header))
        doa.publish(MESSAGES.doa_array(header, []))

    graph.until(lambda: step() or poses)
    assert read_pose(poses[0]).planar == pytest.approx((2, 3, np.pi / 2), abs=0.01)
    graph.call("reinitialize_global_localization", Empty)
    graph.until(
        lambda: step() or "No pose. No landmark is heard" in graph.status("localizer")["message"]
    )
    assert node.stop() == 0


class Poses:
    """Those that are published from now on, and the simulator's true ones."""

    def __init__(self, graph):
        self._graph, self._own, self._true = graph, {}, {}
        self._subscriptions = [
            graph.probe.create_subscription(
                message_class(kind),
                topic,
                lambda m, to=found: to.update({stamp_of(m): m}),
                RELIABLE,
            )
            for kind, topic, found in (
                (FIX, "pose", self._own),
                ("geometry_msgs/msg/PoseStamped", "truth/pose", self._true),
            )
        ]

    def with_truth(self, count):
        """The first so many, after which it stops listening."""
        self._graph.until(lambda: len(self._own.keys() & self._true.keys()) >= count)
        for subscription in self._subscriptions:
            self._graph.probe.destroy_subscription(subscription)
        stamps = sorted(self._own.keys() & self._true.keys())[:count]
        return [(read_pose(self._own[at]), read_pose(self._true[at])) for at in stamps]


def test_a_hall_is_mapped_live_and_the_robot_finds_itself_in_it(graph, figure):
    file = graph.folder / "hall.yaml"
    file.write_text("an earlier map")
    scene = MOUNTED | {
        "simulator.scenario": "machines",
        "simulator.speed": 8.0,
        "simulator.duration_s": 0,
    }

    def start(node, values, *arguments):
        if not shutil.which("ros2"):
            return [graph.start(name, scene | values) for name in (node, "tracker", "simulator")]
        own = load_config(None, scene | {k: v for k, v in values.items() if "seed" in k})
        (graph.folder / "robot.yaml").write_text(dump_config(own))
        return [
            launch(
                graph,
                "localization.launch.py",
                f"params_file:={graph.folder}/robot.yaml",
                *arguments,
            )
        ]

    values = {"localization.mapping": True, "localization.map_file": str(file)}
    first = Poses(graph)
    nodes = start("mapper", values, "mapping:=true", f"sound_map:={file}")
    sources = graph.listen("sources", SOURCE_ARRAY)
    grids = graph.listen("sound_map", "nav_msgs/msg/OccupancyGrid")
    graph.until(lambda: float(graph.status("mapper")["driven (m)"] or 0) > 22)
    saved = graph.folder / "hall_2.yaml"
    assert read_map(saved)["beacons.names"]
    answer = graph.call("mapper/save_map", Trigger)
    assert answer.success and f"4 landmarks are saved in {saved}" in answer.message
    # The topics may come after the answer.
    graph.until(lambda: grids and sources and len(sources[-1].sources) == 4)
    assert 50 < max(grids[-1].data) <= 100
    assert not any(graph.stop(nodes))
    assert file.read_text() == "an earlier map"
    # The map's origin is where the mapper first heard the robot, which was driving already.
    own, true = first.with_truth(1)[0]
    origin = true.then(own.inverse())

    second = Poses(graph)
    start("localizer", read_map(saved) | {"simulator.seed": 1}, f"sound_map:={saved}")
    errors = [origin.then(own).position - true.position for own, true in second.with_truth(100)]
    assert figure("worst m", np.linalg.norm(errors, axis=1).max()) < 1
