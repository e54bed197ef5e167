import signal
import sys
from itertools import count, islice
from pathlib import Path

import numpy as np
import pytest

from aopit_ros.config import with_values
from aopit_ros.core.poses import Pose
from aopit_ros.evaluation.metrics import PoseScore
from aopit_ros.nodes.base import message_class
from aopit_ros.simulation.hall import figure_of_eight
from aopit_ros.simulation.scenarios import simulate
from aopit_ros.simulation.sound import Emitter, babble
from aopit_ros.stream.frames import stamp_of
from aopit_ros.stream.messages import DOA_ARRAY, FIX, IMU, ODOMETRY, SOURCE_ARRAY, read_fix
from support.hall import FIFTH, hall, moved
from support.interfaces import built
from support.ros import MESSAGES, START_NS, array_frames, message_rows
from support.scenes import CIRCLE, RATE, sound, source

RELIABLE = {"input.reliable": True}


def await_listener(graph, tracker="tracker"):
    """Estimates are lost until the tracker has discovered the node that takes them."""
    graph.until(
        lambda: graph.status(tracker)["doa subscribers"] == "1", f"for {tracker}'s listener"
    )


def localize(graph, config, truth, environment=None, mount="x 0.00 m, y 0.00 m, z 0.00 m, yaw 0°"):
    config, samples = (
        with_values(config, RELIABLE),
        np.concatenate([moment.samples for moment in simulate(truth)]),
    )
    for name in ("tracker", "localizer"):
        graph.start(name, config, "-r", "/tf_static:=tf_static", environment=environment)
    poses, score = graph.listen("pose", FIX), PoseScore()
    await_listener(graph)
    graph.until(lambda: graph.status("localizer")["mount"] == mount, f"for the mount {mount}")
    graph.send(graph.publisher(), array_frames(samples, RATE, 1536))
    ticks = len(samples) // 1536
    graph.until(lambda: poses and stamp_of(poses[-1]) == START_NS + ticks * 96 * 10**6)
    assert poses[-1].header.frame_id == "map"
    by_tick = {(stamp_of(message) - START_NS) // (96 * 10**6): message for message in poses}
    for tick in range(11, ticks + 1):
        score.add(
            tick in by_tick and read_fix(by_tick[tick], 0),
            Pose.level(*figure_of_eight(np.array([tick * 0.096]))[0]),
        )
    return score.metrics()


@pytest.mark.parametrize(("reflection", "metres", "degrees"), [(0, 0.05, 0.5), (0.3, 0.1, 1)])
@pytest.mark.long(but=1)
def test_beacons_give_the_pose(graph, reflection, metres, degrees):
    config = hall(7, simulator__wall_reflection=reflection)
    metrics = localize(graph, config, config)
    assert metrics["position_rmse_m"] <= metres
    assert metrics["yaw_rmse_deg"] <= degrees
    assert metrics["pose_share"] >= 0.95
    assert metrics["pose_within_2_std"] >= 0.9


def test_diagnostics_names_a_moved_beacon(graph):
    fifth = FIFTH | {"beacons.fifth.position": [5, 5.5, 1]}
    config = with_values(hall(simulator__duration_s=10), fifth)
    assert localize(graph, config, moved(config, "north_east"))["position_rmse_m"] < 0.1
    status = graph.fresh_status("localizer")
    assert status["beacons rejected"] == "north_east"
    assert "north_east" in status["message"]


def test_the_mount_comes_from_tf_static(graph):
    environment = built("tf2_msgs", {"TFMessage": "geometry_msgs/TransformStamped[] transforms\n"})
    graph.run(
        [
            sys.executable,
            "-m",
            "support.mount_node",
            "--ros-args",
            "-r",
            f"/tf_static:={graph.namespace}/tf_static",
        ],
        environment,
    )
    config = hall(simulator__duration_s=4)
    truth = with_values(
        config, {"array.mount_position": [0.3, 0, 0.2], "array.mount_rpy_deg": [0, 0, 90]}
    )
    metrics = localize(graph, config, truth, environment, "x 0.30 m, y 0.00 m, z 0.20 m, yaw 90°")
    assert metrics["position_rmse_m"] < 0.1
    assert metrics["yaw_rmse_deg"] < 1


def talker_at(place):
    return [Emitter.fixed(babble(np.random.default_rng(3)), place, 3)]


def assert_placed(graph, sources, seconds, place, figure):
    graph.until(lambda: sources and stamp_of(sources[-1]) > START_NS + (seconds - 0.1) * 1e9)
    (found,) = sources[-1].sources
    error = np.hypot(found.position.x - place[0], found.position.y - place[1])
    assert figure("error m", error) < 0.2
    assert error < 3 * np.sqrt(found.covariance[0] + found.covariance[4]) < 1
    assert len({source.id for message in sources for source in message.sources}) == 1


def test_a_source_is_placed_by_driving_past_it(graph, figure):
    for name in ("tracker", "triangulator"):
        graph.start(name, CIRCLE | RELIABLE)
    sources, poses = (
        graph.listen("sources", SOURCE_ARRAY),
        graph.publisher("pose", "geometry_msgs/msg/PoseStamped"),
    )
    await_listener(graph)
    for step in range(170):
        poses.publish(
            MESSAGES.new(
                "geometry_msgs/PoseStamped",
                header=MESSAGES.header(START_NS + step * 50 * 10**6, "map"),
                pose=MESSAGES.pose((0.025 * step, 0, 0), 0.4),
            )
        )
    samples = sound(
        CIRCLE,
        talker_at((2, 3, 0.5)),
        8,
        15,
        path=lambda t: np.stack([0.5 * t, 0 * t, 0.4 + 0 * t], axis=1),
    )
    graph.send(graph.publisher(), array_frames(samples, RATE, 1536))
    assert_placed(graph, sources, 8, (2, 3), figure)


def test_a_source_is_placed_by_two_arrays(graph, figure):
    arrays = {"left": (0.0, 0.0, 0.0), "right": (3.0, 0.0, np.pi / 2)}
    graph.start(
        "triangulator",
        {
            "localization.doa_topics": ["left/doa", "right/doa"],
            "localization.array_poses": [0, 0, 0, 0, 3, 0, 0, 90],
        },
    )
    for name in arrays:
        graph.start("tracker", CIRCLE | RELIABLE, namespace=f"/{name}")
    sources, publishers = (
        graph.listen("sources", SOURCE_ARRAY),
        [graph.publisher(f"{name}/frames") for name in arrays],
    )
    for name in arrays:
        await_listener(graph, f"{name}/tracker")
    streams = [
        array_frames(
            sound(
                CIRCLE,
                talker_at((1, 3, 0.5)),
                3.84,
                15,
                path=lambda t, pose=pose: np.tile(pose, (len(t), 1)),
            ),
            RATE,
            1536,
        )
        for pose in arrays.values()
    ]
    for tick, frames in enumerate(zip(*streams, strict=True), 1):
        for publisher, frame in zip(publishers, frames, strict=True):
            publisher.publish(frame)
        graph.until(lambda tick=tick: len(sources) == 2 * tick)
    assert_placed(graph, sources, 3.84, (1, 3), figure)


def test_an_imu_carries_a_track_through_a_spin(graph):
    graph.start("tracker", CIRCLE | RELIABLE | {"input.imu_topic": "imu"})
    found, frames, imu = graph.listen("doa"), graph.publisher(), graph.publisher("imu", IMU)
    graph.meet("tracker")
    samples = sound(
        CIRCLE, [source(30, kind="speech")], 3.84, path=lambda t: np.outer(t, [0, 0, np.pi])
    )
    for index, frame in enumerate(array_frames(samples, RATE, 256), 1):
        imu.publish(
            MESSAGES.new(
                "sensor_msgs/Imu",
                header=frame.header,
                angular_velocity=MESSAGES.xyz("Vector3", (0, 0, np.pi)),
            )
        )
        frames.publish(frame)
        graph.until(lambda index=index: len(found) == index // 6)
    times, ids, azimuths = message_rows(found[3:]).T
    assert len(times) == 37
    assert len(set(ids)) == 1
    assert (
        np.degrees(np.abs(np.angle(np.exp(1j * (azimuths - np.radians(30) + np.pi * times))))).max()
        < 3
    )


@pytest.mark.parametrize(
    ("node", "motion", "kind", "result", "result_kind"),
    [
        ("mapper", "odom", ODOMETRY, "pose", FIX),
        ("triangulator", "robot", "geometry_msgs/msg/PoseStamped", "sources", SOURCE_ARRAY),
    ],
)
def test_bearings_keep_their_poses_through_a_stall(graph, node, motion, kind, result, result_kind):
    """Poses are the faster topic, so taking one message of each in turn leaves them behind."""
    values = {
        "array.mount_position": [0, 0, 0],
        "input.odometry_topic": "odom",
        "localization.pose_topic": "robot",
        "localization.mapping": True,
        "beacons.dock.band_hz": [2000, 3000],
    }
    stalling = graph.start(
        node, values, python=[Path(__file__).parents[1] / "support/stalling_node.py"]
    )
    results = graph.listen(result, result_kind)
    doa, poses, ticks = graph.publisher("doa", DOA_ARRAY), graph.publisher(motion, kind), count()

    def drive(tenths):
        for tick in islice(ticks, 4 * tenths):
            stamp = START_NS + tick * 25 * 10**6
            poses.publish(message_class(kind)(header=MESSAGES.header(stamp, "map")))
            if tick % 4 == 3:
                doa.publish(MESSAGES.doa_array(MESSAGES.header(stamp, "array"), []))
        return stamp

    graph.meet(node)
    graph.until(lambda: drive(1) and results)
    stalling.process.send_signal(signal.SIGUSR1)
    graph.until(lambda: "stalled" in stalling.log)
    last = drive(12)
    doa.wait_for_all_acked()
    stalling.process.send_signal(signal.SIGUSR2)
    # One more that follows is answered in any case.
    graph.until(lambda: drive(1) and stamp_of(results[-1]) > last)
    assert {last - step * 10**8 for step in range(12)} <= set(map(stamp_of, results))
