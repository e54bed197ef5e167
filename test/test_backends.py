"""The compiled kernels give what the NumPy reference gives."""

import numpy as np
import pytest

from aopit_ros import Pipeline
from aopit_ros.config import build_config
from aopit_ros.core.errors import AopitError
from aopit_ros.core.runtime import fastest, speed_advice
from aopit_ros.radio.impulses import clean_snapshots
from aopit_ros.simulation.sound import Emitter
from aopit_ros.sound import evidence, hermitian, impulses, refinement, selection, spectrum
from aopit_ros.stream.warmup import warm_up
from aopit_ros.subspace import bank, recursion
from aopit_ros.subspace.alpha_opit import AlphaOpit
from support import scenes

pytest.importorskip("numba")


@pytest.fixture
def on_both(monkeypatch):
    def run(work):
        results = []
        for backend in ("numpy", "numba"):
            monkeypatch.setenv("AOPIT_BACKEND", backend)
            results.append(work())
        return results

    return run


def test_the_variable_chooses_the_code(on_both, monkeypatch):
    reference, compiled = on_both(lambda: fastest(recursion.adaptive))
    assert reference is recursion.adaptive
    assert compiled.py_func is not reference
    monkeypatch.setenv("AOPIT_BACKEND", "cuda")
    with pytest.raises(AopitError, match="numba or numpy"):
        fastest(recursion.adaptive)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("sparsity", [None, 0.5])
@pytest.mark.parametrize("weighting", ["adaptive", "paper", "none"])
def test_trackers(weighting, sparsity, is_complex, on_both, figure):
    rng = np.random.default_rng(0)
    mixing = scenes.gaussian(rng, 3, 24) * (rng.random((3, 24)) < 0.5)
    samples = rng.standard_normal((600, 3)) @ mixing + 0.1 * scenes.gaussian(rng, 600, 24)
    samples += (rng.random(samples.shape) < 0.05) * rng.standard_cauchy(samples.shape)
    samples[rng.random(samples.shape) < 0.01] = np.nan
    samples[300:310] = 0

    def track():
        tracker, states = AlphaOpit(24, 3, 0.03, sparsity=sparsity, weighting=weighting), []
        for block in np.split(samples if is_complex else samples.real, 6):
            tracker.update(block)
            projector = tracker.basis @ tracker.basis.conj().T
            scalars = [tracker.sample_weight, tracker.noise_power, *tracker.principal()[0]]
            states.append([*projector.ravel(), *tracker.sensor_weights, *scalars])
        return np.array(states)

    reference, compiled = on_both(track)
    assert figure("difference", np.abs(reference - compiled).max()) < 1e-6


@pytest.mark.parametrize("alpha", [0.9, 1.0])
@pytest.mark.parametrize("first", [1e-161, 1e-153, 1e-59])
def test_a_leap_across_the_range_of_floats_leaves_a_basis(first, alpha, on_both):
    samples = np.random.default_rng(0).standard_normal((20, 6))
    samples *= np.repeat([first, 1e59, 1e99, 1.0], 5)[:, None]

    def track():
        tracker = AlphaOpit(6, 2, 0.5, alpha=alpha, p=2.0)
        tracker.update(samples)
        return tracker.basis

    for basis in on_both(track):
        np.testing.assert_allclose(basis.T @ basis, np.eye(2), atol=1e-8)


@pytest.mark.parametrize("impulses", [False, True])
@pytest.mark.parametrize(
    "layout",
    [
        {"array.shape": "circle", "array.count": 6, "array.radius": 0.05},
        {"array.shape": "line", "array.count": 4, "array.spacing": 0.08},
        {"array.positions": (0.08 * np.eye(4, 3)).tolist()},
    ],
    ids=["circle", "line", "solid"],
)
def test_the_sound_pipeline(layout, impulses, on_both, figure):
    talkers = [scenes.source(40, kind="speech"), scenes.source(-40, 10, kind="speech")]
    samples, rng = scenes.sound(layout, talkers, 2.5), np.random.default_rng(0)
    if impulses:
        samples += 3 * (rng.random(samples.shape) < 0.01) * rng.standard_cauchy(samples.shape)
    reference, compiled = on_both(lambda: scenes.rows(scenes.run(layout, samples)))
    assert len(set(reference[:, 1])) >= 2
    np.testing.assert_array_equal(compiled[:, :2], reference[:, :2])
    assert figure("degrees", np.degrees(np.abs(compiled - reference)[:, 2].max())) < 0.01


def test_separation(on_both):
    talkers = [scenes.source(40, kind="speech"), scenes.source(-60, kind="speech")]
    samples = scenes.sound(scenes.SQUARE, talkers, 2)
    samples[16000:17000, 1] += 30 * samples.std() * np.random.default_rng(0).standard_normal(1000)

    def voices():
        estimates = scenes.run(scenes.SQUARE | {"separation.enabled": True}, samples)
        return np.concatenate([voice for e in estimates for voice in e.voices.samples.values()])

    reference, compiled = on_both(voices)
    assert np.std(compiled - reference) < 1e-3 * reference.std()


@pytest.mark.parametrize("size", [2, 3, 7])
def test_packed_matrices_behave_as_complex_ones(size, on_both):
    rng = np.random.default_rng(0)
    vectors = scenes.gaussian(rng, 3 * size, size, 5).astype(np.complex64)
    full = np.einsum("tib,tjb->bij", vectors, vectors.conj())

    def solve():
        packed = fastest(hermitian.outer)(vectors).sum(axis=0, keepdims=True)
        determinants = fastest(hermitian.invert)(packed).prod(axis=1)
        return determinants[0], fastest(hermitian.times)(packed, vectors[:1])[0].T

    for determinants, solved in on_both(solve):
        np.testing.assert_allclose(determinants, np.linalg.det(full).real, rtol=1e-4)
        np.testing.assert_allclose(full @ solved[:, :, None], vectors[0].T[:, :, None], atol=1e-4)


def test_block_size_changes_nothing_on_either(on_both):
    samples = scenes.sound(scenes.SQUARE, [scenes.source(40, kind="speech")], 1)

    def whole_and_in_blocks():
        pipeline = Pipeline(build_config(scenes.SQUARE), scenes.RATE)
        estimates = [e for block in np.split(samples, 100) for e in pipeline.process(block)]
        return scenes.rows(scenes.run(scenes.SQUARE, samples)), scenes.rows(estimates)

    for whole, in_blocks in on_both(whole_and_in_blocks):
        assert len(whole)
        np.testing.assert_array_equal(in_blocks, whole)


def test_simulated_sound(on_both):
    emitters = [scenes.source(40, 30), Emitter.fixed(scenes.source(0).signal, (1, 2, 0.5))]
    reference, compiled = on_both(lambda: scenes.sound(scenes.SQUARE, emitters, 0.5))
    np.testing.assert_allclose(compiled, reference, atol=1e-6)


@pytest.mark.parametrize(
    "layout", [scenes.LINE, scenes.CIRCLE, scenes.CUBE], ids=["1-D", "2-D", "3-D"]
)
def test_no_array_needs_code_that_the_warm_up_did_not_compile(layout, monkeypatch):
    monkeypatch.setenv("AOPIT_BACKEND", "numba")
    layout = layout | {"separation.enabled": True}
    warm_up(build_config(layout))
    parting = hermitian.outer, hermitian.inner, hermitian.add_weighted, hermitian.invert
    assert all(fastest(stage).signatures for stage in (*parting, hermitian.times))
    assert scenes.run(layout, scenes.sound(layout, [scenes.source(40)], 0.5))[-1].bearings
    stages = impulses.clean_sound, impulses.restore_sounds, bank.update_bins, selection.pick_cells
    stages += (
        spectrum.phase_filters,
        spectrum.fit_grid,
        evidence.summarise,
        refinement.gauss_newton_step,
    )
    for stage in (*stages, *parting, hermitian.times):
        assert len(fastest(stage).signatures) == 1, stage.__name__


@pytest.mark.parametrize("p", [1.0, 0.5])
def test_the_block_form(p, on_both):
    rng = np.random.default_rng(0)
    samples = scenes.snapshots(scenes.ANTENNA_CIRCLE, [40, -70], 3000).astype(np.complex64)
    samples += (rng.random(samples.shape) < 0.02) * 30 * scenes.gaussian(rng, *samples.shape)
    samples[rng.random(samples.shape) < 0.01] = np.nan

    def track():
        tracker = AlphaOpit(5, 2, 0.002, p=p, block_size=300)
        tracker.update(samples)
        scalars = [tracker.sample_weight, tracker.noise_power, *tracker.principal()[0]]
        scalars.append(clean_snapshots(samples.copy(), 4.0))
        return [
            *(tracker.basis @ tracker.basis.conj().T).ravel(),
            *tracker.sensor_weights,
            *scalars,
        ]

    reference, compiled = on_both(track)
    np.testing.assert_allclose(compiled, reference, rtol=1e-4, atol=1e-5)


def test_the_switch_to_compiled_code_loses_no_track(monkeypatch):
    samples, estimates = scenes.sound(scenes.SQUARE, [scenes.source(40, kind="speech")], 2), []
    pipeline = Pipeline(build_config(scenes.SQUARE), scenes.RATE)
    for backend, half in zip(("numpy", "numba"), np.split(samples, 2), strict=True):
        monkeypatch.setenv("AOPIT_BACKEND", backend)
        estimates += pipeline.process(half)
    np.testing.assert_allclose(
        scenes.rows(estimates), scenes.rows(scenes.run(scenes.SQUARE, samples)), atol=1e-4
    )


def test_only_a_node_without_numba_is_told_to_install_it(on_both):
    assert ["Install Numba" in advice for advice in on_both(speed_advice)] == [True, False]
