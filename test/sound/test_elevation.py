"""A level array's elevation, which a room's echoes would raise."""

import json

import numpy as np
import pytest
from scipy import fft

from support.scenes import CIRCLE, RATE, SQUARE, after, error_deg, positions_of, run, sound, source
from support.shared import recordings, shared

PUCK = {"array.shape": "circle", "array.count": 6, "array.radius": 0.035}


def mean_elevation_deg(layout, elevation_deg, echo_amplitude, snr_db, seed=0):
    """Of speech with 300 echoes from all around, which fade by 60 dB in 0.5 s."""
    rng = np.random.default_rng(seed)
    dry = sound(layout, [source(0, kind="speech", seed=seed)], 6, 90)[:, 0]
    rise = np.radians(elevation_deg)
    ways = np.vstack(
        [[0.6 * np.cos(rise), 0.8 * np.cos(rise), np.sin(rise)], rng.normal(size=(300, 3))]
    )
    ways /= np.linalg.norm(ways, axis=1, keepdims=True)
    delays = np.r_[0.001, rng.uniform(0.003, 0.25, 300)]
    gains = np.exp(-13.8 * delays) * rng.choice([-1, 1], 301)
    gains = np.r_[1, echo_amplitude * gains[1:] / np.linalg.norm(gains[1:])]
    hertz = fft.rfftfreq(8192, 1 / RATE)
    arrivals = delays - positions_of(layout) @ ways.T / 343
    responses = fft.irfft([gains @ np.exp(-2j * np.pi * np.outer(own, hertz)) for own in arrivals])
    heard = fft.irfft(fft.rfft(dry) * fft.rfft(responses, len(dry))).T
    heard += heard.std() * 10 ** (-snr_db / 20) * rng.normal(size=heard.shape)
    bearings = [b for each in after(run(layout, heard), 2) for b in each.bearings]
    return np.degrees(np.mean([each.elevation for each in bearings]))


@pytest.mark.parametrize(
    ("layout", "elevation_deg"),
    [
        (SQUARE, 10),
        (SQUARE, 35),
        (PUCK, 15),
        pytest.param(
            CIRCLE, 20, marks=pytest.mark.xfail(strict=True, reason="It is lowered too far")
        ),
    ],
)
def test_echoes_from_all_around_do_not_raise_a_source(layout, elevation_deg):
    rooms = [mean_elevation_deg(layout, elevation_deg, 1.5, 30, seed) for seed in range(4)]
    assert np.mean(rooms) == pytest.approx(elevation_deg, abs=5)


@pytest.mark.parametrize("elevation_deg", [25, 60])
def test_noise_alone_does_not_lower_a_source(elevation_deg):
    assert mean_elevation_deg(SQUARE, elevation_deg, 0, 10) == pytest.approx(elevation_deg, abs=3)


def test_a_real_flat_array_reads_little_too_high(figure):
    errors = []
    cases = json.loads(shared("recordings/respeaker-square4/truth.json").read_text())["cases"]
    for case, recording in zip(cases, recordings("respeaker-square4"), strict=True):
        bearings = [bearing for each in recording.track() for bearing in each.bearings]
        for azimuth, elevation in zip(case["azimuth_deg"], case["elevation_deg"], strict=True):
            near = [each.elevation for each in bearings if error_deg(each, azimuth) < 12]
            errors.append(np.degrees(np.mean(near)) - elevation)
    assert abs(figure("bias", np.mean(errors))) < 3
    assert figure("RMSE", np.sqrt(np.mean(np.square(errors)))) < 7
