from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from aopit_ros import Pipeline
from aopit_ros.config import with_values
from aopit_ros.evaluation.metrics import PoseScore
from aopit_ros.localization.beacons import BeaconLocalizer
from aopit_ros.poses import Pose
from aopit_ros.simulation.scenarios import figure_of_eight, simulate
from support.hall import FIFTH, NAMES, hall, moved


@cache
def heard(config, truth):
    moments = list(simulate(truth))
    samples = np.concatenate([moment.samples for moment in moments])
    return Pipeline(config).process(samples), [moment.odometry for moment in moments]


def score(config, truth=None, edit=lambda time, bearings: bearings, odometry=False):
    localizer, result = BeaconLocalizer(config), PoseScore()
    estimates, poses = heard(config, truth or config)
    for index, pose in enumerate(poses if odometry else [], 1):
        localizer.odometry.add(0.016 * index, pose)
    for estimate in estimates:
        fix = localizer.update(estimate.time_s, edit(estimate.time_s, estimate.bearings))
        if estimate.time_s > 1:
            result.add(fix, Pose.level(*figure_of_eight(np.array([estimate.time_s]))[0]))
    return result.metrics(), localizer


@pytest.mark.parametrize(("reflection", "metres", "degrees"), [(0, 0.05, 0.5), (0.3, 0.1, 1)])
def test_five_seeds_are_accurate_and_honest(reflection, metres, degrees, figure):
    runs = [score(hall(seed, simulator__wall_reflection=reflection))[0] for seed in range(10, 15)]
    assert figure("worst m", max(run["position_rmse_m"] for run in runs)) <= metres
    assert figure("worst °", max(run["yaw_rmse_deg"] for run in runs)) <= degrees
    assert figure("share", min(run["pose_share"] for run in runs)) >= 0.95
    assert figure("within two", min(run["pose_within_2_std"] for run in runs)) >= 0.9


@pytest.mark.parametrize(
    "place",
    [
        pytest.param([5, 5.5, 1], id="fifth inside"),
        pytest.param(
            [5, 7.6, 1],
            id="fifth on a wall",
            marks=pytest.mark.xfail(
                reason="without a corner beacon, the other four barely fix that corner"
            ),
        ),
    ],
)
def test_any_moved_beacon_of_five_is_named_and_at_most_doubles_the_error(place, figure):
    config = with_values(hall(10), FIFTH | {"beacons.fifth.position": place})
    usual, runs = score(config)[0], [score(config, moved(config, name)) for name in NAMES]
    ratios = [
        figure(name, run["position_rmse_m"] / usual["position_rmse_m"])
        for name, (run, _) in zip(NAMES, runs, strict=True)
    ]
    assert [localizer.suspects for _, localizer in runs] == [[name] for name in NAMES]
    assert max(ratios) <= 2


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
