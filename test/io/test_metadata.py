"""Tables and metadata that are wrong in part."""

import json

import numpy as np
import pytest

from aopit_ros.io.pose_table import PoseTable
from aopit_ros.io.tables import read_table
from support.commands import aopit, talker
from support.scenes import ANTENNA_CIRCLE, snapshots
from support.simulated import saved

RATE = 5000


def gps_log(path, changes):
    rows = [f"{time},60,{10 + time / 55_800:.9f},90,1" for time in range(12)]
    rows = [changes.get(index, row) for index, row in enumerate(rows)]
    path.write_text("\n".join(["time,lat,lon,heading,fix", *rows]))
    return PoseTable(path)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({0: "0,0,0,0,1"}, "no fix"),
        ({0: "0,0,0,0,1", 1: "1,0,0,0,1", 6: "6,0.0,0.0,90,1"}, "no fix"),
        ({0: "0,,,,0"}, "no fix"),
        ({0: "0,59.9,10,90,0"}, "no fix"),
        ({0: "0,999,999,90,1"}, "no fix"),
        ({0: "0,60.01,10,90,1"}, "jumps"),
        ({6: "6,60.002,10.0001,90,1"}, "jumps"),
    ],
)
def test_a_bad_row_of_a_gps_log_counts_as_missing(changes, words, tmp_path):
    poses = gps_log(tmp_path / "gps.csv", changes)
    assert words in " ".join(poses.notices)
    places = [poses.map.to_degrees(*poses.at(time).position[:2]) for time in (2, 6, 11)]
    np.testing.assert_allclose(places, [(60, 10 + time / 55_800) for time in (2, 6, 11)], atol=1e-7)
    assert np.linalg.norm(poses.at(2).position) < 3


def drive_log(path, change, column="note", usual=""):
    """North at 1.1 m/s, with a heading of 10°. `change` gives the cells that differ at a time."""
    rows = [
        {"t": time, "lat": 48 + time * 1e-5, "lon": 11, "heading": 10, "extra": usual}
        | change(time)
        for time in range(20)
    ]
    lines = (",".join(map(str, row.values())) for row in rows)
    path.write_text("\n".join([f"time,lat,lon,heading,{column}", *lines]))
    return PoseTable(path)


@pytest.mark.parametrize(
    ("times", "cells", "extra"),
    [
        (range(12), {"lat": 47}, ()),
        (range(12), {"lat": 0}, ()),
        (range(0, 20, 3), {"lat": 48.002}, ()),
        ([5, 6], {"heading": -1}, ()),
        ([5], {"heading": 655.35}, ()),
        (range(3), {"extra": -1}, ("status", 0)),
        (range(3), {"extra": 0}, ("satellites", 8)),
        (range(3), {"extra": 1}, ("fix_type", 3)),
    ],
)
def test_only_the_bad_rows_of_a_drive_are_left_out(times, cells, extra, tmp_path):
    poses = drive_log(tmp_path / "gps.csv", lambda time: cells if time in times else {}, *extra)
    assert set(poses.times) == set(range(20)) - set(times)
    assert f"{len(times)} of 20 rows" in poses.notices[0]


@pytest.mark.parametrize("extra", [("satellites", 0), ("fix_type", 1), ("status", 0)])
def test_a_column_that_does_not_deny_the_fix_drops_nothing(extra, tmp_path):
    assert not drive_log(tmp_path / "gps.csv", lambda _: {}, *extra).notices


def test_a_quick_drive_around_a_block_has_no_jump(tmp_path):
    def circling(time):
        return {"lat": 48 + 4e-4 * np.sin(time), "lon": 11 + 6e-4 * np.cos(time)}

    assert not drive_log(tmp_path / "gps.csv", circling).notices


def test_a_good_log_gets_no_notice(tmp_path):
    assert not gps_log(tmp_path / "gps.csv", {}).notices


def test_a_name_is_the_same_however_its_accent_is_stored(tmp_path):
    (path := tmp_path / "truth.csv").write_text("time_s,id\n0,Zo\u00eb\n1,Zoe\u0308\n", "utf-8")
    assert {row.cells["id"] for row in read_table(path, ("time_s", "id"))} == {"Zo\u00eb"}


def sigmf(path, samples, captures):
    top = {"core:datatype": "cf32_le", "core:sample_rate": RATE}
    meta = {"global": top | {"core:num_channels": samples.shape[1]}, "captures": captures}
    path.with_suffix(".sigmf-meta").write_text(json.dumps(meta))
    samples.astype("<c8").tofile(path.with_suffix(".sigmf-data"))
    return path.with_suffix(".sigmf-meta")


def bearings(path, scene):
    output = path.with_name("out.csv")
    assert aopit("track", path, "--config", scene.config_path, "-o", output) == 0
    return np.genfromtxt(output, delimiter=",", names=True)


@pytest.fixture(scope="module")
def scene():
    return saved(ANTENNA_CIRCLE, snapshots(ANTENNA_CIRCLE, [40], 2 * RATE), RATE, [40])


def test_a_collection_is_read_in_its_own_order(scene, tmp_path):
    names = ["e", "d", "c", "b", "a"]
    for name, channel in zip(names, scene.samples.T, strict=True):
        sigmf(tmp_path / name, channel[:, None], [{"core:sample_start": 0}])
    streams = [{"name": name, "hash": ""} for name in names]
    path = tmp_path / "all.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:streams": streams}}))
    np.testing.assert_allclose(bearings(path, scene)["azimuth_deg"], 40, atol=1.5)


@pytest.mark.parametrize(
    ("later", "end_s"),
    [
        ("12:00:06.5Z", 7.5),
        ("13:00:06.500000000+01:00", 7.5),
        ("11:00:06.5-0100", 7.5),
        ("12:00:01.004Z", 2),
    ],
)
def test_the_time_between_captures_is_kept(later, end_s, scene, tmp_path):
    captures = [
        {"core:sample_start": start, "core:datetime": f"2026-01-01T{clock}"}
        for start, clock in ((0, "12:00:00.000Z"), (RATE, later))
    ]
    rows = bearings(sigmf(tmp_path / "two", scene.samples, captures), scene)
    assert rows["time_s"].max() == pytest.approx(end_s, abs=0.11)


def test_a_truth_whose_ids_only_number_its_rows_gets_a_remark(tmp_path, caplog):
    (table := tmp_path / "truth.csv").write_text("id,time_s,azimuth_deg\n1,0,180\n2,1,180\n3,2,180")
    scene = talker()
    flags = "--config", scene.config_path, "--truth", table, "-o", tmp_path / "out"
    assert aopit("evaluate", scene.path, *flags) == 0
    assert "have one row each" in caplog.text
    assert "have one row each" in (tmp_path / "out/report.html").read_text()
