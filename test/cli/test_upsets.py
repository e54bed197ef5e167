"""Flags given twice, full disks, hangups and a cold cache."""

import csv
import os
import resource
import signal
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
import soundfile

from support.commands import aopit, difference_deg, evaluated, refusal, talker
from support.simulated import talkers

AOPIT = sys.executable, "-m", "aopit_ros.cli"
PATIENCE_S = 240


@pytest.mark.parametrize(
    "words",
    [
        "calibrate a.wav b.wav -o c.yaml --azimuth-deg 0 --azimuth-deg 90",
        "track a.wav --config a.yaml --config b.yaml",
        "triangulate a.wav --poses a.csv --poses b.csv",
    ],
)
def test_a_flag_given_twice_is_refused(words, capsys):
    with pytest.raises(SystemExit, match="2"):
        aopit(*words.split())
    assert "is given twice" in capsys.readouterr().err


def test_a_parameter_given_twice_is_refused(capsys):
    flags = "--set", "doa.threshold=1", "--set", "doa.threshold=2"
    assert "twice" in refusal(capsys, "track", talker().path, *flags)


def test_two_sweeps_of_one_parameter_are_merged(tmp_path):
    flags = "--sweep", "doa.threshold=1", "--sweep", "doa.threshold=2,1"
    found = evaluated(tmp_path, talker().path, "--config", talker().config_path, *flags)
    assert [run["parameters"]["doa.threshold"] for run in found["runs"]] == ["1", "2"]


def test_calibrate_refuses_two_whole_recordings(tmp_path, capsys):
    flags = "--config", talker().config_path, "--azimuth-deg", 180, "-o", tmp_path / "c.yaml"
    assert "would not be used" in refusal(
        capsys, "calibrate", talker().path, talkers(40).path, *flags
    )


def with_little_room(size, command, *flags):
    """No file may grow past `size` bytes, which a program meets as it meets a full disk."""

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))

    arguments = *AOPIT, command, talker().path, "--config", talker().config_path, *flags
    done = subprocess.run(
        [*map(str, arguments)],
        capture_output=True,
        text=True,
        preexec_fn=limit,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
    )
    assert done.returncode == 2, done.stderr
    assert "Traceback" not in done.stderr
    return done.stderr


def kept_seconds(folder):
    clips = list(csv.DictReader((folder / "clips.csv").read_text().splitlines()))
    return sum(soundfile.info(folder / clip["file"]).duration for clip in clips)


@pytest.mark.parametrize(
    ("size", "words"),
    [(100, "track"), (50, "calibrate --azimuth-deg 180"), (12_000, "evaluate --voices")],
)
def test_a_full_disk_is_blamed_on_the_output(size, words, tmp_path):
    output = tmp_path / "result"
    assert f"Cannot write {output}" in with_little_room(size, *words.split(), "-o", output)


def test_a_plot_that_does_not_fit_leaves_the_table(tmp_path):
    table, plot = tmp_path / "out.csv", tmp_path / "out.png"
    assert f"Cannot write {plot}" in with_little_room(10_000, "track", "-o", table, "--plot", plot)
    assert difference_deg(np.loadtxt(table, delimiter=",", skiprows=1, usecols=(0, 1, 2))) < 0.01


def test_on_a_full_disk_the_clips_so_far_are_kept(tmp_path):
    output = tmp_path / "clips"
    assert f"Cannot write {output}" in with_little_room(80_000, "separate", "-o", output)
    assert kept_seconds(output) > 1


def test_a_hangup_ends_a_live_separation_in_good_order(tmp_path):
    flags = "--config", talker().config_path, "--encoding", "f32", "--rate", "16000"
    command = *AOPIT, "separate", "-", *flags, "-o", tmp_path / "clips"
    # Under nohup, the child would inherit that hangups are ignored.
    hearing = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)
    with subprocess.Popen(command, stdin=subprocess.PIPE, preexec_fn=hearing) as process:
        process.stdin.write(talker().samples.tobytes())
        process.stdin.flush()
        deadline = time.monotonic() + PATIENCE_S
        while not any(path.stat().st_size > 70_000 for path in tmp_path.rglob("*.wav")):
            assert time.monotonic() < deadline
            time.sleep(0.05)
        process.send_signal(signal.SIGHUP)
        assert process.wait(PATIENCE_S) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["clips"]
    assert kept_seconds(tmp_path / "clips") > 1


# The signal is sent as a kernel calls back into Python to build its result, or as code is loaded.
_INTERRUPTED_WITHIN = """
import os, signal, sys
from aopit_ros.cli.main import main

def watch(frame, event, _):
    names = f"{frame.f_back and frame.f_back.f_code.co_name} {frame.f_code.co_name}"
    if event == "call" and names.endswith(sys.argv[1]):
        sys.setprofile(None)
        os.kill(os.getpid(), int(sys.argv[2]))

sys.setprofile(watch)
sys.exit(main(sys.argv[3:]))
"""


@pytest.mark.parametrize(
    ("callback", "number", "command"),
    [
        ("learn _numba_unpickle", signal.SIGINT, "separate"),
        ("_raw_object_cache_getbuffer", signal.SIGINT, "track"),
        ("learn _numba_unpickle", signal.SIGTERM, "separate"),
        (" __del__", signal.SIGINT, "track"),
        ("<module> __set_name__", signal.SIGINT, "evaluate"),
    ],
)
@pytest.mark.long(but=2)
def test_a_signal_within_compiled_code_ends_a_command_in_good_order(
    callback, number, command, tmp_path
):
    arguments = command, talker().path, "--config", talker().config_path, "-o", tmp_path / "out"
    script = sys.executable, "-c", _INTERRUPTED_WITHIN, callback, int(number)
    done = subprocess.run([*map(str, script + arguments)], capture_output=True, text=True)
    assert done.returncode == 130, done.stderr
    assert "aopit: interrupted" in done.stderr and "Traceback" not in done.stderr
    assert not list(tmp_path.iterdir())
