"""The forms in which people really record: each gives its clean form's rows, or names a cause."""

import io
import json
import signal
import struct
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from aopit_ros import load_config
from aopit_ros.stream.frames import Frame
from aopit_ros.stream.pcm import Encoding
from aopit_ros.stream.problems import Problems
from aopit_ros.stream.session import Session
from support.commands import aopit, difference_deg, refusal, talker, talker_wav, tracked
from support.scenes import CIRCLE, error_deg, sound, source

RAW = "--channels", 4, "--rate", 16000


def integers(bits):
    return np.rint(talker().samples.astype(float) * 2 ** (bits - 1)).astype("<i4")


def three_bytes():
    return integers(24).view(np.uint8).reshape(-1, 4)[:, :3]


FORMS = {
    "S24_LE": lambda: integers(24),
    "s24_le": lambda: integers(24) & 0xFFFFFF,
    "S24_BE": lambda: integers(24).astype(">i4"),
    "S24_3LE": three_bytes,
    "S24_3BE": lambda: three_bytes()[:, ::-1],
    "S20_LE": lambda: integers(20),
    "s24le": three_bytes,
    "pcm_s24le": three_bytes,
    "s24": three_bytes,
    "FLOAT_LE": lambda: talker().samples,
    "FLOAT64_BE": lambda: talker().samples.astype(">f8"),
    "f32be": lambda: talker().samples.astype(">f4"),
    "sw": lambda: integers(16).astype("<i2"),
    "U16_LE": lambda: (integers(16) + 2**15).astype("<u2"),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_tools_name_has_that_tools_meaning(name, tmp_path):
    (tmp_path / "in.raw").write_bytes(FORMS[name]().tobytes())
    assert difference_deg(tracked(tmp_path / "in.raw", "--encoding", name, *RAW)) < 1e-3


@pytest.mark.parametrize(("name", "subtype"), [("MU_LAW", "ULAW"), ("alaw", "ALAW")])
def test_companded_bytes_are_read_as_libsndfile_reads_them(name, subtype):
    data, settings = bytes(range(256)), {"samplerate": 8000, "channels": 1, "format": "RAW"}
    expected = soundfile.read(io.BytesIO(data), subtype=subtype, **settings)[0]
    np.testing.assert_array_equal(Encoding(name).decode(data, 1)[:, 0], expected)


def test_24_bits_in_the_low_bytes_of_a_32_bit_wav(tmp_path, capsys):
    soundfile.write(tmp_path / "in.wav", integers(24) & 0xFFFFFF, 16000, "PCM_32")
    assert difference_deg(tracked(tmp_path / "in.wav")) < 1e-3
    assert "24 bits in their low bytes" in capsys.readouterr().err


@pytest.mark.parametrize("true", [3, 5, 6, 7])
def test_a_wrong_channel_count_is_refused_with_the_likely_one(true, tmp_path, capsys):
    samples = sound(CIRCLE, [source(40, kind="speech")], 2)[:, :true]
    (1000 * samples).astype("<i2").tofile(path := tmp_path / "in.raw")
    flags = "--config", talker().config_path, "--encoding", "s16", *RAW
    assert f"--channels {true}" in refusal(capsys, "track", path, *flags)


def test_a_symmetrical_array_shows_its_whole_count_even_in_a_short_file(tmp_path, capsys):
    samples = sound(CIRCLE | {"array.count": 6}, [source(60)], 0.6)
    (1000 * samples).astype("<i2").tofile(path := tmp_path / "in.raw")
    flags = "--config", talker().config_path, "--encoding", "s16", *RAW
    assert "--channels 6" in refusal(capsys, "track", path, *flags)


def mono_files(tmp_path, last_rate=16000, last_length=None):
    paths = [tmp_path / f"mic{number}.wav" for number in range(4)]
    for path, channel in zip(paths, talker().samples.T, strict=True):
        soundfile.write(path, channel, 16000)
    soundfile.write(paths[-1], channel[:last_length], last_rate)
    return paths


def test_a_file_for_each_microphone(tmp_path, capsys):
    flags = "--config", talker().config_path, "-o", tmp_path / "out.csv"
    assert aopit("track", *mono_files(tmp_path), *flags) == 0
    rows = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2))
    assert difference_deg(rows) < 1e-3
    assert "mic3.wav has 8000 Hz" in refusal(capsys, "track", *mono_files(tmp_path, 8000), *flags)
    short = mono_files(tmp_path, last_length=999)
    assert "mic3.wav has 999 samples" in refusal(capsys, "track", *short, *flags)


@pytest.mark.parametrize("length", [None, 0, 0x80000000, 0xFFFFFFFF], ids=str)
@pytest.mark.long(but=1)
def test_standard_input_gives_rows_as_they_come(length, tmp_path):
    data, flags = talker_wav(tmp_path / "in.wav").read_bytes(), []
    if length is None:
        data, flags = data[44:], ["--encoding", "S16_LE", *map(str, RAW)]
    else:
        data = data[:40] + struct.pack("<I", length) + data[44:]
    command = [
        sys.executable,
        "-m",
        "aopit_ros.cli",
        "track",
        "-",
        "--config",
        talker().config_path,
    ]
    with subprocess.Popen([*command, *flags], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as run:
        run.stdin.write(data[:100_001])
        run.stdin.flush()
        early = [run.stdout.readline() for _ in range(2)]
        run.stdin.write(data[100_001:])
        run.stdin.close()
        lines = early + run.stdout.readlines()
    assert run.returncode == 0
    assert difference_deg(np.loadtxt(lines[1:], delimiter=",", usecols=(0, 1, 2))) < 1e-3


def test_ctrl_c_ends_a_live_input_and_keeps_its_results(tmp_path):
    command = [
        sys.executable,
        "-m",
        "aopit_ros.cli",
        "track",
        "-",
        "--config",
        talker().config_path,
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*command, "--plot", tmp_path / "out.png"], **pipes) as run:
        run.stdin.write(talker_wav(tmp_path / "in.wav").read_bytes()[:100_000])
        run.stdin.flush()
        assert run.stdout.readline().startswith(b"time_s")
        run.send_signal(signal.SIGINT)
        assert run.wait(60) == 0
    assert (tmp_path / "out.png").exists()


def test_24_bits_in_the_low_bytes_of_a_drivers_samples():
    said, samples = [], ((integers(24) & 0xFFFFFF) / 2**31).astype("f4")
    session = Session(load_config(talker().config_path), Problems(said.append))
    (bearing,) = session.feed(Frame(samples, 16000))[-1].estimate.bearings
    assert error_deg(bearing, 180) < 3
    assert "24 bits in their low bytes" in said[0]


@pytest.mark.parametrize("first", [0, 1000])
@pytest.mark.parametrize(
    "indices", [(None, None), (None, 16000), (0, None), (500000, None)], ids=str
)
def test_sigmf_captures_without_a_global_index_have_no_gap(first, indices, tmp_path):
    captures = [
        {"core:sample_start": start}
        | ({} if index is None else {"core:global_index": index + first * (not index)})
        for start, index in zip((first, 16000), indices, strict=True)
    ]
    facts = {"core:datatype": "rf32_le", "core:sample_rate": 16000, "core:num_channels": 4}
    (tmp_path / "in.sigmf-meta").write_text(json.dumps({"global": facts, "captures": captures}))
    talker().samples.tofile(tmp_path / "in.sigmf-data")
    assert difference_deg(tracked(tmp_path / "in.sigmf-meta")) < 1e-3


TABLES = {
    "bare names": "time,azimuth\n0,180\n2,180\n",
    "units in cells": "time,azimuth\n0 s,180°\n2 s,180°\n",
    "units in titles": "Time (ms);Azimuth [rad]\r\n0;3,14159\r\n2000;3,14159\r\n",
    "one row for each id": "time_s,id,azimuth_deg\n0,7,180\n",
}


def scored(tmp_path, table, status=0):
    (tmp_path / "truth.csv").write_text(table, encoding="utf-8")
    flags = (
        "--config",
        talker().config_path,
        "--truth",
        tmp_path / "truth.csv",
        "-o",
        tmp_path / "r",
    )
    assert aopit("evaluate", talker().path, *flags) == status
    return status or json.loads((tmp_path / "r" / "metrics.json").read_text())


@pytest.mark.parametrize("name", TABLES)
@pytest.mark.long(but=1)
def test_truth_tables_as_people_type_them(name, tmp_path):
    metrics = scored(tmp_path, TABLES[name])
    assert metrics["hits"] >= 18
    assert metrics["doa_rmse_deg"] < 2


def test_angles_that_may_be_radians_are_refused(tmp_path, capsys):
    scored(tmp_path, "time,azimuth\n0,3.14\n2,3.14\n", status=2)
    assert "degrees or radians" in capsys.readouterr().err


def test_beacons_need_no_height_and_no_names_but_a_band_in_hertz(tmp_path, capsys):
    text = (
        talker().config_path.read_text()
        + "    beacons:\n      door: {position: [1, 2], band_hz: %s}\n"
    )
    (path := tmp_path / "robot.yaml").write_text(text % "[2300, 2700]")
    assert [(b.name, b.position) for b in load_config(path).beacons] == [("door", (1, 2, 0))]
    path.write_text(text % "[2.3, 2.7]")
    assert "[2300, 2700]" in refusal(capsys, "track", talker().path, "--config", path)
