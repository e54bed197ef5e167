"""The localizer's and the mapper's rows."""

import importlib.util
import math
import time
from pathlib import Path

import numpy as np
import soundfile
from measuring import AOPIT, Table, best_cpu_s, usage_of

from aopit_ros.config import Config, build_config, dump_config
from aopit_ros.core.poses import Pose
from aopit_ros.io.bearing_table import read_bearing_table
from aopit_ros.io.pose_table import PoseTable
from aopit_ros.localization.localizer import Localizer
from aopit_ros.simulation.scenarios import simulate
from support.drives import PLACES, beacons_file, drive, write_poses
from support.scenes import CIRCLE

EIGHT = PLACES | {"a": (5.0, 0.3), "b": (9.7, 4.0), "c": (5.0, 7.7), "d": (0.3, 4.0)}


def localizer_rows(table: Table, folder: Path) -> None:
    drive(folder, 120, EIGHT)
    poses, mount = PoseTable(folder / "odometry.csv"), Pose()
    bearings = read_bearing_table(folder / "bearings.csv", (0.0, 0.0, 0.0))
    steps = [(time_s, found, mount, poses.at(time_s)) for time_s, found in bearings.items()]
    wrong = dict(zip(EIGHT, np.random.default_rng(0).uniform(0, 9, (8, 2)).tolist(), strict=True))
    for case, places, limit in (("with a pose", EIGHT, 0.01), ("searching", wrong, 0.05)):
        config = build_config({f"beacons.{name}.position": at for name, at in places.items()})

        def run(config: Config = config) -> None:
            localizer = Localizer(config)
            for step in steps:
                localizer.update(*step)

        share = best_cpu_s(run) / 120
        table.row(f"localizer, eight beacons, {case}: share of a core", "", "", share, limit)
    tables = folder / "bearings.csv", "--odometry", folder / "odometry.csv"
    config_file = beacons_file(folder / "hall.yaml", EIGHT)
    peaks = [_localizer_mb(folder, config_file, minutes) for minutes in (10, 60)]
    case = "localizer, an hour over 10 minutes: memory"
    table.row(case, f"{peaks[1]:.0f} MB", f"{peaks[0]:.0f} MB", peaks[1] / peaks[0], 1.02)

    runs = []
    for minutes in (150, 15):
        truth = drive(folder, 60 * minutes)
        runs.append(usage_of([*AOPIT, "map", *tables, "-o", folder / "map.yaml"]))
    peer = f"GTSAM {_gtsam_s(folder, truth):.1f} s" if importlib.util.find_spec("gtsam") else ""
    table.row("`aopit map` on a table of 15 minutes: seconds", "", peer, runs[1].wall_s, 10)
    long, short = (f"{run.wall_s:.1f} s" for run in runs)
    table.row(
        "`aopit map`, 150 minutes over 15: time", long, short, runs[0].wall_s / runs[1].wall_s, 15
    )
    table.row("`aopit map`, 150 minutes: MB", "", "", runs[0].peak_mb, 1000)

    scene = build_config({"simulator.scenario": "machines", "simulator.duration_s": 240})
    moments = list(simulate(scene))
    soundfile.write(folder / "drive.wav", np.concatenate([m.samples for m in moments]), 16000)
    times = 0.016 * np.arange(1, len(moments) + 1)
    write_poses(folder / "odometry.csv", np.c_[times, [m.odometry.planar for m in moments]])
    config_file.write_text(dump_config(build_config(CIRCLE)))
    arguments = folder / "drive.wav", *tables[1:], "--config", config_file
    used = usage_of([*AOPIT, "map", *arguments, "-o", folder / "map.yaml"])
    case = "`aopit map` on sound, 8 microphones: times real time"
    table.row(case, f"{used.wall_s:.1f} s", "240 s", 240 / used.wall_s, at_least=20)


def _localizer_mb(folder: Path, config: Path, minutes: int) -> float:
    """The library, fed lap after lap of one table, as a node is."""
    script = f"""
from pathlib import Path
from aopit_ros import load_config
from aopit_ros.core.poses import Pose
from aopit_ros.io.bearing_table import read_bearing_table
from aopit_ros.io.pose_table import PoseTable
from aopit_ros.localization.localizer import Localizer
bearings = read_bearing_table(Path({str(folder / "bearings.csv")!r}), (0.0, 0.0, 0.0))
poses, start = PoseTable(Path({str(folder / "odometry.csv")!r})), Pose()
localizer = Localizer(load_config({str(config)!r}))
for lap in range({minutes // 2}):
    for time_s, found in bearings.items():
        localizer.update(120 * lap + time_s, found, Pose(), now := start.then(poses.at(time_s)))
    start = now
"""
    return usage_of([AOPIT[0], "-c", script]).peak_mb


def _gtsam_s(folder: Path, truth: np.ndarray) -> float:
    """Building and solving the graph, on every fourth pose, from the true path and places."""
    gtsam = importlib.import_module("gtsam")
    bearings = read_bearing_table(folder / "bearings.csv", (0.0, 0.0, 0.0))
    odometry = PoseTable(folder / "odometry.csv")
    start, graph, values = time.monotonic(), gtsam.NonlinearFactorGraph(), gtsam.Values()
    keys = {name: 10**7 + number for number, name in enumerate(PLACES)}
    models = gtsam.noiseModel
    slip = models.Diagonal.Sigmas(np.array([0.01, 0.01, 0.01]))
    noise = models.Robust.Create(
        models.mEstimator.Cauchy(1.0), models.Isotropic.Sigma(1, math.radians(3))
    )
    graph.add(gtsam.PriorFactorPose2(0, gtsam.Pose2(*truth[0, 1:]), slip))
    for name, place in PLACES.items():
        values.insert(keys[name], np.array(place))
    before = None
    for key, (row, (time_s, found)) in enumerate(
        list(zip(truth, bearings.items(), strict=True))[::4]
    ):
        values.insert(key, gtsam.Pose2(*row[1:]))
        now = gtsam.Pose2(*odometry.at(time_s).planar)
        if before:
            graph.add(gtsam.BetweenFactorPose2(key - 1, key, before.between(now), slip))
        before = now
        for each in found:
            graph.add(
                gtsam.BearingFactor2D(key, keys[each.beacon], gtsam.Rot2(each.azimuth), noise)
            )
    gtsam.LevenbergMarquardtOptimizer(graph, values).optimize()
    return time.monotonic() - start
