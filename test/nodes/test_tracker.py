import itertools
import sys

import numpy as np
import pytest

from aopit_ros import load_config
from aopit_ros.evaluation.metrics import BearingScore, sep
from aopit_ros.stream.frames import stamp_of
from aopit_ros.stream.messages import SUBSPACE, read_bearings, read_subspace
from support.ros import FRAME, START_NS, Process, array_frames, message_rows
from support.scenes import CIRCLE, RATE, SQUARE, rows, sound, source
from support.simulated import talkers

from lifecycle_msgs.msg import Transition  # isort: skip
from lifecycle_msgs.srv import ChangeState, GetState  # isort: skip
from rcl_interfaces.srv import DescribeParameters, ListParameters  # isort: skip
from std_srvs.srv import Trigger  # isort: skip

RELIABLE = {"input.reliable": True}


def simulated(graph, scenario, topic, kind):
    values = RELIABLE | {"simulator.scenario": scenario, "simulator.speed": 20}
    graph.start("tracker", values | {"output.autostart": False})
    simulator = graph.start("simulator", values)
    found, truth = graph.listen(topic, kind), graph.listen(f"truth/{topic}", kind)
    # The simulator starts when the tracker subscribes, so nothing is missed.
    for step in (Transition.TRANSITION_CONFIGURE, Transition.TRANSITION_ACTIVATE):
        assert graph.call(
            "tracker/change_state", ChangeState, transition=Transition(id=step)
        ).success
    graph.until(
        lambda: (
            simulator.process.poll() == 0
            and found
            and truth
            and stamp_of(found[-1]) == stamp_of(truth[-1])
        )
    )
    by_stamp = {stamp_of(message): message for message in truth}
    return [
        (message, by_stamp[stamp_of(message)]) for message in found if stamp_of(message) in by_stamp
    ]


def test_the_two_nodes_give_the_true_bearings(graph, figure):
    pairs, score = simulated(graph, "doa", "doa", "aopit_ros/msg/DoaArray"), BearingScore(np.pi)
    for found, truth in pairs[-400:]:
        score.add(read_bearings(found), read_bearings(truth))
    assert score.metrics()["hits"] == 3 * len(pairs[-400:]) > 900
    assert figure("RMSE", score.metrics()["doa_rmse_deg"]) < 1.48


def test_without_geometry_the_subspace_is_tracked(graph):
    found, truth = map(read_subspace, simulated(graph, "cauchy", "subspace", SUBSPACE)[-1])
    assert sep(found.bases[0], truth.bases[0]) < 1e-4
    assert found.sensor_weights.shape == (200,)
    assert found.sensor_weights.min() < 0.5 < np.median(found.sensor_weights)


def test_trackers_side_by_side_match_the_file_whatever_the_frame_size(graph):

    clip, sizes = talkers(180, -100, seconds=4), (97, 1024, 7000)
    expected = clip.track()
    for size in sizes:
        graph.start("tracker", load_config(clip.config_path, RELIABLE), namespace=f"/size{size}")
    for size in sizes:
        found = graph.listen(f"size{size}/doa")
        graph.send(
            graph.publisher(f"size{size}/frames"), array_frames(clip.samples, clip.rate, size)
        )
        graph.until(lambda found=found: len(found) == len(expected))
        np.testing.assert_allclose(message_rows(found), rows(expected), atol=1e-9)
        assert found[0].header.frame_id == "array"


def test_parameters_are_described_checked_and_live(graph):
    graph.start("tracker", CIRCLE | RELIABLE, "-p", "tracker.step_size:=1")
    names = [
        name
        for name in graph.call("tracker/list_parameters", ListParameters).result.names
        if "." in name
    ]
    described = {
        entry.name: entry
        for entry in graph.call(
            "tracker/describe_parameters", DescribeParameters, names=names
        ).descriptors
    }
    assert all(entry.description for entry in described.values())
    assert described["tracker.alpha"].floating_point_range[0].to_value == 1
    assert [described[name].read_only for name in ("tracker.rank", "array.count", "tracker.p")] == [
        True,
        True,
        False,
    ]
    for name, value, reason in (
        ("tracker.alpha", 7, "from 0.01 to 1"),
        ("tracker.p", "high", "finite number"),
        ("tracker.rank", 2, "read-only"),
    ):
        result = graph.set_parameter(name, value)
        assert not result.successful
        assert reason in result.reason
    assert graph.set_parameter("tracker.step_size", 0.5).successful
    found, publisher, samples = (
        graph.listen("doa"),
        graph.publisher(),
        sound(CIRCLE, [source(40)], 1.92),
    )
    graph.send(publisher, array_frames(samples[:15360], RATE, 512))
    graph.until(lambda: len(found) == 10)
    assert graph.set_parameter("doa.masked_azimuth_deg", [30, 50]).successful
    graph.send(publisher, array_frames(samples[15360:], RATE, 512, first=15360))
    graph.until(lambda: len(found) == 20)
    assert [len(message.doas) for message in found[5:]] == [1] * 5 + [0] * 10


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("tracker.alhpa:=0.5", "Did you mean 'tracker.alpha'"),
        ("array.preset:=respeaker", "Did you mean"),
    ],
)
def test_a_bad_parameter_ends_the_node_with_the_reason(argument, words):

    node = Process(
        [sys.executable, "-m", "aopit_ros.nodes", "tracker", "--ros-args", "-p", argument],
        lambda: None,
    )
    assert node.wait() == 2
    assert words in node.log
    assert "Traceback" not in node.log


def test_reset_forgets_and_learn_noise_whitens_and_stores(graph, tmp_path):
    profile = tmp_path / "noise.npz"
    tracker = graph.start(
        "tracker",
        SQUARE
        | RELIABLE
        | {"frontend.noise_profile": str(profile), "frontend.noise_learning_s": 1},
    )
    found, publisher, motor = (
        graph.listen("doa"),
        graph.publisher(),
        sound(SQUARE, [source(170)], 4.8),
    )
    assert not graph.call("tracker/learn_noise", Trigger).success
    graph.send(publisher, array_frames(motor[:15360], RATE, 512))
    graph.until(lambda: len(found) == 10)
    assert graph.call("tracker/reset", Trigger).success
    graph.send(publisher, array_frames(0 * motor[:1536], RATE, 512, first=15360))
    graph.until(lambda: len(found) == 11)
    assert [len(message.doas) for message in found[-2:]] == [1, 0]
    assert graph.call("tracker/learn_noise", Trigger).success
    graph.send(publisher, array_frames(motor, RATE, 512, first=16896))
    graph.until(lambda: len(found) == 61 and "noise is learnt" in tracker.log)
    assert found[15].doas
    assert not any(message.doas for message in found[25:])
    assert profile.exists()


def test_a_lifecycle_manager_can_start_and_stop_it(graph):
    graph.start("tracker", SQUARE | RELIABLE | {"output.autostart": False})

    def change(transition):
        assert graph.call(
            "tracker/change_state", ChangeState, transition=Transition(id=transition)
        ).success
        return graph.call("tracker/get_state", GetState).current_state.label

    assert graph.call("tracker/get_state", GetState).current_state.label == "unconfigured"
    assert change(Transition.TRANSITION_CONFIGURE) == "inactive"
    for count in (5, 10):
        assert change(Transition.TRANSITION_ACTIVATE) == "active"
        found, publisher = graph.received["doa"] or graph.listen("doa"), graph.publisher()
        graph.send(publisher, array_frames(sound(SQUARE, [source(0)], 0.48), RATE, 512))
        graph.until(lambda found=found, count=count: len(found) == count)
        assert change(Transition.TRANSITION_DEACTIVATE) == "inactive"
        graph.until(lambda publisher=publisher: not publisher.get_subscription_count())
        graph.probe.destroy_publisher(publisher)
    assert change(Transition.TRANSITION_CLEANUP) == "unconfigured"


def test_standard_outputs_and_diagnostics_show_the_source(graph):
    graph.start("tracker", CIRCLE | RELIABLE | {"array.frame_id": "head"})
    kinds = {
        "doa_markers": "visualization_msgs/msg/MarkerArray",
        "doa_poses": "geometry_msgs/msg/PoseArray",
        "doa_map": "sensor_msgs/msg/PointCloud2",
        "subspace": SUBSPACE,
    }
    markers, poses, clouds, subspaces = outputs = [
        graph.listen(topic, kind) for topic, kind in kinds.items()
    ]
    samples = sound(CIRCLE, [source(90)], 1.92)
    samples[:, 5] = 0
    graph.send(frames := graph.publisher(), array_frames(samples, RATE, 512))
    graph.until(
        lambda: all(
            output
            and stamp_of(getattr(output[-1], "markers", [output[-1]])[0]) == START_NS + 1920 * 10**6
            for output in outputs
        )
    )
    assert [
        (marker.ns, marker.id, marker.header.frame_id) for marker in markers[-1].markers[1:]
    ] == [(name, 1, "head") for name in ("bearing", "uncertainty", "label")]
    turn = poses[-1].poses[0].orientation
    assert np.degrees(2 * np.arctan2(turn.z, turn.w)) == pytest.approx(90, abs=1)
    cloud = np.frombuffer(clouds[-1].data, "<f4").reshape(-1, 4)
    assert cloud[cloud[:, 3].argmax(), 1] > 0.9
    bases = read_subspace(subspaces[-1]).bases
    np.testing.assert_allclose(np.linalg.norm(bases, axis=1), 1, atol=1e-5)
    assert subspaces[-1].sensor_weights[5] == 0
    status = graph.fresh_status()
    assert (status["frames used"], status["channel health"]) == ("60", "channel 5 silent")
    # Without input, the level soon becomes an error.
    firsts = itertools.count(len(samples), 512)
    graph.until(
        lambda: (
            graph.send(frames, array_frames(samples[:512], RATE, 512, next(firsts)))
            or graph.status()["level"] == 1
        )
    )


def test_it_says_what_to_change_when_input_is_missing_or_mismatched(graph):
    from aopit_ros.nodes.base import BEST_EFFORT, message_class

    tracker = graph.start("tracker", SQUARE | RELIABLE)
    elsewhere = graph.probe.create_publisher(message_class(FRAME), "elsewhere", 1)
    graph.until(
        lambda: (
            "Nothing publishes" in graph.status()["message"]
            and "Array topics" in graph.status()["message"]
        )
    )
    assert graph.status()["level"] == 2
    graph.probe.destroy_publisher(elsewhere)
    wrong = graph.probe.create_publisher(message_class("std_msgs/msg/String"), "frames", 1)
    graph.until(lambda: "carries std_msgs/msg/String" in tracker.log)
    graph.probe.destroy_publisher(wrong)
    graph.publisher(qos=BEST_EFFORT)
    graph.until(lambda: "QoS mismatch" in tracker.log and "Nothing arrives" in tracker.log)


def test_multi_arrays_are_read(graph):
    from aopit_ros.nodes.base import MESSAGES

    graph.start("tracker", SQUARE | RELIABLE | {"input.sample_rate": RATE})
    found, samples = graph.listen("doa"), 3000 * sound(SQUARE, [source(-60)], 0.96)
    blocks = [
        MESSAGES.new("std_msgs/Int16MultiArray", data=MESSAGES.flat(block, np.int16))
        for block in np.split(samples, 30)
    ]
    graph.send(graph.publisher(kind="std_msgs/msg/Int16MultiArray"), blocks)
    graph.until(lambda: len(found) == 10)
    assert np.degrees(found[-1].doas[0].azimuth) == pytest.approx(-60, abs=1)
