import numpy as np
import pytest

from support.scenes import (
    ANTENNA_CIRCLE,
    ANTENNA_LINE,
    ONE_METRE,
    after,
    error_deg,
    f1,
    gaussian,
    nearest,
    positions_of,
    rows,
    run,
    snapshots,
)

GRID = {
    "array.shape": "grid",
    "array.rows": 3,
    "array.columns": 4,
    "array.spacing": 0.45,
    **ONE_METRE,
}
SHUFFLED = {
    "array.positions": [[0.3 * k, 0.4 * k, 0] for k in (3, 0, 5, 1, 4, 2)],
    "doa.azimuth_range_deg": [-125, 53],
    **ONE_METRE,
}
SOLID = {
    "array.positions": np.random.default_rng(1).uniform(-0.5, 0.5, (7, 3)).tolist(),
    **ONE_METRE,
}
LAYOUTS = {
    "line": ANTENNA_LINE,
    "circle": ANTENNA_CIRCLE,
    "grid": GRID,
    "shuffled": SHUFFLED,
    "solid": SOLID,
}
each_layout = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
each_rate = pytest.mark.parametrize("rate", [1000, 20000])


@each_layout
@each_rate
@pytest.mark.parametrize("azimuths", [[12.3], [-50, 5], [-60, -20, 25]])
@pytest.mark.long(but=3)
def test_sources_are_counted_and_found(layout, rate, azimuths):
    estimates = after(run(layout, snapshots(layout, azimuths, 2 * rate, 15), rate), 0.4)
    assert f1(estimates, azimuths, within_deg=3) > 0.97


def test_elevation_is_found_where_the_array_sees_it():
    (bearing,) = run(SOLID, snapshots(SOLID, [140], 5000, 20, elevation_deg=-35), 5000)[-1].bearings
    assert np.degrees([bearing.azimuth, bearing.elevation]) == pytest.approx([140, -35], abs=0.5)
    assert not bearing.ambiguous


@each_layout
@pytest.mark.parametrize("rate", [100, 1000, 20000])
@pytest.mark.parametrize("kind", ["silence", "noise", "impulses", "noise and impulses"])
@pytest.mark.long(but=8)
def test_nothing_is_reported_without_a_source(layout, rate, kind, figure):
    rng = np.random.default_rng(5)
    shape = 15 * rate, len(positions_of(layout))
    impulses = (
        3
        * rng.standard_cauchy(shape)
        * np.exp(2j * np.pi * rng.random(shape))
        * (rng.random(shape) < 0.1)
    )
    samples = ("noise" in kind) * gaussian(rng, *shape) + ("impulses" in kind) * impulses
    assert figure("share", np.mean([bool(e.bearings) for e in run(layout, samples, rate)])) < 0.01


@each_rate
@pytest.mark.parametrize("snr_db", [0, 20, 60, np.inf])
def test_a_source_is_reported_and_dropped_promptly(rate, snr_db, figure):
    times = np.arange(5 * rate) / rate
    on = (
        gaussian(np.random.default_rng(1), len(times), 1)
        * ((times >= 1.03) & (times < 2.5))[:, None]
    )
    found = rows(
        run(ANTENNA_LINE, snapshots(ANTENNA_LINE, [20], len(times), snr_db, amplitudes=on), rate)
    )
    assert 0 < figure("onset s", found[:, 0].min() - 1.03) <= 0.25
    assert figure("release s", found[:, 0].max() + 0.1 - 2.5) <= 1.0
    assert np.degrees(found[:, 2]) == pytest.approx(20, abs=2)


@each_rate
@pytest.mark.parametrize("step_size", [0.0, 0.005])
@pytest.mark.long(but=1)
def test_one_source_is_near_the_cramer_rao_bound(rate, step_size, figure):
    estimates = after(
        run(
            {**ANTENNA_LINE, "tracker.step_size": step_size},
            snapshots(ANTENNA_LINE, [20], 30 * rate),
            rate,
        ),
        1,
    )
    errors = np.radians([error_deg(e.bearings[0], 20) for e in estimates])
    memory, sensors, snr = 2 / (step_size or 20 / rate) - 1, 8, 10
    bound = (
        6
        * (1 + 1 / (sensors * snr))
        / (memory * snr * sensors * (sensors**2 - 1))
        / (np.pi * np.cos(np.radians(20))) ** 2
    )
    assert figure("RMSE over bound", np.sqrt(np.mean(errors**2) / bound)) <= 1.5


@pytest.mark.parametrize("first", [-10, 25])
@pytest.mark.parametrize("phase_deg", [0, 90, 180])
def test_two_coherent_sources_20_degrees_apart_are_resolved(first, phase_deg):
    one = gaussian(np.random.default_rng(2), 10000, 1) * [1, np.exp(1j * np.radians(phase_deg))]
    resolving = ANTENNA_LINE | {"doa.coherent": True}
    samples = snapshots(ANTENNA_LINE, [first, first + 20], 10000, amplitudes=one)
    assert f1(after(run(resolving, samples, 5000), 0.4), [first, first + 20], within_deg=3) == 1


@each_rate
@pytest.mark.parametrize("layout", [ANTENNA_LINE, ANTENNA_CIRCLE], ids=["line", "circle"])
@pytest.mark.parametrize("snr_db", [0, 10, 20])
@pytest.mark.long(but=2)
def test_the_reported_deviation_can_be_trusted(layout, rate, snr_db, figure):
    estimates = after(run(layout, snapshots(layout, [-25], 10 * rate, snr_db), rate), 0.5)
    errors, deviations = np.transpose(
        [(error_deg(e.bearings[0], -25), np.degrees(e.bearings[0].azimuth_std)) for e in estimates]
    )
    assert figure("within two", np.mean(errors <= 2 * deviations)) >= 0.9
    assert figure("deviation", np.median(deviations)) <= max(3 * np.sqrt(np.mean(errors**2)), 1)


@pytest.mark.parametrize("layout", [ANTENNA_LINE, ANTENNA_CIRCLE], ids=["line", "circle"])
@each_rate
def test_a_source_passing_a_fixed_one_keeps_its_id(layout, rate, figure):
    times = np.arange(4 * rate) / rate
    samples = snapshots(layout, np.stack([-60 + 30 * times, 0 * times], axis=1), len(times), 15)
    estimates = after(run(layout, samples, rate), 0.6)
    assert (
        figure(
            "median error",
            np.median(
                [error_deg(nearest(e, -60 + 30 * e.time_s), -60 + 30 * e.time_s) for e in estimates]
            ),
        )
        < 2
    )
    apart = [e for e in estimates if abs(e.time_s - 2) > 0.8]
    assert {len(e.bearings) for e in apart} == {2}
    assert len({(nearest(e, -60 + 30 * e.time_s).id, nearest(e, 0).id) for e in apart}) == 1


@pytest.mark.parametrize(("sector", "flagged"), [([], True), ([10, 65], False)])
def test_a_grating_lobe_is_flagged_unless_the_sector_rules_it_out(sector, flagged):
    sparse = {**ANTENNA_LINE, "array.spacing": 1.0, "doa.azimuth_range_deg": sector}
    (bearing,) = run(sparse, snapshots(sparse, [50], 2000), 2000)[-1].bearings
    assert bearing.grating_ambiguous == flagged
    assert flagged or error_deg(bearing, 50) < 1


def test_bands_tell_radio_beacons_apart():
    rate, offsets = 50000, np.array([-12000, 3000, 15000])
    tones = np.exp(2j * np.pi * np.outer(np.arange(rate) / rate, offsets))
    beacons = {"beacons.names": ["a", "b", "c"]}
    for name, centre in zip(
        "abc", offsets + np.array([0, 0, ONE_METRE["array.carrier_hz"]]), strict=True
    ):
        beacons |= {
            f"beacons.{name}.position": [0, 0, 0],
            f"beacons.{name}.band_hz": [centre - 1000, centre + 1000],
        }
    last = run(
        ANTENNA_CIRCLE | beacons,
        snapshots(ANTENNA_CIRCLE, [10, 15, -140], rate, amplitudes=tones),
        rate,
    )[-1]
    assert {b.beacon: round(np.degrees(b.azimuth)) for b in last.bearings} == {
        "a": 10,
        "b": 15,
        "c": -140,
    }


def test_a_dead_antenna_is_left_out():
    samples = snapshots(ANTENNA_CIRCLE, [70], 15000)
    samples[5000:, 2] = 0
    assert f1(after(run(ANTENNA_CIRCLE, samples, 5000), 1.5), [70], within_deg=2) == 1
