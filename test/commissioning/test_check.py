import json
import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import soundfile

from aopit_ros import load_config
from aopit_ros.cli.main import main
from support.scenes import CIRCLE, LINE, RATE, SQUARE, after, f1, sound, source
from support.shared import recording, recordings
from support.simulated import saved

SETS = {
    "ball": ("r3vival-3d7", "absorption050_1.flac"),
    "square": ("respeaker-square4", "az180_150cm.wav"),
    "line": ("tudelft-ula6", "az120.flac"),
    "antennas": ("powder-ula4", "x5.npy"),
}
NAMES = [*SETS, "simulated"]
each_set = pytest.mark.parametrize("name", NAMES)


@cache
def chosen(name):
    if name == "simulated":
        return saved(CIRCLE, sound(CIRCLE, [source(80, kind="speech")], 3), RATE, [80])
    return recording(*SETS[name])


def positions_in(found):
    return np.reshape(load_config(found.config_path).array.positions, (-1, 3))


@pytest.fixture
def check(tmp_path, capsys):
    """Runs the command on a recording or on changed samples of it, and returns the faults."""

    def run(found, samples=None, flags=(), **array):
        path = found.path
        if samples is not None and samples.dtype.kind == "c":
            np.save(path := tmp_path / "planted.npy", samples)
        elif samples is not None:
            soundfile.write(path := tmp_path / "planted.wav", samples, found.rate, "FLOAT")
        for name, value in array.items():
            flags = (*flags, "--set", f"array.{name}={np.ravel(value).tolist()}")
        status = main(["check", str(path), "--config", str(found.config_path), *flags])
        printed = capsys.readouterr().out
        assert "Alias-free up to" in printed
        faults = printed.split("Fault: ")[1:]
        assert status == bool(faults)
        return faults

    return run


def bearing(found):
    return "--azimuth-deg", str(found.azimuths[0])


@each_set
@pytest.mark.long(but=1)
def test_untouched_recordings_have_no_faults(name, check):
    for found in recordings(SETS[name][0]) if name in SETS else [chosen(name)]:
        assert check(found, flags=bearing(found) if len(found.azimuths) == 1 else ()) == []


@pytest.mark.parametrize(
    "name", ["kaist-tetra7", "sjtu-anteroom16", "surrey-hats2", "walker-square4"]
)
def test_hard_recordings_raise_no_false_alarm(name, check):
    for found in recordings(name):
        assert check(found) == []


def test_a_tone_among_echoes_cannot_tell_and_says_what_to_record(tmp_path, capsys):
    tone = source(20, kind=(1999, 2001))
    echo = replace(tone, path=source(130).path, gain=0.8 * tone.gain)
    found = saved(CIRCLE, sound(CIRCLE, [tone, echo], 2), RATE, [20])
    assert main(["check", str(found.path), "--config", str(found.config_path)]) == 0
    assert re.search("cannot tell whether.*Record a few seconds", capsys.readouterr().out)


def test_two_talkers_get_no_fix_that_fits_their_blend(capsys):
    found = recording("respeaker-square4", "az180_225_150cm.wav")
    flags = "--set", "array.preset=respeaker_usb_v2", "--azimuth-deg", "180"
    assert main(["check", str(found.path), *flags]) == 0
    assert "several sources sound at once" in capsys.readouterr().out


def test_a_turned_preset_needs_a_bearing_and_is_replaced_whole(capsys):
    found = saved(SQUARE, sound(SQUARE, [source(80, kind="speech")], 2), RATE, [80])
    command = ["check", str(found.path), "--set", "array.preset=respeaker_usb_v2"]
    assert main(command) == 0
    assert "only with --azimuth-deg" in capsys.readouterr().out
    assert main([*command, "--azimuth-deg", "125"]) == 1
    assert "With them, set\n    channels: [0, 1, 2, 3]" in capsys.readouterr().out


def test_an_inverted_microphone_in_a_pair_is_named(check):
    pair = LINE | {"array.count": 2, "array.spacing": 0.1}
    found = saved(pair, sound(pair, [source(20, kind="speech")], 2), RATE, [20])
    assert check(found) == []
    assert "inverted" in check(found, found.samples * [1, -1])[0]


def test_swapped_channels_are_named_without_a_bearing(check):
    found = chosen("simulated")
    (named,) = check(found, found.samples[:, [0, 1, 5, 3, 4, 2, 6, 7]])
    assert named.startswith("Channels 2 and 5 are swapped")


def clipped(own, _):
    parts = np.ascontiguousarray(own).view(own.real.dtype)
    limit = np.quantile(np.abs(parts), 0.98)
    return parts.clip(-limit, limit).view(own.dtype)


def processed(_, samples):
    """A beamformer's output, which is late."""
    return 2 * np.roll(samples.mean(axis=1), 160)


def playback(own, _):
    """What a loudspeaker was sent: other sound, at a like level."""
    return own[::-1]


PLANTS = {
    "silent": (lambda own, _: 0 * own, "is silent"),
    "duplicated": (lambda _, samples: samples[:, 0], "duplicates channel 0"),
    "clipped": (clipped, "is clipped"),
    "inverted": (lambda own, _: -own, "is inverted"),
    "processed": (processed, "processed or playback"),
    "playback": (playback, "processed or playback"),
}


@pytest.mark.parametrize(
    ("name", "fault"),
    [
        (n, f)
        for n in NAMES
        for f in PLANTS
        if n != "antennas" or f not in ("processed", "playback")
    ],
)
@pytest.mark.long(but=3)
def test_a_planted_channel_fault_is_named(name, fault, check):
    found, (plant, words), channel = chosen(name), PLANTS[fault], 3
    samples = found.samples.copy()
    samples[:, channel] = plant(samples[:, channel], samples)
    (named,) = check(found, samples)
    # Four antennas in a line cannot tell these faults apart, and all are named.
    suspects = {1, 3} if (name, fault) == ("antennas", "inverted") else {channel}
    assert set(map(int, re.findall(r"(?:^Channel|else channel) (\d+)", named))) == suspects
    assert words in named


@each_set
def test_an_inverted_channel_is_not_taken_for_a_wrong_layout(name, check):
    found = chosen(name)
    samples = found.samples.copy()
    samples[:, 1] *= -1
    (named,) = check(found, samples, bearing(found))
    assert named.startswith("Channel 1 is inverted")


@each_set
def test_millimetres_are_noticed(name, check):
    (named,) = check(chosen(name), positions=1000 * positions_in(chosen(name)))
    assert "millimetres" in named


QUARTER_TURN = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, 1]])


@each_set
@pytest.mark.parametrize("fault", ["mirrored", "rotated", "reordered"])
@pytest.mark.long(but=2)
def test_a_wrong_layout_is_named_and_the_printed_line_mends_it(name, fault, check):
    found = chosen(name)
    positions = positions_in(found)
    wrong = {
        "mirrored": {"positions": positions * [-1, 1, 1]},
        "rotated": {"positions": positions @ QUARTER_TURN},
        "reordered": {"channels": [1, 0, *range(2, len(positions))]},
    }[fault]
    (named,) = check(found, flags=bearing(found), **wrong)
    line = re.search(rf"{fault}.*\n +(\w+): (\[.*\])", named)
    assert line, named
    estimates = found.track(**{f"array__{line[1]}": json.loads(line[2])})
    assert f1(after(estimates, *found.scored_s), found.azimuths) >= 0.9, named


def test_the_array_is_drawn(check, tmp_path):
    pytest.importorskip("matplotlib")
    check(chosen("simulated"), flags=("--plot", str(tmp_path / "array.png")))
    assert (tmp_path / "array.png").read_bytes().startswith(b"\x89PNG")
