"""The tree of frames follows tf2's rules, and a bag's /tf reaches the tracker and the localizer."""

from functools import partial

import numpy as np
import pytest

from aopit_ros.config import build_config, dump_config
from aopit_ros.stream.mounts import Mounts
from aopit_ros.stream.transforms import TransformTree
from support.commands import aopit
from support.head import BASE_DEG_S, BEACONS, PLACE, head_deg, messages, transforms, turning_head
from support.scenes import CIRCLE

pytest.importorskip("rosbags")

from support.bags import write_bag


def tree_of(*entries, static=()):
    tree = TransformTree()
    tree.take(transforms(messages()[1], 0, *static), True)
    for time_s, *link in entries:
        tree.take(transforms(messages()[1], round(time_s * 1e9), link), False)
    return tree


def yaw_deg(pose):
    return None if pose is None else round(np.degrees(pose.yaw), 6)


def test_a_link_is_interpolated_the_short_way_whatever_the_order_of_arrival():
    tree = tree_of((2, "base", "head", (2, 0, 0), -170), (1, "base", "head", (0, 0, 0), 170))
    assert yaw_deg(tree.lookup("base", "head", 1.25)) == 175
    assert tree.lookup("base", "head", 1.25).position == pytest.approx([0.5, 0, 0])


def test_a_link_holds_only_near_its_own_times_and_a_static_one_always():
    moving = [(time_s, "base", "head", (0, 0, 0), time_s) for time_s in range(1, 21)]
    tree = tree_of(*moving, static=[("/head", "/array", (0, 0, 0), 90)])
    found = [yaw_deg(tree.lookup("base", "array", time_s)) for time_s in (9, 10, 20, 20.1, 0)]
    assert found == [None, 100, 110, None, 110]
    assert yaw_deg(tree.lookup("array", "head", 500)) == -90


def test_siblings_need_only_the_links_below_their_common_parent():
    static = [("base", "imu", (0, 1, 0), 90), ("base", "array", (1, 1, 0), 0)]
    tree = tree_of((1, "odom", "base", (0, 0, 0), 0), static=static)
    assert tree.lookup("imu", "array", 99).position == pytest.approx([0, -1, 0])
    assert tree.lookup("base", "elsewhere", 1) is None


def test_loops_and_invalid_transforms_do_no_harm():
    static = [("a", "b", (0, 0, 0), 0), ("b", "a", (0, 0, 0), 0), ("c", "c", (0, 0, 0), 0)]
    tree = tree_of(static=[*static, ("base", "d", (np.nan, 0, 0), 0)])
    assert [tree.lookup("base", frame, 0) for frame in "abcd"] == [None] * 4


def run(command, tmp_path, values, scene):
    store, builder = messages()
    bag = write_bag(tmp_path / "bag", store, scene(builder))
    (tmp_path / "robot.yaml").write_text(dump_config(build_config(values)))
    assert aopit(command, bag, "--config", tmp_path / "robot.yaml", "-o", tmp_path / "out.csv") == 0
    return np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)


def off_deg(found, expected):
    return np.abs((found - expected + 180) % 360 - 180)


@pytest.mark.parametrize(
    "mount", [{}, {"array.mount_position": [0, 0, 1]}, {"array.mount_rpy_deg": [0, 0, 0]}]
)
def test_a_talker_keeps_one_id_while_the_head_turns_on_a_turning_base(mount, tmp_path, figure):
    rows = run("track", tmp_path, CIRCLE | mount | {"input.imu_topic": "imu"}, turning_head)
    assert len(rows) > 75
    assert set(rows["id"]) == {1}
    truth = 30 - BASE_DEG_S * rows["time_s"] - head_deg(rows["time_s"])
    assert figure("error", np.quantile(off_deg(rows["azimuth_deg"], truth), 0.95)) < 3


def test_the_beacon_pose_is_the_bases_not_the_heads(tmp_path, figure):
    rows = run(
        "locate",
        tmp_path,
        BEACONS | {"input.imu_topic": "imu"},
        partial(turning_head, beacons=True),
    )
    assert len(rows) > 70
    assert figure("yaw", off_deg(rows["yaw_deg"], BASE_DEG_S * rows["time_s"]).max()) < 2
    assert np.hypot(rows["x_m"] - PLACE[0], rows["y_m"] - PLACE[1]).max() < 0.2


@pytest.mark.parametrize("stamp_s", [9.4, 11])
def test_another_links_stamp_leaves_the_turn_rates_alone(stamp_s):
    mounts, still = Mounts(build_config({})), ((0, 0, 0), 0)
    assert mounts.take_moving(
        transforms(messages()[1], 10**10, ("base_link", "array", *still)), "array"
    )
    other = transforms(messages()[1], round(stamp_s * 1e9), ("camera", "tag", *still))
    assert mounts.take_moving(other, "array") is None


def test_a_step_is_never_extrapolated():
    tree = tree_of((1, "map", "odom", (0, 0, 0), 0), (1.04, "map", "odom", (0.5, 0, 0), 0))
    assert tree.lookup("map", "odom", 1.2) is None
    assert tree.recent("map", "odom", 1.2).position == pytest.approx([0.5, 0, 0])


def test_one_old_stamp_leaves_the_history():
    moving = [(time_s, "base", "head", (0, 0, 0), time_s) for time_s in (100, 101, 102, 3)]
    assert yaw_deg(tree_of(*moving).lookup("base", "head", 101.5)) == 101.5
