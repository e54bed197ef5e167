"""What has ended is on disk, no unnamed file is replaced, and no input is misread in silence."""

import csv
import json
import resource
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing
from functools import partial

import numpy as np
import pytest
import soundfile
from scipy.signal import resample_poly

from aopit_ros.config import build_config
from aopit_ros.io.bag_gaps import Arrival, with_gaps
from aopit_ros.io.bag_reader import BagReader
from aopit_ros.io.bag_writer import new_bag
from aopit_ros.io.interleaving import likely_count
from aopit_ros.io.odas_feed import OdasFeed
from aopit_ros.pipeline import Estimate
from aopit_ros.stream.frames import Frame
from aopit_ros.stream.layout import layout_fault
from aopit_ros.stream.pcm import LowBytes
from aopit_ros.stream.problems import Problems
from support.commands import aopit, evaluated, refusal, talker
from support.scenes import CIRCLE, RATE, SQUARE, sound, source, tapped
from support.simulated import saved

AOPIT = sys.executable, "-m", "aopit_ros.cli"
RAW = "--config", str(talker().config_path), "--encoding", "f32", "--rate", str(RATE)


def test_a_killed_live_run_has_listed_what_ended(tmp_path):
    quiet = 1e-3 * np.random.default_rng(0).standard_normal((3 * RATE, 4))
    table, deadline = tmp_path / "clips/clips.csv", time.monotonic() + 240
    command = [*AOPIT, "separate", "-", *RAW, "-o", table.parent]
    with subprocess.Popen(command, stdin=subprocess.PIPE) as process:
        process.stdin.write(np.vstack([talker().samples, quiet]).astype("<f4").tobytes())
        process.stdin.flush()
        while not (table.exists() and table.read_text().count("\n") > 1):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        process.kill()
    (row,) = csv.DictReader(table.read_text().splitlines())
    assert soundfile.info(table.parent / row["file"]).duration > 1.5
    assert row["ambiguous"] == "1"
    assert float(row["elevation_std_deg"]) > 0


def test_a_live_run_without_a_row_leaves_the_earlier_table(tmp_path):
    (earlier := tmp_path / "rows.csv").write_text("earlier")
    command = [*AOPIT, "track", "-", *RAW, "-o", earlier]
    subprocess.run(command, input=bytes(16 * RATE), check=True, timeout=240)
    assert earlier.read_text() == "earlier"


def test_a_full_disk_keeps_the_start_of_a_bag(tmp_path):
    long = saved(SQUARE, np.tile(talker().samples, (15, 1)), RATE, [])
    command = [
        *AOPIT,
        "track",
        long.path,
        "--config",
        long.config_path,
        "--output-bag",
        tmp_path / "bag",
    ]
    limit = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (1_500_000,) * 2)
    done = subprocess.run(command, capture_output=True, text=True, preexec_fn=limit, timeout=240)
    assert (done.returncode, "is kept in" in done.stderr) == (2, True), done.stderr
    assert aopit("evaluate", tmp_path / "bag.mcap", "-o", tmp_path / "r") == 0
    assert json.loads((tmp_path / "r/metrics.json").read_text())["estimates"] > 50


def test_a_file_waits_for_a_slow_listener_and_beacons_add_no_slot(monkeypatch):
    monkeypatch.setattr("aopit_ros.io.odas_feed._STALE_S", 0.0)
    received = bytearray()

    def read(server):
        with server.accept()[0] as connection:
            while data := connection.recv(2000):
                received.extend(data)

    with socket.create_server(("127.0.0.1", 0)) as server:
        (reader := threading.Thread(target=read, args=(server,))).start()
        values = {
            "output.odas_tracks": f"127.0.0.1:{server.getsockname()[1]}",
            "beacons.a.band_hz": [1, 2],
        }
        with closing(OdasFeed(build_config(values), Problems(pytest.fail), True)) as feed:
            for tick in range(1, 2001):
                feed.send(Estimate(0.1 * tick, []))
        reader.join()
    assert (received.count(b"timeStamp"), received.count(b'"id"')) == (25_000, 100_000)


@pytest.mark.parametrize(
    ("lost", "late", "pace", "skipped"),
    [
        (range(100, 150), (), 1, {100: 50}),
        ([200, 400], (), 1, {200: 1, 399: 1}),
        ((), range(100, 150), 1, {}),
        ((), (), 2, {}),
        ((), (), 1.0003, {}),
    ],
    ids=["a second", "single messages", "a stall", "half speed", "drift"],
)
def test_a_bags_own_times_show_what_it_lacks(lost, late, pace, skipped):
    times = 0.02 * pace * np.arange(600) + np.random.default_rng(0).uniform(0.002, 0.006, 600)
    times[list(late)] = times[max(late, default=0)]
    frame = Frame(np.zeros((320, 4)), RATE)
    events = [Arrival(frame, round(1e9 * each)) for each in np.delete(times, list(lost))]
    found = [each.frame.skipped // 320 for each in with_gaps(events, 0, Problems(len))]
    assert {index: count for index, count in enumerate(found) if count} == skipped


def test_check_reads_to_the_end(tmp_path, capsys):
    samples = np.tile(sound(SQUARE, [source(40)], 5), (20, 1))
    samples[95 * RATE :, 2] = 0
    scene = saved(SQUARE, samples, RATE, [])
    assert aopit("check", scene.path, "--config", scene.config_path) == 1
    assert "Channel 2 falls silent at about 9" in capsys.readouterr().out


@pytest.mark.parametrize("layout", [SQUARE, CIRCLE])
@pytest.mark.parametrize("factor", [2, 3, 6])
def test_oversampled_sound_does_not_look_planar(layout, factor):
    samples = resample_poly(0.1 * sound(layout, [source(40, kind="speech")], 2, 30), factor, 1)
    assert not any(layout_fault(part, False) for part in np.array_split(samples, 4))


@pytest.mark.parametrize("seed", range(8))
def test_a_tap_changes_no_channel_count(seed):
    for gain in (0, 0.05, 1):
        samples = tapped(sound(SQUARE, [source(40, kind="speech", gain=gain)], 2, 20), 2, seed)
        assert likely_count(samples.ravel()[: 2**16]) in (0, 2, 4)


def test_quiet_sound_with_an_offset_is_not_rewritten():
    samples = 2**-8 + 1e-3 * np.sign(np.random.default_rng(0).standard_normal((4000, 4))) * 3
    assert LowBytes(Problems(pytest.fail)).mend(samples := samples.astype("f4")) is samples


def test_nulls_in_sigmf_count_as_absent(tmp_path, capsys):
    talker().samples.astype("<f4").tofile(tmp_path / "a.sigmf-data")
    known = {"core:datatype": "rf32_le", "core:num_channels": 4, "core:sample_rate": RATE}
    captures = [{"core:sample_start": 0, "core:frequency": None, "core:datetime": None}]
    meta = {"global": known | {"core:dataset": None}, "captures": captures, "annotations": None}
    (path := tmp_path / "a.sigmf-meta").write_text(json.dumps(meta))
    assert aopit("track", path, *RAW[:2]) == 0
    path.write_text(json.dumps(meta | {"global": known | {"core:datatype": None}}))
    assert "lacks 'core:datatype'" in refusal(capsys, "track", path, *RAW[:2])


def test_a_long_hole_in_numbered_frames_shifts_no_later_time(tmp_path):
    assert aopit("simulate", "--scenario", "talkers", "--duration", 6, "-o", tmp_path / "a") == 0
    with closing(BagReader(tmp_path / "a", Problems(len))) as whole, new_bag(tmp_path / "b") as bag:
        for topic, _, time_ns, message in whole.messages(whole.topics):
            if not 16000 < getattr(message, "first_sample", 0) < 64000:
                bag.write(topic, time_ns, message)
    metrics = evaluated(tmp_path / "r", tmp_path / "b")
    assert metrics["duration_s"] == pytest.approx(6, abs=0.02)
    assert metrics["samples_lost"] == pytest.approx(48000, abs=256)
