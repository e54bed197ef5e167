import os
import subprocess
import sys

import numpy as np
import pytest

from aopit_ros import load_config
from aopit_ros.cli import evaluating
from aopit_ros.config.scenarios import SCENARIO_VALUES
from aopit_ros.evaluation import compare
from aopit_ros.evaluation.evaluate import Job
from aopit_ros.evaluation.workers import run_jobs
from support.commands import aopit, evaluated, refusal

pytest.importorskip("rosbags")

# The published figures for the paper's scenarios; harsh has the printed method's.
LIMITS = {
    "laplace": ["sep=1.8e-2"],
    "cauchy": ["sep=3.6e-4"],
    "mixed": ["sep=4e-4"],
    "harsh": ["sep=0.19"],
    "doa": ["doa_rmse_deg=1.48", "misses=0"],
    "talkers": ["doa_rmse_deg=5"],
    "beacons": ["position_rmse_m=0.3", "yaw_rmse_deg=3"],
    "machines": ["doa_rmse_deg=10"],
}
SWEEP = "--sweep", "tracker.step_size=0.002,0.2"
TIMED = ("processing_time_s", "core_share")


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("evaluate") / "doa.mcap"
    assert aopit("simulate", "--scenario", "doa", "--duration", 4, "-o", path) == 0
    return path


def untimed(result):
    for run in result["runs"]:
        run["metrics"] = {k: v for k, v in run["metrics"].items() if k not in TIMED}
    return result


@pytest.mark.parametrize("scenario", SCENARIO_VALUES)
def test_each_scenario_is_evaluated_from_its_bag_alone(tmp_path, scenario, figure):
    shorter = ["--duration", 4] * (scenario in ("talkers", "beacons", "machines"))
    assert aopit("simulate", "--scenario", scenario, *shorter, "-o", tmp_path / "bag") == 0
    limits = [f"--max={limit}" for limit in LIMITS[scenario]]
    metrics = evaluated(tmp_path / "r", tmp_path / "bag", *limits)
    for name, _, limit in (limit.partition("=") for limit in LIMITS[scenario]):
        assert figure(name, metrics[name]) <= float(limit)


def test_simulate_and_evaluate_import_no_ros(tmp_path):
    script = (
        "import sys; sys.modules.update(rclpy=None, rosidl_parser=None, std_msgs=None)\n"
        "from aopit_ros.cli.main import main\n"
        "sys.exit(main('simulate --scenario doa --duration 1 -o b'.split())"
        " or main('evaluate b -o r'.split()))"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=120)


def test_without_a_layout_it_says_so(tmp_path, capsys):
    np.save(samples := tmp_path / "a.npy", np.random.default_rng(0).standard_normal((100, 4)))
    (truth := tmp_path / "truth.csv").write_text("time_s,azimuth_deg\n0,10\n")
    command = "evaluate", samples, "-o", tmp_path / "r"
    assert "layout is unknown" in refusal(capsys, *command, "--truth", truth)
    assert aopit(*command) == 0
    assert "Only the subspace" in capsys.readouterr().err


class Fatal:
    """Ends the process that receives it, as the kernel does one that runs out of memory."""

    def __reduce__(self):
        return os._exit, (9,)


def test_a_killed_worker_fails_only_its_own_job(tmp_path):
    jobs = [Job(tmp_path / "a", overrides={"tracker.p": Fatal()}), Job(tmp_path / "second.wav")]
    killed, other = run_jobs(compare.run_job, jobs, 2, "")
    assert "worker was killed" in killed
    assert "second.wav" in other.error


def test_limits_set_the_exit_status(bag, tmp_path, capsys):
    limits = "--max", "doa_rmse_deg=0.001", "--min", "f1=2", "--max", "position_rmse_m=1"
    evaluated(tmp_path, bag, *limits, status=1)
    text = capsys.readouterr().out
    assert all(part in text for part in ("above 0.001", "below 2", "could not be measured"))
    assert "'doa_rmse_deg'" in refusal(capsys, "evaluate", bag, "-o", tmp_path, "--max=doa_rmse=1")
    typo = "--sweep=tracker.stepsize=1"
    assert "'tracker.step_size'" in refusal(capsys, "evaluate", bag, "-o", tmp_path, typo)


def test_a_results_bag_scores_as_the_run_did(tmp_path):
    bag, truth = tmp_path / "bag", tmp_path / "truth.csv"
    assert aopit("simulate", "--scenario", "talkers", "--duration", 2, "-o", bag) == 0
    assert aopit("track", bag, "-o", truth, "--output-bag", tmp_path / "results") == 0
    metrics = evaluated(tmp_path / "r", tmp_path / "results", "--truth", truth)
    assert metrics["f1"] == 1
    assert metrics["doa_rmse_deg"] < 1e-3


def test_an_interrupted_comparison_leaves_the_earlier_one_whole(bag, tmp_path, monkeypatch, capsys):
    (cut := tmp_path / "cut.mcap").write_bytes(bag.read_bytes()[: bag.stat().st_size // 4])
    command = "evaluate", cut, *SWEEP, "-o", tmp_path / "r"
    assert aopit(*command) == 0
    assert "cut off" in capsys.readouterr().err
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}

    def interrupted(*_):
        yield compare.Outcome(report="new")
        raise KeyboardInterrupt

    monkeypatch.setattr(evaluating, "run_jobs", interrupted)
    assert aopit(*command) == 130
    assert before == {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    (tmp_path / "r" / "runs" / "notes.txt").touch()
    assert "other files" in refusal(capsys, *command)


@pytest.mark.long
def test_a_sweep_is_ranked_alike_locally_and_on_a_cluster(bag, tmp_path):
    (bad := tmp_path / "bad.mcap").write_bytes(bag.read_bytes()[:30])
    local = untimed(evaluated(tmp_path / "jobs", bad, bag, *SWEEP, "--jobs", 2, status=1))
    assert [bool(run["error"]) for run in local["runs"]] == [True, False, True, False]
    assert local["best"] == {"tracker.step_size": "0.2"}
    assert load_config(tmp_path / "jobs" / "best.yaml").tracker.step_size == 0.2
    assert (tmp_path / "jobs" / "runs" / "004" / "report.html").exists()
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as cluster:
        flags = *SWEEP, "--scheduler", cluster.scheduler_address
        assert untimed(evaluated(tmp_path / "dask", bad, bag, *flags, status=1)) == local
