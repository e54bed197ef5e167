"""Channels that are dead, shifted or laid out otherwise must be named as what they are."""

import numpy as np
import pytest
import soundfile

from aopit_ros.stream.layout import layout_fault
from support.commands import aopit, difference_deg, refusal, talker, tracked
from support.scenes import RATE, SQUARE, sound, source
from support.shared import recording
from support.simulated import saved

USB = {"array.preset": "respeaker_usb_v2"}
RAW = "--encoding", "f32", "--rate", RATE


def said(capsys, command, path, *flags):
    capsys.readouterr()
    aopit(command, path, *flags)
    return "".join(capsys.readouterr())


def six_channels(path, change):
    """As a ReSpeaker gives them: a processed channel, four microphones, and an idle loopback."""
    microphones = 0.1 * sound(USB, [source(40, kind="speech")], 3)
    samples = np.c_[microphones.mean(axis=1), microphones, np.zeros(len(microphones))]
    soundfile.write(path, change(samples), RATE)
    return path, "--set", "array.preset=respeaker_usb_v2"


@pytest.mark.parametrize("dead", [0, 1])
@pytest.mark.parametrize("hiss", [0, 1e-5], ids=["zeros", "hiss"])
def test_of_two_microphones_the_dead_one_is_blamed(dead, hiss, capsys):
    pair = {"array.positions": [[0, 0.05, 0], [0, -0.05, 0]]}
    samples = sound(pair, [source(40, kind="speech")], 3)
    samples[:, dead] = 10 * hiss * np.random.default_rng(0).standard_normal(len(samples))
    scene = saved(pair, samples, RATE, [])
    text = said(capsys, "track", scene.path, "--config", scene.config_path)
    assert f"Channel {dead} is silent" in text
    assert f"Channel {1 - dead}" not in text
    assert "Fewer than two sensors work" in text


def test_three_dead_microphones_do_not_outvote_the_living_one(capsys):
    scene = saved(SQUARE, sound(SQUARE, [source(40)], 2) * [0, 0, 1, 0], RATE, [])
    text = said(capsys, "track", scene.path, "--config", scene.config_path)
    assert all(f"Channel {channel} is silent" in text for channel in (0, 1, 3))
    assert "Channel 2" not in text


def test_zeros_beside_live_processed_channels_are_said(tmp_path, capsys):
    arguments = six_channels(tmp_path / "in.wav", lambda x: x[:, [0, 5, 5, 5, 5, 0]])
    assert "only channels 0, 5 carry sound" in said(capsys, "track", *arguments)


@pytest.mark.parametrize("command", ["track", "check"])
@pytest.mark.parametrize("shift", [2, 3, 5])
def test_shifted_slots_are_named_with_their_fix(command, shift, tmp_path, capsys):
    arguments = six_channels(tmp_path / "in.wav", lambda x: np.roll(x, shift, axis=1))
    text = said(capsys, command, *arguments)
    assert "slots are shifted" in text
    assert str([(channel + shift) % 6 for channel in (1, 2, 3, 4)]) in text
    assert "cable" not in text


@pytest.mark.parametrize(
    ("order", "words"),
    [([0, 1, 1, 1, 1, 5], "2 of 1, 3 of 1, 4 of 1"), ([0, 1, 2, 1, 2, 5], "3 of 1, 4 of 2")],
    ids=["mono", "stereo"],
)
def test_channels_that_a_driver_has_copied_are_named(order, words, tmp_path, capsys):
    arguments = six_channels(tmp_path / "in.wav", lambda x: x[:, order])
    assert f"exact copies ({words})" in said(capsys, "track", *arguments)


def test_a_stream_in_order_gets_no_warning(tmp_path, capsys):
    assert "warning" not in said(capsys, "track", *six_channels(tmp_path / "in.wav", np.copy))


@pytest.mark.parametrize("block", [0, 256, 1000])
def test_planar_samples_are_named_and_can_be_stated(block, tmp_path, capsys):
    samples, path = talker().samples, tmp_path / "in.raw"
    samples.reshape(-1, block or len(samples), 4).swapaxes(1, 2).tofile(path)
    for command in ("track", "check"):
        text = said(capsys, command, path, "--config", talker().config_path, *RAW)
        assert "look planar" in text
    stated = "--set", "input.layout=planar", "--set", f"input.block_length={block}"
    assert difference_deg(tracked(path, *RAW, *stated)) < 0.01


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("kind", ["speech", "noise"])
@pytest.mark.parametrize("snr_db", [10, 40])
def test_a_wave_along_a_line_is_not_taken_for_planar_samples(count, kind, snr_db):
    line = {"array.positions": [[0, 0.05 * index, 0] for index in range(count)]}
    # Each sensor is then one value of the interleaved stream ahead of the last.
    mimic = np.degrees(np.arcsin(343 / RATE / count / 0.05))
    for azimuth in mimic * np.array([-1, 0.9, 1, 1.1]):
        samples = sound(line, [source(azimuth, kind=kind, level=True)], 1, snr_db)
        assert layout_fault(samples, is_line=True) == ""


@pytest.mark.parametrize("file", ["male_az0.flac", "female_az15.flac"])
def test_planar_samples_of_two_ears_are_named(file, tmp_path, capsys):
    found = recording("surrey-hats2", file)
    blocks = found.samples[: 256 * 250].reshape(-1, 256, 2).swapaxes(1, 2)
    soundfile.write(path := tmp_path / "in.wav", blocks.reshape(-1, 2), found.rate)
    assert "look planar" in said(capsys, "check", path, "--config", found.config_path)


def test_the_wrong_byte_order_is_named(tmp_path, capsys):
    (talker().samples * 2**15).astype(">i2").tofile(path := tmp_path / "in.raw")
    flags = "--config", talker().config_path, "--encoding", "s16", "--rate", RATE
    assert "byte order" in said(capsys, "track", path, *flags)


def test_the_xvf3800_on_two_channels_is_told_of_its_firmware(tmp_path, capsys):
    soundfile.write(path := tmp_path / "in.wav", talker().samples[:, :2], RATE)
    assert "6-channel firmware" in refusal(
        capsys, "track", path, "--set", "array.preset=respeaker_xvf3800"
    )
