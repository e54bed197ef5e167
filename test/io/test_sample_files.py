import json
import struct
import tarfile

import numpy as np
import pytest
import soundfile

from aopit_ros.config import Config
from aopit_ros.io.inputs import open_input
from aopit_ros.stream.problems import Problems
from support.commands import (
    aopit,
    difference_deg,
    refusal,
    talker,
    talker_rows,
    talker_wav,
    tracked,
)

SAME_DEG = 1e-4
IQ = (np.arange(120).reshape(30, 4) * (1 - 2j)).astype(np.complex64)


def frames_of(path):
    with open_input(path, Problems(len)) as source:
        return [event.frame for event in source.events(Config())]


def refused(capsys, path, *flags):
    return refusal(capsys, "track", path, "--config", talker().config_path, *flags)


def write_sigmf(path, data, captures, **fields):
    top = {"datatype": "cf32_le", "num_channels": 4, "sample_rate": 1e3} | fields
    top, *captures = ({f"core:{k}": v for k, v in part.items()} for part in (top, *captures))
    path.with_suffix(".sigmf-meta").write_text(json.dumps({"global": top, "captures": captures}))
    (path.parent / fields.get("dataset", f"{path.name}.sigmf-data")).write_bytes(data)
    return path.with_suffix(".sigmf-meta")


@pytest.mark.parametrize("kind", ["WAV", "WAVEX", "RF64"])
@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "PCM_32", "FLOAT", "DOUBLE"])
def test_wav_formats_give_the_clean_result(tmp_path, kind, subtype, capsys):
    path = talker_wav(tmp_path / "prise d'été 1.WAV", subtype, kind)
    assert difference_deg(tracked(path)) < SAME_DEG
    assert not capsys.readouterr().err


def test_eight_bits_give_the_same_bearing(tmp_path):
    samples = talker().samples / np.abs(talker().samples).max() * 0.99
    soundfile.write(tmp_path / "a.wav", samples, 16000, "PCM_U8")
    found = np.median(tracked(tmp_path / "a.wav")[:, 2] % 360)
    assert abs(found - np.median(talker_rows()[:, 2] % 360)) < 1


def test_a_dc_offset_changes_nothing(tmp_path):
    soundfile.write(
        tmp_path / "a.wav", talker().samples + np.array([0.2, -0.1, 0, 0.3]), 16000, "FLOAT"
    )
    assert difference_deg(tracked(tmp_path / "a.wav")) < 0.1


def test_extra_chunks_are_not_taken_for_samples(tmp_path, capsys):
    path = talker_wav(tmp_path / "a.wav")
    data, extra = path.read_bytes(), b"iXML" + struct.pack("<I", 999) + b"x" * 999 + b"\0"
    body = b"WAVE" + extra + data[12:] + extra
    path.write_bytes(b"RIFF" + struct.pack("<I", len(body)) + body)
    np.testing.assert_array_equal(np.vstack([f.samples for f in frames_of(path)]), talker().samples)
    assert difference_deg(tracked(path)) < SAME_DEG
    assert not capsys.readouterr().err


@pytest.mark.parametrize("length", [0, 24000, 2**31, 2**32 - 1])
@pytest.mark.parametrize(
    ("kind", "subtype"), [("WAV", "PCM_16"), ("WAVEX", "PCM_24"), ("RF64", "FLOAT")]
)
def test_a_killed_recorders_wav_is_read_whole(tmp_path, kind, subtype, length, capsys):
    path = talker_wav(tmp_path / "a.wav", subtype, kind)
    data = bytearray(path.read_bytes())
    place = data.index(b"ds64") + 16 if kind == "RF64" else data.index(b"data") + 4
    struct.pack_into("<I", data, place, length)
    path.write_bytes(data + b"\1\2\3")
    assert difference_deg(tracked(path)) < SAME_DEG
    assert "recorder is killed" in capsys.readouterr().err


@pytest.mark.parametrize(
    "saved",
    [
        np.asarray,
        np.transpose,
        np.asfortranarray,
        lambda x: np.ascontiguousarray(x.T),
        lambda x: x.astype(">f8"),
        lambda x: np.ascontiguousarray(x.T * 2**15, ">i2"),
        lambda x: (x * 2**15).astype(np.int64),
        lambda x: x.astype(np.longdouble),
    ],
)
def test_npy_layouts_give_the_clean_result(tmp_path, saved):
    np.save(tmp_path / "a.npy", saved(talker().samples))
    path = (tmp_path / "a.npy").rename(tmp_path / "é a.NPY")
    assert difference_deg(tracked(path, "--rate", 16000)) < 0.01


def test_a_cut_off_npy_is_read_with_a_warning(tmp_path, capsys):
    np.save(path := tmp_path / "a.npy", np.tile(talker().samples, (2, 1)))
    path.write_bytes(path.read_bytes()[: 5 - talker().samples.nbytes])
    assert difference_deg(tracked(path, "--rate", 16000)) < SAME_DEG
    assert "cut off" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([[{}, {}]]), "nothing is unpickled"),
        (np.zeros(9), "(samples, sensors)"),
        (np.zeros((0, 4)), "(samples, sensors)"),
        (np.zeros((900, 3)), "channel"),
    ],
)
def test_an_unusable_npy_names_the_cause(tmp_path, capsys, array, cause):
    np.save(tmp_path / "a.npy", array)
    assert cause in refused(capsys, tmp_path / "a.npy", "--rate", 16000)


def test_raw_samples_need_their_format(tmp_path, capsys):
    (talker().samples * 2**15).astype(">i2").tofile(path := tmp_path / "a.raw")
    assert "--encoding" in refused(capsys, path)
    assert "sample_rate" in refused(capsys, path, "--encoding", "s16be", "--channels", 4)
    rows = tracked(path, "--encoding", "s16be", "--channels", 4, "--rate", 16000)
    assert difference_deg(rows) < SAME_DEG


@pytest.mark.parametrize("kind", ["W64", "CAF", "AU", "AIFF", "FLAC"])
def test_a_file_with_a_header_is_never_read_as_raw(tmp_path, kind):
    path = talker_wav(tmp_path / "a", kind=kind)
    flags = "--encoding", "s24", "--channels", 4, "--rate", 16000
    assert difference_deg(tracked(path, *flags)) < SAME_DEG


def test_sigmf_as_a_pair_or_an_archive(tmp_path):
    meta = write_sigmf(tmp_path / "a", IQ.tobytes(), [{"sample_start": 0, "frequency": 4e8}])
    with tarfile.open(tmp_path / "b.sigmf", "w") as archive:
        for part in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(part, f"a/{part.name}")
    for path in (meta, meta.with_suffix(".sigmf-data"), tmp_path / "b.sigmf"):
        (frame,) = frames_of(path)
        np.testing.assert_array_equal(frame.samples, IQ)
        assert (frame.sample_rate, frame.carrier_hz) == (1e3, 4e8)


def test_sigmf_captures_keep_their_gaps_carriers_and_headers(tmp_path):
    captures = [
        {"sample_start": 0, "frequency": 4e8, "header_bytes": 3},
        {"sample_start": 10, "frequency": 5e8, "header_bytes": 5, "global_index": 50},
    ]
    data = b"abc" + IQ[:10].tobytes() + b"defgh" + IQ[10:].tobytes() + bytes(64)
    frames = frames_of(write_sigmf(tmp_path / "a", data, captures, dataset="x", trailing_bytes=64))
    np.testing.assert_array_equal(np.vstack([frame.samples for frame in frames]), IQ)
    assert [(frame.skipped, frame.carrier_hz) for frame in frames] == [(0, 4e8), (40, 5e8)]


@pytest.mark.parametrize("fields", [{}, {"dataset": "samples.bin"}])
def test_an_output_never_overwrites_sigmf_samples(tmp_path, capsys, fields):
    meta = write_sigmf(
        tmp_path / "a",
        talker().samples.tobytes(),
        [],
        datatype="rf32_le",
        sample_rate=16000,
        **fields,
    )
    assert difference_deg(tracked(meta)) < SAME_DEG
    data = tmp_path / fields.get("dataset", "a.sigmf-data")
    assert "overwrite" in refused(capsys, meta, "-o", data)


@pytest.mark.parametrize("name", ["a.wav", "a.npy", "a.sigmf-meta"])
def test_a_damaged_header_never_gives_a_traceback(tmp_path, name):
    samples, path, rng = talker().samples[:600], tmp_path / name, np.random.default_rng(0)
    soundfile.write(tmp_path / "a.wav", samples, 16000)
    np.save(tmp_path / "a.npy", samples)
    write_sigmf(
        tmp_path / "a",
        samples.tobytes(),
        [{"sample_start": 0}],
        datatype="rf32_le",
        sample_rate=16000,
    )
    whole, statuses = path.read_bytes(), set()
    for trial in range(80):
        data, place = bytearray(whole), rng.integers(44 if name == "a.wav" else 90)
        data[place] = rng.choice(list(b"\0\xff-019[{,")) if trial % 2 else rng.integers(256)
        path.write_bytes(data if trial % 8 else data[:place])
        statuses.add(aopit("track", path, "--config", talker().config_path, "--rate", 16000))
    assert statuses == {0, 2}
