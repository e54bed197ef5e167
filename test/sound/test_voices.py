import csv
from dataclasses import astuple
from functools import partial

import numpy as np
import pytest
import soundfile
from scipy.signal import fftconvolve

from aopit_ros import Pipeline
from aopit_ros.config import build_config
from aopit_ros.config.sections import SeparationConfig
from aopit_ros.separation.resampler import Resampler
from aopit_ros.separation.voices import Voices
from aopit_ros.talkers.choice import VoiceChoice
from aopit_ros.tracks.bearing import Bearing
from support.commands import aopit, refusal
from support.scenes import (
    CIRCLE,
    CUBE,
    RATE,
    SQUARE,
    after,
    error_deg,
    f1,
    rows,
    run,
    sound,
    source,
    tapped,
)
from support.simulated import saved, talkers
from support.voices import at_centre, clearness_db, laid_out

ON = {"separation.enabled": True}


def voice_at(azimuth_deg, layout, samples):
    """The blocks of the tracks near that bearing, laid back on the time line."""
    estimates = run(layout | ON, np.pad(samples, ((0, RATE // 2), (0, 0))))
    return laid_out(estimates, partial(blocks_near, lambda _: azimuth_deg), len(samples))


def blocks_near(azimuth_deg_at, estimate):
    wanted = azimuth_deg_at(estimate.time_s)
    return [estimate.voices.samples[b.id] for b in estimate.bearings if error_deg(b, wanted) < 15]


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


@pytest.mark.parametrize("delay_s", [0.08, 0.15, 0.3])
def test_voices_come_within_the_delay(delay_s):
    emitters = [source(azimuth, kind="speech") for azimuth in (40, -80)]
    samples, values = sound(SQUARE, emitters, 4, 30), SQUARE | {"separation.delay_s": delay_s}
    estimates = run(values | ON, samples)
    assert max(e.time_s - e.voices.start_s for e in estimates if e.voices) <= delay_s + 1e-9
    assert clearness_db(voice_at(40, values, samples), at_centre(emitters[0], 4)) > 7


@pytest.mark.parametrize("layout", [SQUARE, CUBE], ids=["flat", "solid"])
def test_the_gain_holds_through_a_turn(layout, figure):
    emitters, gains = [source(azimuth, kind="speech") for azimuth in (40, -80)], []
    for rate in (0, np.pi / 2):
        samples = sound(layout, emitters, 5, 30, path=lambda t, w=rate: np.c_[0 * t, 0 * t, w * t])
        pipeline, estimates = Pipeline(build_config(layout | ON), RATE), []
        for index, block in enumerate(np.split(samples, 100)):
            pipeline.add_rotation_rate(0.05 * index, (0, 0, rate))
            estimates += pipeline.process(block)
        blocks = partial(blocks_near, lambda time_s, w=rate: 40 - np.degrees(w * time_s))
        found, part = laid_out(estimates, blocks, len(samples)), slice(RATE, 4 * RATE)
        gains.append(clearness_db(found[part], at_centre(emitters[0], 5)[part]))
    assert figure("dB lost", gains[0] - gains[1]) < 3
    voices = estimates[-1].voices
    for azimuth, _ in voices.angles.values():
        then = np.degrees(azimuth) + 90 * voices.start_s
        assert min(abs((then - true + 180) % 360 - 180) for true in (40, -80)) < 5


def test_a_told_beam_needs_no_track_and_can_be_moved():
    emitters = {azimuth: source(azimuth, kind="speech") for azimuth in (40, -80)}
    halves = np.split(sound(CIRCLE, list(emitters.values()), 6, 30), 2)
    configs = [
        build_config(
            CIRCLE | {"doa.masked_azimuth_deg": [-179, 179], "separation.beams_deg": [each]}
        )
        for each in emitters
    ]
    pipeline, estimates = Pipeline(configs[0], RATE), []
    for config, half in zip(configs, halves, strict=True):
        pipeline.tune(config)
        estimates += pipeline.process(half)
    assert not len(rows(estimates))
    found = laid_out(estimates, lambda estimate: estimate.voices.beams, 6 * RATE)
    for start, emitter in zip((0.5, 3.5), emitters.values(), strict=True):
        part = slice(round(start * RATE), round((start + 2) * RATE))
        assert clearness_db(found[part], at_centre(emitter, 6)[part]) > 5


def test_a_wide_array_parts_talkers_as_well_as_one_that_is_not_reduced(figure):
    emitters, gains = [source(azimuth, kind="speech") for azimuth in (40, -80)], []
    for count in (16, 32):
        layout = {"array.shape": "circle", "array.count": count, "array.radius": 0.12}
        found = voice_at(40, layout, sound(layout, emitters, 3, 30))
        gains.append(figure("dB", clearness_db(found, at_centre(emitters[0], 3))))
    assert 5 < gains[0] < gains[1]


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


def test_a_louder_voice_takes_over_from_a_fan_within_half_a_second():
    samples = sound(SQUARE, [source(-80, gain=0.5)], 5, 30)
    samples += sound(SQUARE, [source(40, kind="speech")], 5, 90, on=(3, 5))
    choice = VoiceChoice()
    for estimate in run(SQUARE | ON, samples):
        choice.pick(estimate.voices, estimate.bearings, SeparationConfig())
        carried = [bearing for bearing in estimate.bearings if bearing.id == choice.chosen]
        if not 2.5 < estimate.voices.start_s < 3.5 and estimate.time_s > 1:
            assert error_deg(carried[0], 40 if estimate.time_s > 3 else -80) < 10


def test_a_chosen_id_that_is_not_there_is_said():
    choice = VoiceChoice()
    choice.pick(Voices(0, RATE, 1536, {}), [], SeparationConfig(id=7))
    assert "track 7" in choice.absence


@pytest.mark.parametrize("rate", [8000, 16000, 44100, 48000])
def test_the_resampler_does_not_show_where_blocks_end(rate):
    resampler, tone = Resampler(rate), np.sin(2000 * np.arange(rate) / rate)
    found = np.concatenate([resampler.process(block) for block in np.array_split(tone, 13)])
    np.testing.assert_allclose(
        found[99:], np.sin(2000 * (np.arange(99, RATE) / RATE - resampler.delay_s)), atol=5e-3
    )
