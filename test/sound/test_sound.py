import weakref

import numpy as np
import pytest

from aopit_ros import Pipeline
from aopit_ros.config import build_config
from support.scenes import (
    CIRCLE,
    CUBE,
    LINE,
    RATE,
    SQUARE,
    TRIANGLE,
    after,
    error_deg,
    f1,
    nearest,
    positions_of,
    rows,
    run,
    sound,
    source,
)

LAYOUTS = {"circle": CIRCLE, "square": SQUARE, "triangle": TRIANGLE, "line": LINE, "cube": CUBE}
each_layout = pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
PAIR = {**LINE, "array.count": 2, "array.spacing": 0.1}
GRID_OF_64 = {"array.shape": "grid", "array.rows": 8, "array.columns": 8, "array.spacing": 0.03}
WALL = {"array.positions": [[0, y, z] for y in (-0.04, 0.04) for z in (-0.04, 0, 0.04)]}


@pytest.mark.parametrize(
    "layout", [*LAYOUTS.values(), PAIR, GRID_OF_64, WALL], ids=[*LAYOUTS, "pair", "64", "wall"]
)
def test_a_steady_source_is_reported_from_the_start_and_refined_off_the_grid(layout):
    estimates = after(
        run(layout, sound(layout, [source(33.3, level="line" in layout.values())], 2)), 0.25
    )
    assert f1(estimates, [33.3], within_deg=1.5) == 1


def test_a_steady_source_never_becomes_background():
    assert f1(after(run(SQUARE, sound(SQUARE, [source(-120)], 40, snr_db=5)), 0.25), [-120]) == 1


@pytest.mark.parametrize(
    ("layout", "elevation", "ambiguous"),
    [(CUBE, 11.3, False), (CIRCLE, 11.3, True), (LINE, np.nan, True)],
)
def test_elevation_and_ambiguity_follow_the_layout(layout, elevation, ambiguous):
    (bearing,) = run(layout, sound(layout, [source(20)], 1.5))[-1].bearings
    assert np.degrees(bearing.elevation) == pytest.approx(elevation, abs=3, nan_ok=True)
    assert bearing.ambiguous == ambiguous
    assert 0.5 < bearing.confidence <= 1
    assert bearing.band_hz[0] < 3000 < bearing.band_hz[1]


@pytest.mark.parametrize(("sector", "expected"), [([], [30]), ([90, 270], [150]), ([-60, 10], [])])
def test_a_line_reports_the_side_within_the_sector(sector, expected):
    last = run(
        {**LINE, "doa.azimuth_range_deg": sector}, sound(LINE, [source(150, level=True)], 1)
    )[-1]
    assert [np.degrees(b.azimuth) for b in last.bearings] == pytest.approx(expected, abs=1)


def test_a_masked_sector_is_not_reported():
    samples = sound(CIRCLE, [source(175), source(40)], 2)
    assert (
        f1(after(run({**CIRCLE, "doa.masked_azimuth_deg": [160, -160]}, samples), 0.5), [40]) == 1
    )


def test_a_narrow_band_on_a_sparse_array_is_flagged_as_a_grating_lobe():
    wide = {**LINE, "array.spacing": 0.2}
    flags = [
        run(wide, sound(wide, [source(10, kind=kind, level=True)], 2))[-1]
        .bearings[0]
        .grating_ambiguous
        for kind in ((2980, 3020), "noise")
    ]
    assert flags == [True, False]


@each_layout
@pytest.mark.parametrize("kind", ["silence", "noise", "impulses", "noise and impulses"])
@pytest.mark.long(but=3)
def test_nothing_is_reported_without_a_source(layout, kind, figure):
    rng = np.random.default_rng(5)
    shape = 20 * RATE, len(positions_of(layout))
    samples = ("noise" in kind) * rng.standard_normal(shape) + (
        "impulses" in kind
    ) * 3 * rng.standard_cauchy(shape) * (rng.random(shape) < 0.01)
    assert (
        figure("share", np.mean([bool(estimate.bearings) for estimate in run(layout, samples)]))
        < 0.01
    )


@pytest.mark.parametrize(
    "layout",
    [SQUARE, PAIR, {**LINE, "array.count": 4, "array.spacing": 0.033}],
    ids=["square", "pair", "short line"],
)
def test_hiss_starts_no_track_in_its_first_frames(layout):
    for seed in range(15):
        samples = np.random.default_rng(seed).standard_normal((RATE, len(positions_of(layout))))
        assert not any(estimate.bearings for estimate in run(layout, samples))


@each_layout
@pytest.mark.parametrize("snr_db", [5, 20, 300])
@pytest.mark.long(but=2)
def test_a_source_is_reported_and_dropped_promptly(layout, snr_db, figure):
    delays = []
    for start in (1.0, 1.03, 1.06):
        times = rows(run(layout, sound(layout, [source(50)], 4.5, snr_db, on=(start, 2.5))))[:, 0]
        delays.append((times.min() - start, times.max() + 0.096 - 2.5))
    assert 0 < figure("onset s", np.max(delays, axis=0)[0]) <= 0.25
    assert figure("release s", np.max(delays, axis=0)[1]) <= 1.0


@pytest.mark.parametrize(
    ("layout", "kind"),
    [(CIRCLE, "noise"), (CIRCLE, "speech"), (SQUARE, "speech")],
    ids=["8 steady", "8 speech", "4 speech"],
)
@pytest.mark.parametrize("seed", range(3))
def test_a_source_circling_past_a_fixed_one_keeps_its_id_through_crossing_and_seam(
    layout, kind, seed, figure
):
    emitters = [source(60, 30, kind, seed), source(150, 0, kind, seed)]
    estimates = after(run(layout, sound(layout, emitters, 7, seed=seed)), 1)
    moving = [(nearest(e, 60 + 30 * e.time_s), 60 + 30 * e.time_s) for e in estimates]
    assert figure("median error", np.median([error_deg(*pair) for pair in moving])) < 2
    assert np.degrees(np.median([bearing.azimuth_rate for bearing, _ in moving])) == pytest.approx(
        30, abs=4
    )
    apart = [
        (nearest(e, 60 + 30 * e.time_s).id, nearest(e, 150).id)
        for e in estimates
        if abs(e.time_s - 3) > 1.1
    ]
    assert len(set(apart)) == 1
    assert apart[0][0] != apart[0][1]


def test_an_id_outlasts_a_pause():
    emitters = [source(-70, kind="speech")]
    samples = np.vstack([sound(SQUARE, emitters, 4, on=(0, 1.5)), sound(SQUARE, emitters, 2)])
    estimates = run(SQUARE, samples)
    assert not any(e.bearings for e in after(estimates, 2.6, 4))
    assert len(set(rows(estimates)[:, 1])) == 1
    assert estimates[-1].bearings


@each_layout
@pytest.mark.parametrize("snr_db", [0, 10, 20])
@pytest.mark.long(but=2)
def test_the_reported_deviation_can_be_trusted(layout, snr_db, figure, request):
    pairs = [
        (error_deg(nearest(e, azimuth), azimuth), np.degrees(nearest(e, azimuth).azimuth_std))
        for azimuth, kind in ((-35, "noise"), (10, "speech"), (50, "speech"))
        for e in after(
            run(
                layout, sound(layout, [source(azimuth, kind=kind, level=layout is LINE)], 4, snr_db)
            ),
            0.5,
        )
        if e.bearings
    ]
    errors, deviations = np.transpose(pairs)
    assert len(errors) > 100
    assert figure("within two", np.mean(errors <= 2 * deviations)) >= 0.9
    if layout is SQUARE and snr_db == 0:
        request.applymarker(pytest.mark.xfail(strict=True, reason="It is four times the error"))
    assert figure("deviation", np.median(deviations)) <= max(
        3 * figure("RMSE", np.sqrt(np.mean(errors**2))), 1
    )


@pytest.mark.parametrize("band", [(995, 1005), (2990, 3010), (400, 800)])
def test_tones_and_narrow_bands_are_found(band):
    assert f1(after(run(CIRCLE, sound(CIRCLE, [source(-100, kind=band)], 3)), 0.5), [-100]) > 0.95


def test_rank_two_parts_sources_that_share_their_bins():
    values = {**CIRCLE, "tracker.rank": 2, "tracker.step_size": 0.1, "doa.band_hz": [2500, 3500]}
    samples = sound(CIRCLE, [source(0, kind=(2900, 3100)), source(70, kind=(2900, 3100))], 2)
    assert f1(after(run(values, samples), 1), [0, 70], within_deg=3) == 1


@pytest.mark.parametrize("method", ["opit", "afapi", "trpast", "robusta"])
def test_baselines_find_a_source_too(method):
    values = {
        **SQUARE,
        "tracker.method": method,
        "tracker.step_size": 0.2,
        "doa.band_hz": [2000, 3500],
    }
    assert f1(after(run(values, sound(SQUARE, [source(75)], 1.5)), 1), [75]) == 1


@pytest.mark.parametrize("count", [1, 2])
def test_the_number_of_sources_can_be_fixed(count):
    samples = sound(CIRCLE, [source(0), source(100, gain=0.6), source(-100, gain=0.8)], 2)
    assert {
        len(e.bearings) for e in after(run({**CIRCLE, "doa.sources": count}, samples), 0.5)
    } == {count}


def test_hydrophones_need_only_a_speed_and_a_band():
    layout = {
        **SQUARE,
        "array.radius": 0.03,
        "array.wave_speed": 1480,
        "doa.band_hz": [10000, 30000],
    }
    samples = sound(layout, [source(-45, kind=(12000, 28000))], 1, rate=96000, speed=1480)
    assert f1(after(run(layout, samples, 96000), 0.3), [-45], within_deg=2) == 1


def test_a_gyroscope_carries_a_track_through_a_spin(figure):
    samples = sound(
        CIRCLE,
        [source(30, kind="speech")],
        6,
        path=lambda t: np.outer(np.maximum(t - 1, 0), [0, 0, np.pi]),
    )
    pipeline = Pipeline(build_config(CIRCLE), RATE)
    for time in np.arange(0, 6, 0.01):
        pipeline.add_rotation_rate(time, (0, 0, np.pi * (time >= 1)))
    estimates = after(pipeline.process(samples), 0.3)
    assert [len(e.bearings) for e in estimates] == [1] * len(estimates)
    assert len(set(rows(estimates)[:, 1])) == 1
    assert (
        figure(
            "worst error",
            max(error_deg(e.bearings[0], 30 - 180 * max(e.time_s - 1, 0)) for e in estimates),
        )
        < 3
    )


@pytest.mark.parametrize("scale", [1e-9, 2.0**31])
def test_units_and_a_dc_offset_do_not_matter(scale):
    samples = sound(SQUARE, [source(10, kind="speech")], 2)
    np.testing.assert_allclose(
        rows(run(SQUARE, scale * (samples + 5)))[3:], rows(run(SQUARE, samples))[3:], atol=5e-3
    )


def test_unequal_gains_are_evened_out():
    samples = sound(SQUARE, [source(10, kind="speech"), source(130, kind="speech")], 4) * [
        1,
        3,
        0.5,
        1,
    ]
    assert f1(after(run(SQUARE, samples), 1), [10, 130], within_deg=5) > 0.97


def test_a_dropped_pipeline_frees_its_tables_at_once():
    pipeline = Pipeline(build_config(SQUARE), RATE)
    pipeline.process(sound(SQUARE, [source(40)], 0.3))
    chain = weakref.ref(pipeline.chain)
    del pipeline
    assert chain() is None
