import runpy

import numpy as np
import pytest

from support.commands import aopit, refusal
from support.drives import PLACES, beacons_file, drive, errors_of, write_poses
from support.shared import shared


def command(folder, places=PLACES, **more):
    config = beacons_file(folder / "hall.yaml", places, **more)
    tables = folder / "bearings.csv", "--odometry", folder / "odometry.csv"
    return "locate", *tables, "--config", config, "-o", folder / "poses.csv"


def test_a_table_gives_ten_honest_poses_a_second(tmp_path, figure):
    truth = drive(tmp_path)
    assert aopit(*command(tmp_path)) == 0
    times, errors, deviations = errors_of(tmp_path / "poses.csv", truth)
    assert times[0] < 5
    assert np.diff(times[times > 10]).max() < 0.101
    assert figure("m", np.sqrt(np.mean(errors**2))) < 0.2
    assert np.mean(errors > 3 * deviations) < 0.02


def test_two_beacons_and_motion_give_a_pose(tmp_path):
    two = {name: PLACES[name] for name in ("door", "dock")}
    truth = drive(tmp_path, places=two)
    assert aopit(*command(tmp_path, two)) == 0
    times, errors, deviations = errors_of(tmp_path / "poses.csv", truth)
    assert times[0] < 25
    assert np.median(errors) < 0.3
    assert np.mean(errors > 3 * deviations) < 0.02


def test_the_robot_finds_itself_after_being_carried(tmp_path):
    truth = drive(tmp_path, carried_s=(20, 28))
    assert aopit(*command(tmp_path)) == 0
    times, errors, _ = errors_of(tmp_path / "poses.csv", truth)
    assert np.sum(times > 35) > 240
    assert errors[times > 35].max() < 0.5


def test_a_wrong_initial_pose_is_given_up(tmp_path):
    truth = drive(tmp_path, 20)
    assert aopit(*command(tmp_path, localization={"initial_pose": [1, 6, -90]})) == 0
    times, errors, _ = errors_of(tmp_path / "poses.csv", truth)
    assert times[errors > 1].max(initial=0) < 3
    assert times[-1] > 19


def test_swapped_beacons_are_named(tmp_path, capsys):
    drive(tmp_path, 20)
    swapped = PLACES | {"door": PLACES["dock"], "dock": PLACES["door"]}
    assert aopit(*command(tmp_path, swapped)) == 0
    assert "would agree if door and dock were swapped" in capsys.readouterr().err


def test_beacons_that_are_not_heard_are_named(tmp_path, capsys):
    drive(tmp_path, 3, {"door": PLACES["door"]})
    assert aopit(*command(tmp_path)) == 0
    assert "Not heard: dock, shelf and desk" in capsys.readouterr().err


def test_tables_that_do_not_overlap_are_refused(tmp_path, capsys):
    write_poses(tmp_path / "odometry.csv", drive(tmp_path, 5) + np.array([99, 0, 0, 0]))
    assert "cover none" in refusal(capsys, *command(tmp_path))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time_s,azimuth_deg\n0,10", "no header line"),
        ("time_s,beacon,azimuth_deg\n0,door,left", "line 2"),
        ("time_s,beacon,azimuth_deg\n0,gate,10", "not configured: gate"),
        ("time_s,beacon,azimuth_deg\n", "no row"),
    ],
)
def test_a_bad_table_is_refused(text, cause, tmp_path, capsys):
    drive(tmp_path, 2)
    (tmp_path / "bearings.csv").write_text(text)
    assert cause in refusal(capsys, *command(tmp_path))


@pytest.mark.long(but=1)
@pytest.mark.parametrize("name", ["woods_first", *(f"mrclam6_robot{n}" for n in range(1, 6))])
def test_real_drives_meet_their_targets(name, tmp_path, monkeypatch, figure):
    monkeypatch.syspath_prepend(shared("drives"))
    scorer = runpy.run_path(str(shared("drives/score.py")))
    targets = scorer["json"].loads(shared("drives/targets.json").read_text())[name]
    for job, run in scorer["real_jobs"](shared(f"drives/real/{name}.npz"), tmp_path).items():
        limits = {"missing": 0.1, "misleading": 0.05, "ghosts": 0} | targets[job]
        for key, value in run().items():
            assert figure(f"{job} {key}", value) <= limits[key]
