"""What real arrays meet: taps, bodies, hum, short sounds, water and narrow bands."""

import numpy as np
import pytest
from scipy import fft

from aopit_ros import Pipeline
from aopit_ros.arrays.sphere import sphere_response
from aopit_ros.config import build_config
from support.scenes import (
    CIRCLE,
    RATE,
    SQUARE,
    after,
    error_deg,
    f1,
    positions_of,
    rows,
    run,
    sound,
    source,
    tapped,
)


def f1_through_taps(alpha):
    talkers = sound(SQUARE, [source(40, kind="speech"), source(-80, kind="speech")], 5, 10)
    return f1(after(run(SQUARE | {"tracker.alpha": alpha}, tapped(talkers, 5)), 0.5), [40, -80])


def test_two_talkers_are_found_through_taps(figure):
    assert figure("F1", f1_through_taps(0.9)) > 0.9


@pytest.mark.xfail(
    reason="the finder withstands most taps without α: see docs/accuracy.md", strict=True
)
def test_it_is_alpha_that_carries_them_through(figure):
    assert figure("with α = 1", f1_through_taps(1)) < f1_through_taps(0.9) - 0.1


def weights_of(samples):
    estimates = Pipeline(build_config(SQUARE), RATE).process(samples, subspace=True)
    return np.array([estimate.subspace.sensor_weights for estimate in estimates])


def test_a_tapped_microphone_alone_is_dropped_and_only_meanwhile():
    samples = sound(SQUARE, [source(40, kind="speech")], 2)
    samples[16000:16800, 2] += 10 * np.random.default_rng(0).standard_normal(800)
    assert set(map(tuple, np.argwhere(weights_of(samples) < 0.5))) <= {(10, 2), (11, 2)}
    assert weights_of(samples)[10, 2] < 0.05


def test_a_microphone_that_is_rightly_louder_is_kept():
    samples = sound(SQUARE, [source(40, kind="speech")], 2) * [1, 3, 1, 1]
    assert weights_of(samples)[2:].min() > 0.9


def test_a_rigid_sphere_has_its_known_limits():
    low, high = sphere_response(np.array([0.05, 30.0]), np.array([1.0, 0.0, -1.0]))
    np.testing.assert_allclose(np.angle(low / low[1]), [0.075, 0, -0.075], atol=1e-3)
    assert abs(high[0]) == pytest.approx(2, abs=0.05)


def test_a_head_needs_its_baffle():
    ears, hertz = (
        {"array.positions": [[0, 0.09, 0], [0, -0.09, 0]]},
        fft.rfftfreq(2 * RATE, 1 / RATE),
    )
    cosines = positions_of(ears)[:, 1] / 0.09 * np.sin(np.radians(50))
    spectrum = fft.rfft(np.random.default_rng(0).standard_normal(2 * RATE)) * (hertz < 2000)
    samples = fft.irfft(
        spectrum[:, None] * sphere_response(2 * np.pi * hertz / 343 * 0.09, cosines), axis=0
    )
    assert f1(after(run(ears | {"array.baffle": "sphere"}, samples), 0.5), [50], 3) == 1
    assert f1(after(run(ears, samples), 0.5), [50], 3) == 0


def test_a_click_of_three_milliseconds_gets_a_row():
    found = rows(run(CIRCLE, sound(CIRCLE, [source(-60, gain=3)], 2, 30, on=(1, 1.003))))
    assert 1 < found[0, 0] < 1.3
    assert np.degrees(found[:, 2]) == pytest.approx(-60, abs=5)


@pytest.mark.parametrize("layout", [SQUARE, CIRCLE], ids=["4", "8"])
def test_what_is_common_to_all_channels_gets_no_row(layout):
    times, rng = np.arange(5 * RATE) / RATE, np.random.default_rng(0)
    hum = sum(np.sin(2 * np.pi * 50 * k * times + k * k) / k for k in range(1, 60))
    common = hum + 0.1 * rng.standard_normal(len(times))
    assert not len(rows(run(layout, common[:, None] + sound(layout, [source(0, gain=0)], 5, 40))))


@pytest.mark.parametrize("band", [(1000, 1100), (2900, 3300)])
def test_noise_in_a_narrow_band_gets_no_row(band):
    noise = np.random.default_rng(0).standard_normal((10 * RATE, 4))
    assert not len(rows(run(SQUARE | {"doa.band_hz": band}, noise)))


def test_the_default_band_follows_the_array_the_medium_and_the_rate():
    layout = SQUARE | {"array.radius": 0.012, "array.wave_speed": 1480}
    samples = sound(layout, [source(-45, kind=(29000, 31000))], 1, rate=192000, speed=1480)
    assert error_deg(run(layout, samples, 192000)[-1].bearings[0], -45) < 3


@pytest.mark.parametrize(("band", "told"), [((500, 2000), True), ((4000, 6000), False)])
def test_a_strong_source_outside_the_users_band_is_named(band, told):
    pipeline = Pipeline(build_config(SQUARE | {"doa.band_hz": band}), RATE)
    pipeline.process(sound(SQUARE, [source(40, kind=(4950, 5050))], 2))
    assert any("outside doa.band_hz" in notice for notice in pipeline.chain.notices) == told
