"""What holds for every input, and what each kind of damaged input does."""

from functools import partial

import numpy as np
import pytest

from aopit_ros.core.errors import AopitError
from aopit_ros.evaluation.metrics import sep
from aopit_ros.subspace.alpha_opit import AlphaOpit
from aopit_ros.subspace.baselines import AlphaFapi, Opit, Robusta, Trpast

hypothesis = pytest.importorskip("hypothesis")
given, st = hypothesis.given, pytest.importorskip("hypothesis.strategies")

ADAPTIVE = {
    "adaptive": AlphaOpit,
    "sparse": partial(AlphaOpit, sparsity=0.5),
    "blocks": partial(AlphaOpit, block_size=4),
}
TRACKERS = ADAPTIVE | {
    "paper": partial(AlphaOpit, weighting="paper"),
    "thresholded": partial(AlphaOpit, weighting="paper", sparsity=0.5),
    "opit": Opit,
    "afapi": AlphaFapi,
    "trpast": Trpast,
    "robusta": Robusta,
}
FEW = hypothesis.settings(max_examples=20, phases=[hypothesis.Phase.generate])
STEP_SIZES = st.sampled_from([0.01, 0.05, 0.2])


def draw_samples(seed, sensors, rank, is_complex=False, count=150):
    rng = np.random.default_rng(seed)

    def normal(*shape):
        real = rng.standard_normal(shape)
        return real + 1j * rng.standard_normal(shape) if is_complex else real

    mixing = normal(sensors, rank)
    return normal(count, rank) @ mixing.T + 0.1 * normal(count, sensors), mixing


@st.composite
def streams(draw):
    rank = draw(st.integers(1, 4))
    sensors = draw(st.integers(2 * rank + 2, 24))
    return draw_samples(draw(st.integers(0, 2**32)), sensors, rank, draw(st.booleans()))


def skew(basis):
    return np.abs(basis.conj().T @ basis - np.eye(basis.shape[1])).max()


def learnt(make, samples, mixing, step_size=0.05):
    tracker = make(*mixing.shape, step_size)
    tracker.update(samples)
    return tracker


@pytest.mark.parametrize("name", TRACKERS)
@FEW
@given(
    streams(),
    st.sampled_from([0.001, 0.05, 0.5, 1.0]),
    st.sampled_from([0.0, 1e-150, 1e-6, 1.0, 1e6, 1e150]),
    st.lists(st.tuples(st.integers(0, 10**6), st.floats()), max_size=12),
)
def test_the_basis_is_orthonormal(name, stream, step_size, scale, damage):
    samples, mixing = stream[0][:60] * scale, stream[1]
    for index, value in damage:
        samples.flat[index % samples.size] = value
    assert skew(learnt(TRACKERS[name], samples, mixing, step_size).basis) < 1e-8


@pytest.mark.parametrize("name", TRACKERS)
@FEW
@given(streams(), STEP_SIZES)
def test_a_block_equals_its_rows(name, stream, step_size):
    samples, mixing = stream
    by_row = TRACKERS[name](*mixing.shape, step_size)
    for sample in samples:
        by_row.update(sample)
    assert sep(by_row.basis, learnt(TRACKERS[name], *stream, step_size).basis) < 1e-16


@pytest.mark.parametrize("name", ADAPTIVE)
@FEW
@given(streams(), STEP_SIZES, st.floats(-30, 30))
def test_scale_changes_nothing(name, stream, step_size, exponent):
    samples, mixing = stream
    plain = learnt(ADAPTIVE[name], samples, mixing, step_size)
    scaled = learnt(ADAPTIVE[name], samples * 10**exponent, mixing, step_size)
    assert sep(scaled.basis, plain.basis) < 1e-12
    np.testing.assert_allclose(scaled.sensor_weights, plain.sensor_weights, atol=1e-6)


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("weighting", ["adaptive", "paper"])
def test_orthonormal_after_a_million_samples(weighting, is_complex, figure):
    samples, mixing = draw_samples(0, 12, 3, is_complex, 50_000)
    tracker = AlphaOpit(12, 3, weighting=weighting)
    for _ in range(20):
        tracker.update(samples)
    assert figure("skew", skew(tracker.basis)) < 1e-8
    assert sep(tracker.basis, mixing) < 1e-3


@pytest.mark.parametrize("value", [100.0, np.nan, np.inf])
def test_the_weights_name_the_rejected_sensor(value):
    samples, mixing = draw_samples(1, 20, 2, count=500)
    samples[-1, 7] = value
    tracker = learnt(AlphaOpit, samples, mixing)
    assert tracker.sensor_weights[7] < 0.01
    assert np.delete(tracker.sensor_weights, 7).min() > 0.5
    assert tracker.sample_weight > 0.5


def test_learns_when_every_sample_lacks_a_sensor():
    samples, mixing = draw_samples(2, 20, 2, count=1000)
    samples[np.arange(1000), np.arange(1000) % 20] = np.nan
    assert sep(learnt(AlphaOpit, samples, mixing).basis, mixing) < 1e-3


@pytest.mark.parametrize("name", ADAPTIVE)
@pytest.mark.parametrize("value", [0.0, np.nan])
def test_silence_leaves_the_subspace_alone(name, value):
    tracker = learnt(ADAPTIVE[name], *draw_samples(3, 12, 2, count=400))
    before = tracker.basis
    tracker.update(np.full((5000, 12), value))
    assert sep(tracker.basis, before) < 1e-12


@pytest.mark.parametrize("value", [0.0, np.nan])
def test_a_dead_sensor_invents_no_direction(value):
    samples, mixing = draw_samples(4, 20, 2, count=1500)
    samples[500:, 3], mixing[3] = value, 0
    assert sep(learnt(AlphaOpit, samples, mixing).basis, mixing) < 1e-3


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("rank", 9),
        ("rank", 1.5),
        ("step_size", 0),
        ("alpha", np.nan),
        ("p", 3),
        ("sparsity", 1.0),
        ("weighting", "papr"),
        ("initial_basis", np.ones((8, 2))),
        ("block_size", 0),
    ],
)
def test_a_bad_setting_is_refused_by_name(name, value):
    with pytest.raises(AopitError, match=rf"\b{name}\b"):
        AlphaOpit(**{"sensors": 8, "rank": 2, name: value})
