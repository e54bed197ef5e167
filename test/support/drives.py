"""Drives as tables: bearings that err as in a hall, and wheels that drift."""

import numpy as np
import yaml

from aopit_ros.core.poses import Pose
from aopit_ros.simulation.hall import Wheels, figure_of_eight

PLACES = {"door": (0.5, 0.5), "dock": (9.5, 0.6), "shelf": (9.4, 7.5), "desk": (0.6, 7.4)}


def write_poses(path, rows):
    table = np.c_[rows[:, :3], np.degrees(rows[:, 3])]
    np.savetxt(path, table, "%.4f", ",", header="time_s,x_m,y_m,yaw_deg", comments="")
    return path


def drive(folder, seconds=60, places=PLACES, route=figure_of_eight, seed=0, carried_s=(0, 0)):
    """Writes bearings.csv and odometry.csv. Returns the true rows of time, x, y and yaw."""
    rng, times = np.random.default_rng(seed), np.arange(0, seconds, 0.1)
    truth, wheels, odometry = np.c_[times, route(times)], Wheels(0.02, rng), []
    errors, lines = np.zeros(len(places)), ["time_s,beacon,azimuth_deg"]
    for time_s, x, y, yaw in truth:
        if carried_s[0] < time_s < carried_s[1]:
            wheels.pose = None
        wheels.roll(Pose.level(x, y, yaw))
        odometry.append((time_s, *wheels.odometry.planar))
        errors = 0.95 * errors + 0.31 * rng.normal(0, 2, len(places))
        for (name, place), error in zip(places.items(), errors, strict=True):
            azimuth = np.degrees(np.arctan2(place[1] - y, place[0] - x) - yaw) + error
            azimuth += 130 * (rng.random() < 0.1)
            lines.append(f"{time_s:.1f},{name},{(azimuth + 180) % 360 - 180:.2f}")
    (folder / "bearings.csv").write_text("\n".join(lines))
    write_poses(folder / "odometry.csv", np.array(odometry))
    return truth


def beacons_file(path, places, **more):
    beacons = {name: {"position": list(place)} for name, place in places.items() if place}
    path.write_text(yaml.safe_dump({"beacons": {"names": list(places), **beacons}, **more}))
    return path


def read_map(path):
    beacons = yaml.safe_load(path.read_text())["/**"]["ros__parameters"]["beacons"]
    return {name: complex(*beacons[name]["position"][:2]) for name in beacons["names"]}


def errors_of(path, truth):
    """Each row's time, its error in metres, and its stated deviation."""
    rows = np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True))
    true = np.interp(rows["time_s"], truth[:, 0], truth[:, 1:3] @ [1, 1j])
    errors = np.abs(rows["x_m"] + 1j * rows["y_m"] - true)
    return rows["time_s"], errors, np.hypot(rows["x_std_m"], rows["y_std_m"])
