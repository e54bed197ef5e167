import csv
from dataclasses import astuple

import numpy as np
import pytest
import soundfile
from scipy.signal import fftconvolve

from aopit_ros.config.sections import SeparationConfig
from aopit_ros.simulation.sound import hear
from aopit_ros.sound.resampler import Resampler
from aopit_ros.sound.separation import Voices
from aopit_ros.talkers.choice import VoiceChoice
from aopit_ros.tracks.bearing import Bearing
from support.commands import aopit, refusal
from support.scenes import CIRCLE, RATE, SQUARE, after, f1, rows, run, sound, source, tapped
from support.simulated import saved, talkers

ON = {"separation.enabled": True}


def voice_at(azimuth_deg, layout, samples):
    """The blocks of the tracks near that bearing, laid back on the time line."""
    line = np.zeros(len(samples) + 2 * RATE)
    for estimate in run(layout | ON, np.pad(samples, ((0, RATE // 2), (0, 0)))):
        for bearing in estimate.bearings:
            if abs(np.degrees(bearing.azimuth) - azimuth_deg) < 15:
                start = RATE + round(estimate.voices.start_s * RATE)
                line[start : start + estimate.voices.length] += estimate.voices.samples[bearing.id]
    return line[RATE:-RATE]


def at_centre(emitter, seconds):
    times = np.arange(round(seconds * RATE)) / RATE
    return hear([emitter], times, np.zeros((len(times), 1, 3)), 343.0)[:, 0]


def clearness_db(found, wanted):
    scaled = wanted * (found @ wanted) / (wanted @ wanted)
    return 10 * np.log10((scaled @ scaled) / ((found - scaled) @ (found - scaled)))


@pytest.mark.parametrize("layout", [SQUARE, CIRCLE], ids=["4", "8"])
def test_two_talkers_are_parted(layout, figure):
    emitters = {azimuth: source(azimuth, kind="speech") for azimuth in (40, -80)}
    samples = sound(layout, list(emitters.values()), 4, 30)
    for azimuth, emitter in emitters.items():
        assert (
            figure("dB", clearness_db(voice_at(azimuth, layout, samples), at_centre(emitter, 4)))
            > 9
        )


def test_a_voices_own_pulses_are_not_taken_for_impulses():
    samples = sound(CIRCLE, [emitter := source(40, kind="speech")], 2, 30)
    assert clearness_db(voice_at(40, CIRCLE, samples), at_centre(emitter, 2)) > 20


def test_a_tap_does_not_reach_the_voice(figure):
    samples, wanted = (
        sound(CIRCLE, [emitter := source(40, kind="speech")], 4, 30),
        at_centre(emitter, 4),
    )
    samples[:, :1] = tapped(samples[:, :1], 3)
    assert clearness_db(samples[:, 0], wanted) < -5
    robust, plain = (
        clearness_db(voice_at(40, CIRCLE | {"tracker.alpha": alpha}, samples), wanted)
        for alpha in (0.9, 1)
    )
    assert figure("dB", robust) > 14
    assert figure("with α = 1", plain) < robust - 6


@pytest.mark.parametrize("start", [1.0, 1.03, 1.06])
@pytest.mark.parametrize("kind", ["speech", "noise"])
def test_the_first_50_ms_of_a_word_are_there(start, kind, figure):
    samples = sound(SQUARE, [emitter := source(40, kind=kind)], 2.5, 30, on=(start, 3))
    found, wanted, first = (
        voice_at(40, SQUARE, samples),
        at_centre(emitter, 2.5),
        round(start * RATE),
    )
    onset, rest = (
        found[part].std() / wanted[part].std()
        for part in (slice(first, first + 800), slice(first + 800, None))
    )
    assert abs(figure("dB", 20 * np.log10(onset / rest))) < 3


@pytest.mark.parametrize("rate", [8000, 16000, 44100, 48000])
@pytest.mark.parametrize("per_second", [10, 50])
def test_blocks_join_and_are_at_most_half_a_second_late(rate, per_second):
    samples = sound(SQUARE, [source(40, kind=(300, 3500))], 1.5, rate=rate)
    estimates = [
        e for e in run(SQUARE | ON | {"output.rate_hz": per_second}, samples, rate) if e.voices
    ]
    starts = np.array([estimate.voices.start_s for estimate in estimates])
    np.testing.assert_allclose(np.diff(starts) * rate, estimates[0].voices.length)
    assert max(estimate.time_s - estimate.voices.start_s for estimate in estimates) <= 0.5


def test_separation_changes_no_bearing_and_is_causal():
    samples = talkers(180, -70).samples
    off, on, short = (
        run(SQUARE, samples),
        run(SQUARE | ON, samples),
        run(SQUARE | ON, samples[:20000]),
    )
    np.testing.assert_equal(*([astuple(b) for e in each for b in e.bearings] for each in (off, on)))
    assert not any(estimate.voices for estimate in off)
    np.testing.assert_equal(short[-1].voices.samples, on[len(short) - 1].voices.samples)


def test_the_command_writes_a_clip_for_each_stretch(tmp_path, capsys):
    emitters = [source(-70, kind="speech")]
    samples = np.vstack([sound(SQUARE, emitters, 3.5, on=(0, 1.5)), sound(SQUARE, emitters, 1.5)])
    scene = saved(SQUARE, samples, RATE, [])
    command = "separate", scene.path, "--config", scene.config_path, "-o", tmp_path / "out"
    assert aopit(*command) == aopit(*command) == 0
    clips = list(csv.DictReader((tmp_path / "out/clips.csv").read_text().splitlines()))
    assert [(clip["id"], round(float(clip["azimuth_deg"]))) for clip in clips] == [("1", -70)] * 2
    assert (float(clips[0]["start_s"]), float(clips[1]["end_s"])) == (0, 5)
    for clip in clips:
        info = soundfile.info(tmp_path / "out" / clip["file"])
        assert (info.channels, info.samplerate) == (1, RATE)
        assert info.duration == pytest.approx(float(clip["end_s"]) - float(clip["start_s"]))
    (tmp_path / "out/track001_001_edited.wav").touch()
    assert "other files" in refusal(capsys, *command)


def test_the_robot_hears_a_person_over_its_own_voice_and_not_itself():
    rng, own = np.random.default_rng(0), source(170, kind="speech", seed=1, gain=5)
    tail = np.r_[1, 0.03 * rng.standard_normal(1500) * np.exp(-np.arange(1500) / 300)]
    echo = fftconvolve(sound(SQUARE, [own], 6, 90), tail[:, None], axes=0)[: 6 * RATE]
    heard = np.pad(echo, ((40, 0), (0, 0)))[:-40] + sound(
        SQUARE, [source(40, kind="speech")], 6, 30, on=(3, 6)
    )
    values = SQUARE | {"array.channels": [0, 1, 2, 3]}
    samples = np.c_[heard, at_centre(own, 6)]
    assert f1(after(run(values, samples), 3.3), [40]) < 0.7
    estimates = run(values | {"array.loopback_channels": [4]}, samples)
    assert not len(rows(after(estimates, 0, 3)))
    assert f1(after(estimates, 3.3), [40]) > 0.95


def test_the_choice_changes_only_in_a_pause():
    choice, chosen = VoiceChoice(), []
    bearings = [Bearing(number, 0, 0, (0, 0, 0, 0)) for number in (1, 2)]
    for first, second in [(1, 0), (0.9, 0), (1, 5), (0.8, 4), (0.01, 5), (1, 4)]:
        blocks = {1: np.full(1536, first), 2: np.full(1536, second)}
        choice.pick(Voices(0, RATE, 1536, blocks), bearings, SeparationConfig())
        chosen.append(choice.chosen)
    assert chosen == [1, 1, 1, 1, 2, 2]
    assert not choice.pick(Voices(0, RATE, 1536, {}), [], SeparationConfig()).any()


@pytest.mark.parametrize("rate", [8000, 16000, 44100, 48000])
def test_the_resampler_does_not_show_where_blocks_end(rate):
    resampler, tone = Resampler(rate), np.sin(2000 * np.arange(rate) / rate)
    found = np.concatenate([resampler.process(block) for block in np.array_split(tone, 13)])
    np.testing.assert_allclose(
        found[99:], np.sin(2000 * (np.arange(99, RATE) / RATE - resampler.delay_s)), atol=5e-3
    )
