"""Each metric on a case whose answer is known in closed form."""

import math

import numpy as np
import pytest

from aopit_ros.core.poses import Pose
from aopit_ros.evaluation.compare import Outcome, Standing, rank
from aopit_ros.evaluation.metrics import BearingScore, PoseScore, sep
from aopit_ros.localization.localizer import Fix
from aopit_ros.tracks.bearing import Bearing


def bearings(azimuths_deg):
    """From id to azimuth, each with a deviation of 1.75°."""
    variance = math.radians(1.75) ** 2
    return [Bearing(n, math.radians(a), 0, (variance, 0, 0, 0)) for n, a in azimuths_deg.items()]


def score(*times):
    total = BearingScore(math.radians(10))
    for found, truth in times:
        total.add(bearings(found), bearings(truth))
    return total.metrics()


@pytest.mark.parametrize("phase", [1, 1j])
def test_sep_is_the_ratio_of_energies_whatever_the_basis(phase):
    basis = np.array([[1, 0], [0, math.cos(0.3)], [0, phase * math.sin(0.3)]]) @ [[2, 1], [0, 5]]
    expected = math.sin(0.3) ** 2 / (1 + math.cos(0.3) ** 2)
    assert sep(basis, 3 * np.eye(3, 2)) == pytest.approx(expected)
    assert sep(basis, basis[:, ::-1]) < 1e-25


def test_idf1_counts_only_each_sources_longest_track():
    metrics = score(*[({1: 0}, {9: 0})] * 3, ({2: 0}, {9: 0}))
    assert (metrics["f1"], metrics["idf1"], metrics["id_switches"]) == (1, 0.75, 1)


def test_bearing_metrics():
    metrics = score(({1: -178}, {1: 179}), ({1: 4, 2: 90}, {1: 0}), ({1: 11}, {1: 0}), ({}, {1: 0}))
    assert metrics == pytest.approx(
        {
            "idf1": 0.5,
            "hits": 2,
            "misses": 2,
            "false_alarms": 2,
            "id_switches": 0,
            "f1": 0.5,
            "doa_rmse_deg": math.sqrt(25 / 2),
            "doa_within_2_std": 0.5,
            "gospa_deg": math.sqrt((25 + 4 * 100 / 2) / 4),
        }
    )


def test_pairs_are_the_best_overall_and_not_the_nearest_first():
    metrics = score(({1: 5, 2: 14}, {1: 0, 2: 8}))
    assert metrics["doa_rmse_deg"] == pytest.approx(math.sqrt((25 + 36) / 2))


def test_id_switches_are_counted_across_a_miss():
    found = [{1: 0}, {1: 0}, {}, {2: 0}, {2: 0}, {1: 0}]
    assert score(*((entry, {7: 0}) for entry in found))["id_switches"] == 2


def test_finding_nothing_has_no_rmse():
    assert "doa_rmse_deg" not in score(({}, {1: 0}))
    assert (score(({}, {1: 0}))["f1"], score(({}, {}))["f1"]) == (0, 1)


def test_pose_metrics():
    total, truth = PoseScore(), Pose.level(1, 2, math.radians(179))
    total.add(Fix(0, 1.3, 2.4, math.radians(-179), np.eye(3) * 0.18**2), truth)
    total.add(Fix(0, 1, 2, math.radians(179), np.eye(3) * 0.18**2), truth)
    total.add(None, truth)
    assert total.metrics() == pytest.approx(
        {
            "pose_share": 2 / 3,
            "pose_gospa_m": math.sqrt((0.5**2 + 0 + 1) / 3),
            "position_rmse_m": 0.5 / math.sqrt(2),
            "yaw_rmse_deg": math.sqrt(2),
            "pose_within_2_std": 0.5,
        }
    )


def test_failing_on_the_hard_input_does_not_win_the_ranking():
    def standing(name, *values):
        outcomes = [Outcome(metrics={"gospa_deg": v}) if v else Outcome("failed") for v in values]
        return Standing({"name": name}, outcomes)

    _, ranked = rank([standing("c", 1, None), standing("b", 2, 9), standing("a", 3, 4)])
    assert [entry.setting["name"] for entry in ranked] == ["a", "b", "c"]
