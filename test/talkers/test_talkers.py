import csv
import re
from dataclasses import astuple

import numpy as np
import pytest

from aopit_ros.config.sections import SeparationConfig
from aopit_ros.talkers.choice import VoiceChoice
from support.commands import aopit, evaluated
from support.people import dry, sounding, toward
from support.scenes import RATE, SQUARE, after, error_deg, run, sound, source
from support.shared import shared
from support.simulated import saved, talkers

ON = SQUARE | {"talkers.enabled": True}


def numbers(estimates, start_s, end_s, azimuth_deg):
    return {
        talker.number
        for estimate in after(estimates, start_s, end_s)
        for talker in estimate.talkers.known
        if talker.speaking and error_deg(talker.bearing, azimuth_deg) < 15
    }


@pytest.fixture(scope="module")
def changing_places():
    """One speaks at 40°, another in his place, and then the first again at −100°."""
    first, second = dry(0), dry(1)
    emitters = [
        sounding(first, toward(40), (0.5, 4)),
        sounding(second, toward(40), (6, 9.5)),
        sounding(first[4 * RATE :], toward(-100), (11.5, 15)),
        source(150, gain=0.25),
    ]
    return sound(SQUARE, emitters, 16, 30)


def test_a_person_keeps_his_number_and_his_place_does_not(changing_places):
    estimates = run(ON, changing_places)
    (first,), (second,) = numbers(estimates, 2, 4, 40), numbers(estimates, 8, 9.5, 40)
    assert first != second
    assert numbers(estimates, 13, 15, -100) == {first}
    assert not numbers(estimates, 0, 16, 150)


def test_voice_never_carries_the_noise_and_can_follow_a_talker(changing_places):
    estimates = run(ON, changing_places)
    for settings, azimuths in (
        (SeparationConfig(), {40, -100}),
        (SeparationConfig(talker=2), {40}),
    ):
        choice, carried = VoiceChoice(), set()
        for each in estimates:
            choice.pick(each.voices, each.bearings, settings, each.talkers)
            found = [bearing for bearing in each.bearings if bearing.id == choice.chosen]
            carried |= {round(np.degrees(bearing.azimuth) / 20) * 20 for bearing in found}
        assert carried == azimuths


@pytest.mark.parametrize("values", [{"talkers.memory_s": 4}, {"talkers.max_count": 1}])
def test_talkers_are_forgotten(values, changing_places):
    estimates = run(ON | values, changing_places)
    assert numbers(estimates, 13, 15, -100).isdisjoint(numbers(estimates, 2, 4, 40))
    assert len(estimates[-1].talkers.known) == 1


def test_one_voice_from_two_places_at_once_is_two_talkers():
    clip = dry(2)
    emitters = [
        sounding(clip, toward(40), (0, 5)),
        sounding(clip[5 * RATE :], toward(-100), (2, 5)),
    ]
    estimates = run(ON, sound(SQUARE, emitters, 5, 30))
    assert len(numbers(estimates, 4, 5, 40) | numbers(estimates, 4, 5, -100)) == 2


def test_no_real_noise_is_a_talker():
    for path in sorted(shared("people/dry").glob("*.flac")):
        if not path.name.startswith("talker"):
            estimates = run(
                ON, sound(SQUARE, [sounding(dry(path.stem), toward(40), (0, 5))], 5, 30)
            )
            assert any(estimate.bearings for estimate in estimates)
            assert not estimates[-1].talkers.known, path.name


def test_talkers_change_no_bearing():
    off, on = (run(values, talkers(180, -70).samples) for values in (SQUARE, ON))
    np.testing.assert_equal(*([astuple(b) for e in each for b in e.bearings] for each in (off, on)))
    assert len(on[-1].talkers.known) == 2


def test_the_commands_name_talkers(changing_places, tmp_path):
    scene = saved(SQUARE, changing_places, RATE, [])
    given = scene.path, "--config", scene.config_path, "--talkers"
    assert aopit("track", *given, "-o", tmp_path / "rows.csv") == 0
    rows = list(csv.DictReader((tmp_path / "rows.csv").read_text().splitlines()))
    noise = [row for row in rows if abs(float(row["azimuth_deg"]) - 150) < 10]
    assert {row["talker"] for row in noise} == {""}
    assert np.mean([float(row["speech"]) for row in noise]) < 0.1
    assert aopit("separate", *given, "-o", tmp_path / "clips") == 0
    clips = list(csv.DictReader((tmp_path / "clips/clips.csv").read_text().splitlines()))
    assert [clip["file"][:9] for clip in clips] == ["talker001", "talker002", "talker001"]
    evaluated(tmp_path / "report", *given, "--voices")
    page = (tmp_path / "report/report.html").read_text()
    assert "Who speaks" in page and re.search("Talker 2 at (39|40|41)°", page)
