"""A whole band of IQ, with narrow, weak and keyed transmitters and a receiver's own artefacts."""

import numpy as np
import pytest

from aopit_ros import AopitError
from support.scenes import ANTENNA_CIRCLE, ANTENNA_LINE, after, f1, gaussian, rows, run, snapshots

RATE, CARRIER = 240_000, ANTENNA_CIRCLE["array.carrier_hz"]
TIMES = np.arange(2 * RATE) / RATE


def fm(offset_hz, db=0.0):
    return 10 ** (db / 20) * np.exp(
        2j * np.pi * offset_hz * TIMES + 3j * np.sin(5000 * TIMES + offset_hz)
    )


def heard(signals, layout=ANTENNA_CIRCLE):
    """`signals` maps azimuths to waveforms. The noise has a power of 1."""
    amplitudes = np.transpose(list(signals.values()))
    return snapshots(layout, list(signals), len(TIMES), 0, amplitudes=amplitudes)


def test_each_transmitter_has_its_bearing_frequency_and_power():
    stations = {
        -150: (-90e3, 30),
        -20: (-60e3, -8),
        60: (25e3, 0),
        130: (80e3, 10),
        170: (100e3, 0),
    }
    samples = heard({azimuth: fm(*facts) for azimuth, facts in stations.items()})
    found = sorted(
        run(ANTENNA_CIRCLE, samples, RATE)[-1].bearings, key=lambda bearing: bearing.azimuth
    )
    offsets, levels = np.transpose(list(stations.values()))
    assert [np.degrees(b.azimuth) for b in found] == pytest.approx(list(stations), abs=2)
    assert [np.mean(b.band_hz) - CARRIER for b in found] == pytest.approx(offsets, abs=2000)
    assert [10 * np.log10(b.power) for b in found] == pytest.approx(levels, abs=2)


@pytest.mark.parametrize(("db", "on"), [(0, 1), (18, TIMES % 0.1 > 0.075)], ids=["steady", "keyed"])
def test_a_weak_transmitter_is_kept_in_line_with_a_strong_one(db, on):
    samples = heard({40: fm(30e3, 30), 43: on * fm(-60e3, db)})
    found = run(ANTENNA_CIRCLE, samples, RATE)[-1].bearings
    offsets = sorted(np.mean(bearing.band_hz) - CARRIER for bearing in found)
    assert offsets == pytest.approx([-60e3, 30e3], abs=2000)


def test_a_band_that_the_user_sets_is_obeyed():
    samples = heard({-20: fm(-60e3, 20), 60: fm(25e3)})
    assert (
        f1(after(run(ANTENNA_CIRCLE | {"doa.band_hz": [0, 50e3]}, samples, RATE), 0.3), [60]) == 1
    )


def test_pulses_of_20_ms_give_one_id():
    found = rows(
        run(
            ANTENNA_CIRCLE,
            heard({75: fm(30e3, 5) * (TIMES % 1.3 > 0.35) * (TIMES % 1.3 < 0.37)}),
            RATE,
        )
    )
    assert set(found[:, 1]) == {1}
    assert found[0, 0] < 0.6 and found[-1, 0] > 1.65
    assert np.degrees(found[:, 2]) == pytest.approx(75, abs=3)


def test_an_echo_is_reported_only_on_request():
    samples = heard({-30: fm(30e3, 15), 25: 0.6j * fm(30e3, 15)}, ANTENNA_LINE)
    assert f1(after(run(ANTENNA_LINE, samples, RATE), 0.5), [-30], 4) == 1
    assert (
        f1(after(run(ANTENNA_LINE | {"doa.coherent": True}, samples, RATE), 0.5), [-30, 25], 4) == 1
    )


@pytest.mark.parametrize("phase_deg", range(0, 360, 60))
@pytest.mark.long(but=1)
def test_an_echo_does_not_bend_the_bearing_on_a_small_array(phase_deg):
    small, wave = ANTENNA_CIRCLE | {"array.radius": 0.3}, fm(30e3, 20)
    samples = heard({100: wave, 170: 0.5 * np.exp(1j * np.radians(phase_deg)) * wave}, small)
    errors = np.exp(1j * np.radians([1, -1, 0.5, -0.5, 1]))
    assert f1(run(small, samples[: RATE // 2] * errors, RATE), [100], within_deg=6) == 1


def test_two_transmitters_on_one_frequency_are_resolved():
    samples = heard({-30: fm(30e3, 10), 80: fm(30.1e3, 10)})
    assert f1(after(run(ANTENNA_CIRCLE, samples, RATE), 0.5), [-30, 80], 3) == 1


@pytest.mark.parametrize("sources", [0, 2])
@pytest.mark.parametrize("artefact", ["none", "dc", "calibration", "ignition"])
@pytest.mark.long(but=1)
def test_empty_air_gives_no_row(artefact, sources):
    rng, samples = np.random.default_rng(0), heard({0: 0 * TIMES})
    if artefact == "dc":
        samples += 3 * gaussian(rng, 5)
    elif artefact == "calibration":
        samples[100_000:250_000] += 10 * gaussian(rng, 150_000, 1)
    elif artefact == "ignition":
        samples = heard({50: 50 * (np.arange(len(TIMES)) % 4000 < 4) * gaussian(rng, len(TIMES))})
    assert not len(rows(run(ANTENNA_CIRCLE | {"doa.sources": sources}, samples, RATE)))


def test_esprit_can_be_forced_where_the_array_allows_it():
    samples = heard({20: fm(30e3, 10)}, ANTENNA_LINE)
    assert f1(after(run(ANTENNA_LINE | {"doa.method": "esprit"}, samples, RATE), 0.3), [20], 1) == 1
    with pytest.raises(AopitError, match="evenly spaced line or grid"):
        run(ANTENNA_CIRCLE | {"doa.method": "esprit"}, samples[:, :5], RATE)
