import csv
import re
import shlex
import sys

import numpy as np
import pytest

from aopit_ros.config import build_config
from aopit_ros.evaluation.experiment_summary import cramer_rao_deg, intervals
from support.commands import aopit, difference_deg, refusal, talker_wav, tracked
from support.shared import REPOSITORY

PAGE = (REPOSITORY / "docs/experiments.md").read_text()


@pytest.fixture
def module(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my_trackers.py").write_text(re.search(r"```python\n(.*?)```", PAGE, re.S)[1])
    yield
    sys.modules.pop("my_trackers", None)


def test_the_page_leads_from_a_tracker_to_its_curve(module, tmp_path):
    for line in re.findall(r"^aopit (.*)", PAGE, re.M):
        assert aopit(*shlex.split(line), "--jobs", 1) == 0
    rows = list(csv.DictReader((tmp_path / "snr/table.csv").read_text().splitlines()))
    assert [row["method"] for row in rows] == 3 * ["aopit"] + 3 * ["my_trackers:Oja"]
    for row in rows:
        ordered = [float(row[name]) for name in ("cramer_rao", "low", "doa_rmse_deg", "high")]
        assert ordered == sorted(ordered)
    assert float(rows[5]["doa_rmse_deg"]) < min(float(rows[3]["doa_rmse_deg"]), 5)
    assert (tmp_path / "outliers/plot.png").stat().st_size


def test_an_own_tracker_finds_a_talker(module, tmp_path):
    rows = tracked(talker_wav(tmp_path / "a.wav"), "--set", "tracker.method=my_trackers:Oja")
    assert difference_deg(rows, np.c_[rows[:, :2], np.full(len(rows), 180)]) < 10
    assert len(rows) > 10


def test_a_bag_cannot_name_code(module, tmp_path, caplog):
    (tmp_path / "trap.py").write_text("open('ran', 'w').close()")
    flags = "--scenario", "doa", "--duration", 1, "--set", "tracker.method=trap:Tracker"
    assert aopit("simulate", *flags, "-o", "bag") == 0
    assert aopit("evaluate", "bag", "-o", "report") == 0
    assert not (tmp_path / "ran").exists()
    assert "names code" in (tmp_path / "report/report.html").read_text()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--sweep simulator.taps_per_s=0,5 --methods aopit", "has no effect"),
        ("--sweep simulator.delta=0 --methods absent:Tracker", "Cannot load"),
        ("--sweep simulator.delta=0 --methods math:pi", "subclass"),
        ("--methods aopit", "one --sweep"),
    ],
)
def test_a_senseless_experiment_is_refused(words, cause, tmp_path, capsys):
    flags = "--scenario", "doa", "--seeds", 1, "--jobs", 1, "-o", tmp_path / "out"
    assert cause in refusal(capsys, "experiment", *flags, *words.split())


def test_the_bound_is_near_the_closed_form_of_one_source_in_gaussian_noise():
    config = build_config({"simulator.scenario": "doa", "simulator.delta": 0})
    broadside = np.degrees(np.sqrt(6 / (9 * 20 * (20**2 - 1))) / np.pi)
    assert 1 < cramer_rao_deg(config) / broadside < 1.5


def test_the_intervals_cover_the_true_mean():
    _, low, high = intervals(np.exp(np.random.default_rng(0).normal(size=(2000, 5)))).T
    assert np.mean((low < 1) & (high > 1)) == pytest.approx(0.95, abs=0.015)
