"""The robot's own voice, with clocks that drift and loopbacks that are wrong."""

import numpy as np
import pytest
from scipy.signal import fftconvolve, resample_poly

from aopit_ros.sound.frontend.echo.canceller import EchoCanceller
from support.scenes import RATE, SQUARE, sound, source
from support.voices import at_centre

SECONDS = 12
TIMES = np.arange(SECONDS * RATE) / RATE
SENT = 0.1 * at_centre(source(170, kind="speech", seed=1), SECONDS)


def echo_of(played, delay=64):
    rng = np.random.default_rng(0)
    paths = 0.01 * rng.standard_normal((1500, 4)) * np.exp(-np.arange(1500) / 300)[:, None]
    paths[[0, 1, 3, 2], range(4)] = 1
    echo = fftconvolve(np.pad(played, (delay, 0))[:, None], paths, axes=0)[: len(TIMES)]
    return echo + 1e-4 * rng.standard_normal(echo.shape)


def cancelled(heard, loopback):
    """The dB removed in the last 3 s, all warnings, and the canceller."""
    canceller, left, said = EchoCanceller(4, 1, 256, RATE), [], set()
    for part in np.split(np.c_[heard, loopback].astype(np.float32), len(TIMES) // 1536):
        left.append(canceller.cancel(part))
        said.add(canceller.warning())
    last = slice(-3 * RATE, None)
    return 10 * np.log10(heard[last].var() / np.vstack(left)[last].var()), " ".join(said), canceller


@pytest.mark.parametrize("ppm", [100, -100, 30, 0])
@pytest.mark.long(but=1)
def test_a_drifting_clock_is_followed(ppm, figure):
    fine = resample_poly(SENT, 32, 1)
    played = np.interp(TIMES * (1 - ppm * 1e-6) * 32 * RATE, np.arange(len(fine)), fine)
    assert figure("dB", cancelled(echo_of(played, 400), SENT)[0]) >= 28


@pytest.mark.parametrize("late_s", [0.1, 0.01, 0.06])
@pytest.mark.long(but=1)
def test_a_loopback_may_come_after_its_echo(late_s):
    late = np.pad(SENT, (round(late_s * RATE) + 64, 0))[: len(SENT)]
    removed_db, said, canceller = cancelled(echo_of(SENT), late)
    assert removed_db > 20
    assert "comes late" in said
    assert canceller.report().delay_s == pytest.approx(-late_s, abs=0.002)


@pytest.mark.parametrize("slip", [160, 2048, -256])
@pytest.mark.long(but=1)
def test_a_slip_of_the_playback_is_followed(slip):
    played = np.where(TIMES < 4, SENT, np.roll(SENT, slip))
    assert cancelled(echo_of(played, 800), SENT)[0] > 20


@pytest.mark.parametrize("floor", [0, 1e-5, 3e-5])
def test_a_silent_loopback_is_named(floor):
    hiss = floor * np.random.default_rng(0).standard_normal(len(SENT))
    assert "silent from the start" in cancelled(echo_of(SENT * (TIMES > 0.5)), hiss)[1]


def test_a_loopback_that_dies_is_named_and_a_pause_is_not():
    assert "plays on" in cancelled(echo_of(SENT), SENT * (TIMES < 6))[1]
    person = 0.1 * sound(SQUARE, [source(40, kind="speech")], SECONDS, 30, on=(7, 12))
    assert not cancelled(echo_of(SENT * (TIMES < 6)) + person, SENT * (TIMES < 6))[1].strip()


@pytest.mark.parametrize("weights", [[1, 0, 0, 0], [0.5, 0.5, 0, 0], [0.1, -0.4, 0.3, 0.2]])
def test_a_mix_of_the_microphones_is_named_and_erases_nobody(weights):
    heard = 0.1 * sound(SQUARE, [source(40, kind="speech")], SECONDS, 30)
    removed_db, said, _ = cancelled(heard, heard @ weights)
    assert abs(removed_db) < 0.1
    assert "a mix of the microphones" in said
