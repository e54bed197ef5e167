"""The files in config/ and the parameter table agree with the code."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import yaml

from aopit_ros import load_config
from aopit_ros.arrays.configured import geometry_of
from aopit_ros.cli.main import main
from aopit_ros.config import Config, build_config
from aopit_ros.config.sections import SCENARIOS

ROOT = Path(__file__).resolve().parents[1]
CONFIG = ROOT / "config"


def test_generated_files_are_current():
    files = runpy.run_path(str(ROOT / "scripts" / "generate.py"))["generated_files"]()
    stale = [path.name for path, text in files.items() if path.read_text("utf-8") != text]
    assert not stale, "Run `make generate`."


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_scenario_file_is_its_scenario(scenario):
    expected = build_config({"simulator.scenario": scenario})
    assert load_config(CONFIG / f"{scenario}.yaml") == expected


def test_the_respeaker_example_has_four_microphones():
    assert geometry_of(load_config(CONFIG / "respeaker.yaml").array).count == 4


def test_the_krakensdr_example_finds_a_transmitter(tmp_path):
    random, count = np.random.default_rng(0), 600_000
    antennas = np.radians(-72 * np.arange(5))
    phases = 2 * np.pi * 433.92e6 / 299792458 * 0.2 * np.cos(np.radians(50) - antennas)
    noise = random.standard_normal((count, 12), np.float32).view(np.complex64)
    samples = noise[:, :1] * np.exp(1j * phases) + 0.3 * noise[:, 1:]
    capture, table = tmp_path / "capture.cf32", tmp_path / "bearings.csv"
    samples.astype("<c8").tofile(capture)
    config = CONFIG / "krakensdr.yaml"
    assert main(["track", str(capture), "--config", str(config), "--output", str(table)]) == 0
    found = np.atleast_1d(np.genfromtxt(table, delimiter=",", names=True))["azimuth_deg"]
    assert np.median(found) == pytest.approx(50, abs=1)


def test_robot_localization_fuses_the_planar_pose_in_our_frames():
    document = yaml.safe_load((CONFIG / "robot_localization.yaml").read_text("utf-8"))
    values, ours = document["ekf_filter_node"]["ros__parameters"], Config().localization
    assert values["world_frame"] == values["map_frame"] == ours.map_frame
    assert values["base_link_frame"] == ours.base_frame
    assert len(values["pose0_config"]) == len(values["odom0_config"]) == 15
    assert np.flatnonzero(values["pose0_config"]).tolist() == [0, 1, 5]
