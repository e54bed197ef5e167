"""Whatever happens to the level, voices stay bounded and a steady source comes back."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import fftconvolve

from aopit_ros import Pipeline
from aopit_ros.config import build_config
from support.scenes import (
    ANTENNA_CIRCLE,
    RATE,
    SQUARE,
    after,
    f1,
    rows,
    run,
    snapshots,
    sound,
    source,
)
from support.voices import at_centre

UPSETS = st.lists(
    st.tuples(
        st.sampled_from(["gain", "glitch", "silence", "clap"]),
        st.floats(0, 0.9),
        st.floats(0.001, 1),
        st.floats(-6, 6),
    ),
    min_size=1,
    max_size=3,
)
LOOPBACK = SQUARE | {"array.channels": [0, 1, 2, 3], "array.loopback_channels": [4]}


def upset(samples, rate, upsets):
    """All are over after two seconds."""
    samples, rng = samples.copy(), np.random.default_rng(0)
    for kind, start_s, length_s, decades in upsets:
        start = round(start_s * rate)
        part = samples[start : start + round(length_s * rate)]
        size = 10 ** abs(decades) * np.abs(samples[-rate:]).mean()
        if kind == "gain":
            samples[start + len(part) :] *= 10 ** (decades / 2)
        elif kind == "silence":
            part[:] = 0
        elif kind == "clap":
            part[: rate // 50] += size * rng.standard_normal(part[: rate // 50].shape)
        else:
            part[:3, : round(1 + 4 * length_s)] = size
    return samples


@settings(max_examples=40)
@given(UPSETS)
def test_sound_comes_back_and_voices_stay_bounded(upsets):
    samples = upset(sound(SQUARE, [source(40)], 4), RATE, upsets)
    estimates = run(SQUARE | {"separation.enabled": True, "separation.beams_deg": [0]}, samples)
    for estimate in estimates:
        voices = estimate.voices
        near = samples[max(round((voices.start_s - 0.2) * RATE), 0) : round(estimate.time_s * RATE)]
        for voice in (*voices.samples.values(), *voices.beams):
            assert np.abs(voice).max() <= 3 * np.abs(near).max()
    assert (
        f1(after(estimates, max(start + length for _, start, length, _ in upsets) + 1.5), [40]) == 1
    )


@settings(max_examples=20)
@given(UPSETS)
def test_radio_comes_back(upsets):
    samples = upset(snapshots(ANTENNA_CIRCLE, [40], 4 * 5000), 5000, upsets)
    settled_s = max(start + length for _, start, length, _ in upsets) + 1.5
    assert f1(after(run(ANTENNA_CIRCLE, samples, 5000), settled_s), [40]) == 1


def test_voices_outlive_a_start_at_next_to_nothing():
    samples = sound(SQUARE, [source(40)], 3)
    samples[:RATE] *= 1e-20
    (voice,) = run(SQUARE | {"separation.enabled": True}, samples)[-1].voices.samples.values()
    assert 0.5 < voice.std() < 1.5


def robot(delay_s=0.003, amplifier=lambda sent, _: sent, person=(6, 9)):
    """It talks at 170° throughout, and a person at 40° joins in."""
    rng, times = np.random.default_rng(0), np.arange(9 * RATE) / RATE
    sent = 0.2 * at_centre(source(170, kind="speech", seed=1), 9)
    direct = sound(SQUARE, [source(170, kind="noise")], 1, 90)
    centre = at_centre(source(170, kind="noise"), 1)
    # Each microphone's response to the loudspeaker: its share of a plane wave, and a room's tail.
    ratios = np.fft.rfft(direct, axis=0) * np.fft.rfft(centre).conj()[:, None]
    paths = np.roll(np.fft.irfft(ratios / np.abs(ratios), axis=0), 32, axis=0)[:1500]
    paths += 0.01 * rng.standard_normal((1500, 4)) * np.exp(-np.arange(1500) / 300)[:, None]
    played = np.pad(amplifier(sent, times), (round(delay_s * RATE), 0))
    echo = 3 * fftconvolve(played[:, None], paths, axes=0)[: len(times)]
    return np.c_[echo + 0.2 * sound(SQUARE, [source(40, kind="speech")], 9, 30, on=person), sent]


@pytest.mark.parametrize(
    "trouble",
    [
        {"delay_s": 0.2},
        {"delay_s": 0.48},
        {"amplifier": lambda sent, times: sent * (times > 2)},
        {"amplifier": lambda sent, times: sent * np.where(times > 2, 1, 0.2)},
        {"amplifier": lambda sent, _: 0.45 * np.tanh(sent / 0.45)},
    ],
    ids=["late", "later", "switched on", "turned up", "distorting"],
)
@pytest.mark.long(but=1)
def test_the_robot_does_not_track_itself(trouble):
    pipeline = Pipeline(build_config(LOOPBACK), RATE)
    estimates = pipeline.process(robot(**trouble))
    assert len(rows(after(estimates, 4.5, 6))) <= 1
    assert f1(after(estimates, 6.5), [40]) > 0.9
    report = pipeline.chain.echo_report()
    assert report.delay_s == pytest.approx(trouble.get("delay_s", 0.003), abs=0.02)


def test_hiss_on_an_idle_loopback_blasts_nothing():
    heard = 0.2 * sound(SQUARE, [source(40, kind="speech")], 5, 30)
    loopback = np.zeros(len(heard))
    loopback[RATE : 2 * RATE] = np.random.default_rng(0).integers(-1, 2, RATE) / 2**15
    loopback[3 * RATE :] = 0.2 * at_centre(source(170, kind="speech"), 2)
    estimates = run(LOOPBACK | {"separation.enabled": True}, np.c_[heard, loopback])
    peak = max(np.abs(voice).max() for e in estimates for voice in e.voices.samples.values())
    assert peak < 1.5 * np.abs(heard).max()
    assert f1(after(estimates, 0.5), [40]) > 0.95
