import json
import runpy

import numpy as np
import pytest

from aopit_ros.simulation.sound import Emitter, babble
from support.commands import aopit, refusal
from support.scenes import CIRCLE, RATE, sound
from support.shared import shared
from support.simulated import saved

TIMES = np.arange(0, 8.1, 0.5)


@pytest.fixture(scope="module")
def drive():
    """East at 0.5 m/s and turned 0.4 rad, past a talker at (2, 3)."""
    talker = [Emitter.fixed(babble(np.random.default_rng(3)), (2, 3, 0.5), 3)]
    samples = sound(CIRCLE, talker, 8, 15, path=lambda t: np.c_[0.5 * t, 0 * t, 0.4 + 0 * t])
    found = saved(CIRCLE, samples, RATE, [])
    return found.path, "--config", found.config_path


def arguments(tmp_path, recording, header, table):
    np.savetxt(tmp_path / "poses.csv", table, "%.10f", ",", header=header, comments="")
    return "triangulate", *recording, "--poses", tmp_path / "poses.csv", "-o", tmp_path / "out.csv"


def place(tmp_path):
    (row,) = np.atleast_1d(np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True))
    return row


def test_a_talker_is_placed(drive, tmp_path):
    poses = np.c_[TIMES, 0.5 * TIMES, 0 * TIMES, np.degrees(0.4) + 0 * TIMES]
    assert aopit(*arguments(tmp_path, drive, "time_s,x_m,y_m,yaw_deg", poses)) == 0
    row = place(tmp_path)
    assert (
        np.hypot(row["x_m"] - 2, row["y_m"] - 3)
        < 3 * np.hypot(row["x_std_m"], row["y_std_m"])
        < 0.5
    )


def test_latitudes_and_compass_headings_give_geojson(drive, tmp_path):
    north, east = 1 / 111_412, 1 / 55_800
    poses = np.c_[TIMES, 60 + 0 * TIMES, 10 + 0.5 * TIMES * east, 90 - np.degrees(0.4) + 0 * TIMES]
    command = arguments(tmp_path, drive, "time,lat,lon,heading", poses)
    assert aopit(*command, "--geojson", tmp_path / "out.geojson") == 0
    (feature,) = json.loads((tmp_path / "out.geojson").read_text())["features"]
    longitude, latitude = feature["geometry"]["coordinates"]
    assert np.hypot((longitude - 10) / east - 2, (latitude - 60) / north - 3) < 0.2
    assert place(tmp_path)["latitude_deg"] == latitude


def test_poses_on_another_clock_are_refused(drive, tmp_path, capsys):
    command = arguments(
        tmp_path, drive, "time_s,x_m,y_m,yaw_deg", np.c_[TIMES + 99, TIMES, TIMES, TIMES]
    )
    assert "cover none" in refusal(capsys, *command)


@pytest.mark.long
def test_a_repeater_is_placed_from_a_road(tmp_path, monkeypatch, figure):
    monkeypatch.syspath_prepend(shared("scenes"))
    scorer = runpy.run_path(str(shared("scenes/score.py")))
    samples, rate, config, truth = scorer["radio_scenes"].drive_by(np.random.default_rng(0))
    path, parameters = scorer["save"](tmp_path, samples, rate, config)
    recording = path, "--config", parameters
    assert (
        aopit(*arguments(tmp_path, recording, "time_s,x_m,y_m,yaw_deg", truth["poses_t_x_y_yaw"]))
        == 0
    )
    row, (x, y) = place(tmp_path), truth["position_m"]
    assert figure("error m", np.hypot(row["x_m"] - x, row["y_m"] - y)) <= 15


@pytest.mark.parametrize("velocity", [(-0.6, 0), (0.2, -0.25), (0.9, 0.3)])
def test_a_walker_is_not_placed_as_if_still(velocity, tmp_path):
    """On a weaving path: from a straight one, a steady walk looks like a still source elsewhere."""

    def weaving(times):
        return np.c_[0.5 * times, 0.6 * np.sin(times), 0 * times]

    def walk(times):
        return np.c_[np.array([2, 4]) + np.outer(times, velocity), 0.5 + 0 * times]

    walker = Emitter(babble(np.random.default_rng(3)), walk, 3)
    found = saved(CIRCLE, sound(CIRCLE, [walker], 8, 15, path=weaving), RATE, [])
    times = np.arange(0, 8.05, 0.1)
    recording, poses = (found.path, "--config", found.config_path), np.c_[times, weaving(times)]
    assert aopit(*arguments(tmp_path, recording, "time_s,x_m,y_m,yaw_deg", poses)) == 0
    assert len((tmp_path / "out.csv").read_text().splitlines()) == 1


def test_each_beacon_of_a_table_is_placed(tmp_path):
    places, times = {"a": (2, 3), "b": (4, -2)}, np.arange(0, 8, 0.1)
    rows = [
        f"{at:.1f},{name},{np.degrees(np.arctan2(y, x - 0.6 * at))}"
        for at in times
        for name, (x, y) in places.items()
    ]
    (table := tmp_path / "bearings.csv").write_text("\n".join(["time_s,beacon,azimuth_deg", *rows]))
    poses = np.outer(TIMES, [1, 0.6, 0, 0])
    assert aopit(*arguments(tmp_path, [table], "time_s,x_m,y_m,yaw_deg", poses)) == 0
    found = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    np.testing.assert_allclose(np.c_[found["x_m"], found["y_m"]], [*places.values()], atol=0.05)
