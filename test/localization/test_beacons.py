from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from aopit_ros import Pipeline
from aopit_ros.config import with_values
from aopit_ros.core.poses import Pose
from aopit_ros.evaluation.metrics import PoseScore
from aopit_ros.localization.localizer import Localizer
from aopit_ros.simulation.hall import figure_of_eight
from aopit_ros.simulation.scenarios import simulate
from support.hall import FIFTH, NAMES, hall, moved


@cache
def heard(config, truth):
    moments = list(simulate(truth))
    samples = np.concatenate([moment.samples for moment in moments])
    return Pipeline(config).process(samples), [moment.odometry for moment in moments]


def score(config, truth=None, edit=lambda time, bearings: bearings, odometry=False):
    localizer, result = Localizer(config), PoseScore()
    estimates, poses = heard(config, truth or config)
    for estimate in estimates:
        rolled = poses[round(estimate.time_s / 0.016) - 1] if odometry else None
        bearings = edit(estimate.time_s, estimate.bearings)
        fix = localizer.update(estimate.time_s, bearings, Pose(), rolled)
        if estimate.time_s > 1:
            result.add(fix, Pose.level(*figure_of_eight(np.array([estimate.time_s]))[0]))
    return result.metrics(), localizer.watch


@pytest.mark.parametrize(("reflection", "metres", "degrees"), [(0, 0.05, 0.5), (0.3, 0.1, 1)])
def test_five_seeds_are_accurate_and_honest(reflection, metres, degrees, figure):
    runs = [score(hall(seed, simulator__wall_reflection=reflection))[0] for seed in range(10, 15)]
    assert figure("worst m", max(run["position_rmse_m"] for run in runs)) <= metres
    assert figure("worst °", max(run["yaw_rmse_deg"] for run in runs)) <= degrees
    assert figure("share", min(run["pose_share"] for run in runs)) >= 0.95
    assert figure("within two", min(run["pose_within_2_std"] for run in runs)) >= 0.9


def test_any_moved_beacon_of_five_is_named_found_and_at_most_doubles_the_error(figure):
    config = with_values(hall(10), FIFTH | {"beacons.fifth.position": [5, 5.5, 1]})
    usual, trusting = score(config)
    assert trusting.suspects == []
    for index, name in enumerate(NAMES):
        truth = moved(config, name)
        metrics, localizer = score(config, truth)
        assert localizer.suspects == [name]
        assert localizer.moved[name] == pytest.approx(truth.beacons[index].position, abs=0.15)
        assert figure(name, metrics["position_rmse_m"] / usual["position_rmse_m"]) <= 2


def test_the_error_at_most_doubles_with_the_fifth_beacon_on_a_wall_too(figure):
    config = with_values(hall(10), FIFTH)
    usual, metrics = score(config)[0], score(config, moved(config, "north_east"))[0]
    assert figure("ratio", metrics["position_rmse_m"] / usual["position_rmse_m"]) <= 2


@pytest.mark.xfail(reason="The robot nears the circle through the other four: 0.23 m", strict=True)
def test_a_moved_beacon_costs_little_in_the_first_seconds():
    config = with_values(hall(simulator__duration_s=10), FIFTH)
    assert score(config, moved(config, "north_east"))[0]["position_rmse_m"] < 0.1


def test_an_echo_among_five_is_left_out_until_it_ends_and_moves_no_beacon():
    config, seen = with_values(hall(10), FIFTH), set()
    localizer = Localizer(config)
    for estimate in heard(config, config)[0]:
        shift = 0.4 * np.cos(2 * estimate.time_s) + 0.8 if 12 < estimate.time_s < 18 else 0
        localizer.update(
            estimate.time_s,
            [
                replace(b, azimuth=b.azimuth + shift * (b.beacon == "fifth"))
                for b in estimate.bearings
            ],
            Pose(),
            None,
        )
        seen.update(localizer.watch.complaints().values())
    assert seen == {"Beacon fifth disagrees with the others, and is left out. Has it moved?"}
    assert localizer.watch.suspects == []


def test_among_four_the_previous_pose_rejects_an_echo():
    def echo(time, bearings):
        return [
            replace(b, azimuth=b.azimuth + 0.5 * (time > 5 and b.beacon == "north_west"))
            for b in bearings
        ]

    metrics, localizer = score(hall(10), edit=echo)
    assert metrics["position_rmse_m"] < 0.15
    assert localizer.suspects == ["north_west"]


def test_two_beacons_fix_nothing_unless_odometry_carries_the_pose():
    def spell(time, bearings):
        return bearings[: 2 if 10 < time < 15 else 1 if 25 < time < 30 else 4]

    alone, carried = (
        score(hall(10), edit=spell, odometry=odometry)[0] for odometry in (False, True)
    )
    assert alone["pose_share"] == pytest.approx(29 / 39, abs=0.02)
    assert carried["pose_share"] == 1
    assert carried["position_rmse_m"] < 0.05
