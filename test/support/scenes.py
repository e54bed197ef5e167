"""Small simulated scenes, and ways to score what the pipeline makes of them."""

from functools import partial

import numpy as np

from aopit_ros import Pipeline
from aopit_ros.arrays.configured import geometry_of
from aopit_ros.config import build_config
from aopit_ros.simulation.scenarios import circling
from aopit_ros.simulation.sound import Emitter, babble, band_noise, carried, hear

RATE = 16000
CIRCLE = {"array.shape": "circle", "array.count": 8, "array.radius": 0.05}
SQUARE = {"array.shape": "circle", "array.count": 4, "array.radius": 0.032}
TRIANGLE = {"array.shape": "circle", "array.count": 3, "array.radius": 0.12}
LINE = {"array.shape": "line", "array.count": 6, "array.spacing": 0.05}
CUBE = {"array.positions": (0.08 * np.array(list(np.ndindex(2, 2, 2))) - 0.04).tolist()}
ONE_METRE = {"array.carrier_hz": 299792458.0}
ANTENNA_LINE = {"array.shape": "line", "array.count": 8, "array.spacing": 0.5, **ONE_METRE}
ANTENNA_CIRCLE = {"array.preset": "krakensdr", "array.radius": 0.35, **ONE_METRE}


def positions_of(layout):
    return geometry_of(build_config(layout).array).positions


def source(azimuth_deg, rate_deg=0.0, kind="noise", seed=0, gain=1.0, level=False):
    """3 m away, a little above the array unless `level`. `kind` may be a band in hertz."""
    rng = np.random.default_rng([seed, round(azimuth_deg) % 360])
    signal = (
        babble(rng)
        if kind == "speech"
        else band_noise(rng, *((200, 7000) if kind == "noise" else kind))
    )
    path = partial(circling, azimuth_deg, rate_deg)
    return Emitter(signal, lambda times: path(times) * [1, 1, not level], 3 * gain)


def sound(
    layout,
    emitters,
    seconds,
    snr_db=20.0,
    on=(0, np.inf),
    path=None,
    rate=RATE,
    speed=343.0,
    seed=0,
):
    times = np.arange(round(seconds * rate)) / rate
    sensors = carried(positions_of(layout), path(times) if path else np.zeros((len(times), 3)))
    clean = hear(emitters, times, sensors, speed) * ((times >= on[0]) & (times < on[1]))[:, None]
    return clean + 10 ** (-snr_db / 20) * np.random.default_rng(seed).standard_normal(clean.shape)


def gaussian(rng, *shape):
    return rng.standard_normal((*shape, 2)) @ np.array([1, 1j]) / np.sqrt(2)


def snapshots(layout, azimuths_deg, count, snr_db=10.0, seed=0, amplitudes=None, elevation_deg=0.0):
    """IQ at a wavelength of 1 m. `azimuths_deg` is (sources,) or (count, sources)."""
    rng = np.random.default_rng(seed)
    angles = np.radians(np.broadcast_to(azimuths_deg, (count, np.shape(azimuths_deg)[-1])))
    rise = np.radians(elevation_deg)
    directions = np.stack(
        [np.cos(angles) * np.cos(rise), np.sin(angles) * np.cos(rise), 0 * angles + np.sin(rise)],
        axis=2,
    )
    waves = np.exp(2j * np.pi * directions @ positions_of(layout).T)
    signals = gaussian(rng, *angles.shape) if amplitudes is None else amplitudes
    return np.einsum("ts,tsm->tm", signals, waves) + 10 ** (-snr_db / 20) * gaussian(
        rng, count, waves.shape[2]
    )


def run(values, samples, rate=RATE):
    return Pipeline(build_config(values), rate).process(samples)


def after(estimates, start_s, end_s=np.inf):
    return [estimate for estimate in estimates if start_s <= estimate.time_s <= end_s]


def error_deg(bearing, azimuth_deg):
    return abs((np.degrees(bearing.azimuth) - azimuth_deg + 180) % 360 - 180)


def nearest(estimate, azimuth_deg):
    return min(estimate.bearings, key=lambda bearing: error_deg(bearing, azimuth_deg))


def f1(estimates, azimuths_deg, within_deg=10.0):
    hits = sum(
        any(error_deg(bearing, azimuth) <= within_deg for bearing in estimate.bearings)
        for estimate in estimates
        for azimuth in azimuths_deg
    )
    return 2 * hits / sum(len(estimate.bearings) + len(azimuths_deg) for estimate in estimates)


def rows(estimates):
    return np.array([(e.time_s, b.id, b.azimuth) for e in estimates for b in e.bearings]).reshape(
        -1, 3
    )


def tapped(samples, per_second, seed=0):
    """With bursts of 60 ms, 20 dB over the signal, on each microphone at its own times."""
    rng, noisy, length = np.random.default_rng(seed), samples.copy(), round(0.06 * RATE)
    for channel in noisy.T:
        for start in rng.integers(
            0, len(samples) - length, round(per_second * len(samples) / RATE)
        ):
            burst = np.hanning(length) * rng.standard_normal(length)
            channel[start : start + length] += 10 * samples.std() * burst
    return noisy
