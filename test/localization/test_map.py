import math
import re

import numpy as np
import pytest
import soundfile

from aopit_ros.cli.drives import drive_of
from aopit_ros.cli.main import build_parser
from aopit_ros.config import build_config, dump_config, load_config
from aopit_ros.core.poses import Pose
from aopit_ros.localization.mapper import Mapper
from aopit_ros.localization.survey import survey
from aopit_ros.simulation import hall
from aopit_ros.simulation.scenarios import simulate
from aopit_ros.tracks.bearing import Bearing
from support.commands import aopit, refusal
from support.drives import PLACES, beacons_file, drive, errors_of, read_map, write_poses
from support.scenes import CIRCLE, RATE, sound, source
from support.simulated import saved


def command(folder, *more, motion="--odometry"):
    tables = folder / "bearings.csv", motion, folder / "odometry.csv"
    return "map", *tables, "-o", folder / "map.yaml", "--path", folder / "path.csv", *more


def misses(folder):
    return [abs(at - complex(*PLACES[name])) for name, at in read_map(folder / "map.yaml").items()]


def test_beacons_need_no_position_and_the_map_serves_the_localizer(tmp_path):
    drive(tmp_path)
    assert aopit(*command(tmp_path, "--plot", tmp_path / "map.png")) == 0
    found = read_map(tmp_path / "map.yaml")
    assert abs(found["door"] - found["shelf"]) == pytest.approx(11.3, rel=0.06)
    assert (tmp_path / "map.png").stat().st_size
    tables = tmp_path / "bearings.csv", "--odometry", tmp_path / "odometry.csv"
    assert aopit("locate", *tables, "--map", tmp_path / "map.yaml", "-o", tmp_path / "p.csv") == 0
    smoothed = np.loadtxt(tmp_path / "path.csv", delimiter=",", skiprows=1)
    assert np.diff(smoothed[:, 0]).max() < 0.101
    assert np.median(errors_of(tmp_path / "p.csv", smoothed)[1]) < 0.15


def test_two_known_beacons_fix_the_frame(tmp_path):
    truth = drive(tmp_path)
    config = beacons_file(tmp_path / "hall.yaml", PLACES | {"dock": None, "desk": None})
    assert aopit(*command(tmp_path, "--config", config)) == 0
    assert sorted(misses(tmp_path)) == pytest.approx([0, 0, 0.2, 0.2], abs=0.2)
    assert errors_of(tmp_path / "path.csv", truth)[1].mean() < 0.2


@pytest.mark.parametrize("motion", ["--odometry", "--poses"])
def test_a_mistyped_position_is_named(motion, tmp_path, capsys):
    truth = drive(tmp_path)
    if motion == "--poses":
        write_poses(tmp_path / "odometry.csv", truth)
    config = beacons_file(tmp_path / "hall.yaml", PLACES | {"dock": (5.5, 0.6)})
    assert aopit(*command(tmp_path, "--config", config, motion=motion)) == 0
    assert "from beacons.dock.position" in capsys.readouterr().err
    assert max(misses(tmp_path)) < 0.5


def test_a_parked_robot_adds_nothing_to_its_drive():
    mapper, sizes = Mapper(build_config({"beacons.names": list(PLACES)})), []
    for time_s in np.arange(0, 300, 0.1):
        ((x, y, yaw),) = hall.figure_of_eight(np.array([min(time_s, 20) + max(time_s - 280, 0)]))
        bearings = [
            Bearing(1, np.arctan2(at[1] - y, at[0] - x) - yaw, 0, (0,) * 4, beacon=name)
            for name, at in PLACES.items()
        ]
        mapper.update(time_s, bearings, Pose(), Pose.level(x, y, yaw))
        sizes.append(len(mapper.drive.sightings))
    assert 0 < sizes[1000] == sizes[2790] < sizes[-1]
    mapper.finish()
    door, _, shelf, _ = (beacon.position for beacon in survey(mapper).beacons)
    assert math.dist(door, shelf) == pytest.approx(11.32, abs=0.1)


def test_exact_poses_give_their_frame(tmp_path):
    write_poses(tmp_path / "odometry.csv", drive(tmp_path))
    assert aopit(*command(tmp_path, motion="--poses")) == 0
    assert max(misses(tmp_path)) < 0.3


def test_a_robot_that_never_moves_gives_no_map(tmp_path, capsys):
    drive(tmp_path, 20, route=lambda times: np.outer(times, [0, 0, 0.3]) + np.array([4, 4, 0]))
    assert "has moved 0.0 m" in refusal(capsys, *command(tmp_path))
    assert not (tmp_path / "map.yaml").exists()


def test_a_beacon_straight_ahead_is_left_out_with_advice(tmp_path, capsys):
    places = {"ahead": (30, 0), "left": (3, 3), "right": (6, -3)}
    drive(tmp_path, 20, places, lambda times: np.outer(times, [0.5, 0, 0]))
    assert aopit(*command(tmp_path)) == 0
    assert set(read_map(tmp_path / "map.yaml")) == {"left", "right"}
    assert "cannot fix ahead, which is left out. Drive past it" in capsys.readouterr().err


def test_a_sound_that_rides_along_is_no_landmark(tmp_path, capsys):
    found = saved(CIRCLE, sound(CIRCLE, [source(40)], 15), RATE, [])
    times = np.arange(0, 15.1, 0.1)
    poses = write_poses(tmp_path / "odometry.csv", np.c_[times, hall.figure_of_eight(times)])
    arguments = found.path, "--config", found.config_path, "--odometry", poses
    assert "No map." in refusal(capsys, "map", *arguments, "-o", tmp_path / "map.yaml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("array: {preset: ps3_eye}", "is no map"),
        ("beacons: {a: {position: [1, x]}}", "line 1"),
        ("format_version: 2\nbeacons: {a: {position: [1, 2]}}", "format_version"),
        ("beacons: {a: {position: [1, 2], spectrum: [0.5]}}", "needs 15"),
    ],
)
def test_a_broken_map_is_refused(text, cause, tmp_path, capsys):
    drive(tmp_path, 2)
    (tmp_path / "map.yaml").write_text(text)
    assert cause in refusal(
        capsys, "locate", tmp_path / "bearings.csv", "--map", tmp_path / "map.yaml"
    )


def among_machines(folder, seed, seconds, **values):
    """The arguments that name such a drive, and its true rows."""
    scene = {"simulator.scenario": "machines", "simulator.seed": seed}
    moments = list(simulate(build_config(scene | {"simulator.duration_s": seconds} | values)))
    soundfile.write(folder / "drive.wav", np.concatenate([each.samples for each in moments]), RATE)
    times = 0.016 * np.arange(1, len(moments) + 1)
    write_poses(folder / "odometry.csv", np.c_[times, [each.odometry.planar for each in moments]])
    (folder / "array.yaml").write_text(dump_config(build_config(CIRCLE | values)))
    arguments = "--config", folder / "array.yaml", "--odometry", folder / "odometry.csv"
    return (folder / "drive.wav", *arguments), np.c_[times, [each.pose.planar for each in moments]]


@pytest.fixture(scope="module")
def machines(tmp_path_factory):
    folder = tmp_path_factory.mktemp("machines")
    assert aopit("map", *among_machines(folder, 0, 45)[0], "-o", folder / "map.yaml") == 0
    return folder / "map.yaml"


def true_places():
    x, y, yaw = hall.figure_of_eight(np.zeros(1))[0]
    places = np.array([complex(*place[:2]) for place, _ in hall.MACHINES])
    return (places - complex(x, y)) * np.exp(-1j * yaw)


def assert_located(machines, folder, arguments, truth):
    """The map's frame is off by a few degrees, so the path is first laid on the true one."""
    assert aopit("locate", *arguments, "--map", machines, "-o", folder / "poses.csv") == 0
    times, x, y = np.loadtxt(folder / "poses.csv", delimiter=",", skiprows=1)[:, :3].T
    own, true = x + 1j * y, np.interp(times, truth[:, 0], truth[:, 1:3] @ [1, 1j])
    assert np.abs(own - true).max() < 1
    own, true = own - own.mean(), true - true.mean()
    assert np.std(own * np.exp(1j * np.angle(np.vdot(own, true))) - true) < 0.3
    assert np.sum(times > 10) > 0.75 * (truth[-1, 0] - 10) / 0.096


def test_machines_are_mapped_and_known_again_by_another_array(machines, tmp_path, capsys, figure):
    found = np.array(list(read_map(machines).values()))
    assert len(found) == 4
    apart = np.abs(found[:, None] - true_places()).min(axis=0)
    assert figure("m", np.median(apart)) < 0.6
    assert apart.max() < 1.5
    assert all(beacon.spectrum for beacon in load_config(machines).beacons)
    other = {"array.shape": "circle", "array.count": 6, "array.radius": 0.07}
    assert_located(machines, tmp_path, *among_machines(tmp_path, 1, 30, **other))
    assert "warning" not in capsys.readouterr().err


@pytest.mark.parametrize("seed", [0, 2, 3, 4])
@pytest.mark.long(but=1)
def test_a_machine_stays_one_however_often_it_is_passed(seed, tmp_path):
    scene = "simulator.scenario=machines", "simulator.duration_s=120", f"simulator.seed={seed}"
    aopit("simulate", "-o", tmp_path / "bag", *(f"--set={each}" for each in scene))
    options = build_parser().parse_args(["map", str(tmp_path / "bag"), "-o", "unwritten.yaml"])
    with drive_of(options, None) as (_, config, steps, *_):
        mapper = Mapper(config)
        counts = [
            len(survey(mapper).beacons)
            for (estimate, _, _), _, mount, odometry in steps
            if mapper.update(estimate.time_s, estimate.landmark_bearings, mount, odometry)
        ]
    assert max(counts) == counts[-1] == 4


def test_a_machine_that_is_off_is_named(machines, tmp_path, capsys, monkeypatch):
    gone = min(read_map(machines).items(), key=lambda entry: abs(entry[1] - true_places()[0]))[0]
    monkeypatch.setattr(hall, "MACHINES", hall.MACHINES[1:])
    assert_located(machines, tmp_path, *among_machines(tmp_path, 2, 30))
    assert f"Not heard at the end: {gone}." in capsys.readouterr().err


def test_a_new_machine_is_named(machines, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(hall, "MACHINES", [*hall.MACHINES, ((5.0, 0.5, 1.0), (4000, 7000))])
    assert_located(machines, tmp_path, *among_machines(tmp_path, 2, 45))
    said = re.search(
        r"not on the map is heard near x = (\S+), y = (\S+)\.", capsys.readouterr().err
    )
    assert abs(complex(*map(float, said.groups())) - true_places()[-1]) < 1
