"""The kernels against a few lines of plain maths, and how they come to be compiled."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest

from aopit_ros import AlphaOpit
from aopit_ros.core import layers
from aopit_ros.core.compiled import kernel
from aopit_ros.core.elementary import conj, decay, exp
from aopit_ros.core.lanes import ALL, WIDTH, double, spans, total
from aopit_ros.separation import cacgmm, hermitian, mvdr
from aopit_ros.simulation.sound import PERIOD_S, Emitter, Signal, hear
from aopit_ros.sound.frontend.impulses import DELAY, SoundGate
from aopit_ros.subspace.bank import RankOneBank
from support.scenes import gaussian
from support.shared import REPOSITORY


@kernel
def _arithmetic(z, x, found, precise):
    summed = 0.0
    for b in spans(len(x)):
        found[0, b] = conj(z[b]) * z[b] * 1j - 2 * x[b] / (abs(x[b]) + 1)
        found[1, b] = exp(z[b]) + decay(math.sqrt(max(x[b], 0))) + min(x[b], 0.5) * (x[b] > 0)
        precise[b] = double(x[b]) * 1e200
        summed += x[b]
    return total(summed), total(x[ALL])


@pytest.mark.parametrize("count", [16, 37, 48])
def test_lanes_are_numpys_arithmetic_and_stay_within_the_row(count):
    z = gaussian(np.random.default_rng(0), count).astype("c8")
    x, found, precise = 3 * z.real, np.zeros((2, count), "c8"), np.zeros(count + 1)
    whole, first = _arithmetic(z, x, found, precise)
    np.testing.assert_allclose(found[0], 1j * abs(z) ** 2 - 2 * x / (abs(x) + 1), atol=1e-5)
    expected = np.exp(z) + np.exp(-np.sqrt(x.clip(0))) + x.clip(0, 0.5)
    np.testing.assert_allclose(found[1], expected, atol=1e-4)
    np.testing.assert_allclose(precise, [*(1e200 * x.astype(float)), 0])
    assert first == pytest.approx(x[:WIDTH].sum(), abs=1e-4)
    assert (whole == pytest.approx(x.sum(), abs=1e-4)) == (count % WIDTH == 0)


@pytest.mark.parametrize(("rows", "outputs"), [(1, 16), (7, 40), (72, 3)])
def test_a_dense_layer_is_a_matrix_product(rows, outputs):
    rng = np.random.default_rng(0)
    x, matrix, bias = (rng.random(shape, "f4") for shape in ((rows, 21), (21, outputs), outputs))
    found = _dense(x, layers.widened(matrix), layers.widened(bias))
    np.testing.assert_allclose(found[:, :outputs], x @ matrix + bias, rtol=1e-5)


@kernel
def _dense(x, matrix, bias):
    return layers.dense(x, matrix, bias)


def test_each_bins_subspace_is_the_leading_eigenvector_of_its_rank_one_memory_and_the_frame():
    spectra = gaussian(np.random.default_rng(0), 2, 5, WIDTH).astype("c8")
    bank = RankOneBank(2, 5, WIDTH)
    bank.update(spectra[:1].copy(), np.ones(5, bool), 0.3, 1.0, 0.0)
    x = (spectra[1] * bank.history.gains[:, None]).T
    bank.update(spectra[1:].copy(), np.ones(5, bool), 0.3, 1.0, 0.0)
    (before, after), signal = bank.history.bases[:, 0].swapaxes(1, 2), bank.history.signal
    covariance = np.einsum("b,bi,bj->bij", 0.7 * signal[0], before, before.conj())
    powers, vectors = np.linalg.eigh(covariance + 0.3 * np.einsum("bi,bj->bij", x, x.conj()))
    np.testing.assert_allclose(signal[1], powers[:, -1], rtol=1e-4)
    np.testing.assert_allclose(abs((vectors[:, :, -1].conj() * after).sum(axis=1)), 1, atol=1e-5)


def covariances(rng, size):
    vectors = gaussian(rng, WIDTH, size, 3 * size)
    return vectors @ vectors.conj().swapaxes(1, 2)


def sums_of(*classes):
    """Each class's shape and covariance alike."""
    return np.stack([np.stack([hermitian.packed(each)] * 2, 1) for each in classes], 1)


@pytest.mark.parametrize("size", [2, 3, 7])
def test_a_beam_is_soudens_mvdr(size):
    rng = np.random.default_rng(0)
    target, noise = covariances(rng, size), covariances(rng, size)
    reference = gaussian(rng, 1, size, WIDTH).astype("c8")
    ratio = np.linalg.solve(noise, target)
    expected = np.einsum("bij,jb->ib", ratio, reference[0]) / np.einsum("bii->b", ratio)
    found = mvdr.mvdr_weights(sums_of(target, noise), reference)[0]
    np.testing.assert_allclose(found, expected, atol=0.01)


@pytest.mark.parametrize("size", [2, 7])
def test_masks_follow_the_angular_gaussians_densities(size):
    rng = np.random.default_rng(0)
    shapes = np.array([covariances(rng, size), covariances(rng, size)])
    priors = np.array([hermitian.packed(each) for each in shapes])
    x = gaussian(rng, 3, size, WIDTH).astype("c8")
    precisions = cacgmm.precisions_of(0 * sums_of(*shapes), x[:0], priors)
    # Bins without weight leave the classes' own weights equal.
    masks, _ = cacgmm.expect(x, *precisions, np.zeros(WIDTH, "f4"))
    forms = np.einsum("tib,kbij,tjb->ktb", x.conj(), np.linalg.inv(shapes), x).real
    densities = forms**-size / np.linalg.det(shapes).real[:, None]
    np.testing.assert_allclose(masks, densities / densities.sum(axis=0), atol=1e-4)


def test_a_packed_matrix_is_transformed_as_a_complex_one():
    rng = np.random.default_rng(0)
    matrices, maps = covariances(rng, 3), gaussian(rng, WIDTH, 3, 3)
    sums = sums_of(matrices)
    hermitian.transform(
        sums, 0, maps.transpose(1, 2, 0).astype("c8", order="C"), np.ones(WIDTH, "f4")
    )
    np.testing.assert_allclose(
        sums, sums_of(maps @ matrices @ maps.conj().swapaxes(1, 2)), atol=1e-3
    )


@pytest.mark.parametrize("block", [24, 64, 75])
def test_the_gate_removes_a_lone_impulse_and_keeps_one_that_all_sensors_hear(block):
    clean = np.sin(0.2 * np.arange(20 * block)[:, None] + np.arange(4)).astype("f4")
    clean[15 * block] += 50
    tapped = clean.copy()
    tapped[5 * block, 2] += 50
    planes, repaired = SoundGate(4, block, 0).clean(tapped, 4.0)
    assert repaired >= 1
    np.testing.assert_allclose(planes.T[2 * DELAY :], clean[DELAY:-DELAY], atol=0.25)


def test_simulated_sound_is_late_and_faint_by_its_distance():
    times, rate = np.arange(100) / 16000, 16000
    tone = np.sin(2 * np.pi * 500 * np.arange(PERIOD_S * rate) / rate)
    emitter = Emitter.fixed(Signal(np.fft.rfft(tone)), (3, 4, 0))
    heard = hear([emitter], times, np.zeros((100, 1, 3)), 343.0)[:, 0]
    np.testing.assert_allclose(
        heard, 2**0.5 * np.sin(1000 * np.pi * (times - 5 / 343)) / 5, atol=1e-3
    )


@pytest.mark.parametrize("alpha", [0.9, 1.0])
@pytest.mark.parametrize("first", [1e-161, 1e-153, 1e-59])
def test_a_leap_across_the_range_of_floats_leaves_a_basis(first, alpha):
    samples = np.random.default_rng(0).standard_normal((20, 6))
    samples *= np.repeat([first, 1e59, 1e99, 1.0], 5)[:, None]

    tracker = AlphaOpit(6, 2, 0.5, alpha=alpha, p=2.0)
    tracker.update(samples)
    np.testing.assert_allclose(tracker.basis.T @ tracker.basis, np.eye(2), atol=1e-8)


def python(code, cwd=REPOSITORY, **environment):
    paths = os.pathsep.join([str(REPOSITORY), str(REPOSITORY / "test")])
    environment = os.environ | {"PYTHONPATH": paths} | environment
    command = sys.executable, "-c", code
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


WARM = """
import numpy as np
from numba.core.dispatcher import Dispatcher
from aopit_ros import Pipeline
from aopit_ros.config import build_config
from aopit_ros.stream.warmup import warm_up
from support import scenes

layouts = scenes.LINE, scenes.CIRCLE, scenes.CUBE, scenes.CIRCLE | {"array.count": 20}
talkers = [scenes.source(40, 30, "speech"), scenes.source(-60, kind="speech")]
sounds = [scenes.tapped(scenes.sound(layout, talkers, 1.5), 2) for layout in layouts]
warm_up(build_config(scenes.SQUARE | {"talkers.enabled": True}))
Dispatcher.compile = lambda self, types: print(self.py_func.__name__, types)
for layout, samples in zip(layouts, sounds):
    pipeline = Pipeline(build_config(layout | {"talkers.enabled": True}), 16000)
    pipeline.add_rotation_rate(0.5, [0, 0, 1])
    assert pipeline.process(samples)[-1].talkers.known
"""


def test_no_array_needs_code_that_the_warm_up_did_not_load():
    done = python(WARM)
    assert (done.returncode, done.stdout) == (0, ""), done.stderr


def test_a_kernel_is_compiled_once_and_again_when_what_it_imports_changes(tmp_path):
    (tmp_path / "outer.py").write_text(
        "from aopit_ros.core.compiled import kernel\nfrom inner import SHIFT, scaled\n"
        "@kernel\ndef answer():\n    return scaled(1) + SHIFT\n"
    )
    said = []
    for factor, shift in ((2, 0), (2, 0), (30, 0), (30, 400)):
        (tmp_path / "inner.py").write_text(
            f"from aopit_ros.core.compiled import helper\nSHIFT = {shift}\n"
            f"@helper\ndef scaled(x):\n    return {factor} * x\n"
        )
        done = python("import outer; print(outer.answer())", tmp_path)
        said.append((int(done.stdout), "Compiling" in done.stderr))
    assert said == [(2, True), (2, False), (30, True), (430, True)]


def test_without_numba_a_command_says_how_to_install_it():
    done = python(
        "import sys; sys.modules['numba'] = None; sys.base_prefix = sys.prefix;"
        "from aopit_ros.cli.main import main; sys.exit(main(['track', 'any.wav']))"
    )
    assert done.returncode == 2
    assert 'pip install --user --break-system-packages numba "numpy<2"' in done.stderr
