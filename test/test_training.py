"""A tiny training, on made-up dry sounds, makes weights that the package takes."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from aopit_ros import AopitError
from aopit_ros.core.weights import load_weights
from aopit_ros.sound.doa import detector, features
from aopit_ros.sound.frontend import stage, stft
from aopit_ros.subspace import bank
from aopit_ros.talkers import network
from support.shared import REPOSITORY


def shipped(model, fingerprint=None):
    unstated = getattr(model, "_UNSTATED_IN_VERSION_1", ())
    return load_weights(model.WEIGHTS_PATH, fingerprint or model.FINGERPRINT, unstated)


@pytest.mark.parametrize("model", [detector, network])
def test_weights_for_other_features_are_refused(model):
    assert shipped(model)
    with pytest.raises(AopitError, match="other features"):
        shipped(model, model.FINGERPRINT + 1)


@pytest.mark.parametrize(
    ("module", "name"), [(stage, "STEP_SIZE"), (stft, "FRAME_S"), (bank, "GAIN_CLIP")]
)
def test_the_fingerprint_covers_the_frontend(module, name, monkeypatch):
    monkeypatch.setattr(module, name, 0.123)
    source = Path(detector.__file__).read_text()
    names = vars(detector) | ({name: 0.123} if name in vars(detector) else {})
    exec(source[source.index("FINGERPRINT = ") : source.index("# Version 1")], names)
    assert names["FINGERPRINT"] != detector.FINGERPRINT


def test_training_runs_the_very_networks_that_are_compiled():
    torch = pytest.importorskip("torch", reason="PyTorch's CPU build is not installed")
    from training.layers import differentiable

    def noise(*shape):
        return np.random.default_rng(0).standard_normal(shape).astype("f4")

    def tensors(model):
        return {name: torch.from_numpy(values) for name, values in shipped(model).items()}

    inputs = noise(72, features.MAPS), noise(1, features.SCALARS), 0.3 * noise(72, detector.STATE)
    ours = detector.step(detector._shipped_weights(), *inputs)
    weights = detector.arranged(tensors(detector))
    theirs = differentiable(detector.step)(weights, *map(torch.from_numpy, inputs))
    frames, weights = noise(40, network.FEATURES), network.arranged(tensors(network), lambda x: x)
    ours += network.frame_outputs(network.shipped_weights(), frames, network.empty_pasts())
    run = differentiable(network.frame_outputs)
    theirs += run(weights, torch.from_numpy(frames), network.empty_pasts())
    for own, other in zip(ours, theirs, strict=True):
        np.testing.assert_allclose(own[:, : other.shape[1]], other, atol=2e-3, rtol=1e-4)


@pytest.mark.long
def test_a_tiny_training_is_seeded_and_goes_on_where_it_stopped(tmp_path):
    pytest.importorskip("torch", reason="PyTorch's CPU build is not installed")
    rng = np.random.default_rng(0)
    swell = np.sin(np.arange(80_000) / 1500) ** 2
    for kind in ("speech", "noises"):
        np.savez(tmp_path / kind, *(swell * rng.standard_normal((3, 80_000))).astype("f4"))

    def trained(folder, *flags):
        flags = "--scale", "0.0004", "--work", tmp_path, "--output", tmp_path / folder, *flags
        command = sys.executable, "-m", "training", *flags
        subprocess.run(command, cwd=REPOSITORY, check=True)
        return {
            model: load_weights(path, model.FINGERPRINT)
            for model in (detector, network)
            if (path := tmp_path / folder / model.WEIGHTS_PATH.name).exists()
        }

    both = trained("both")
    for model, weights in both.items():
        assert {n: w.shape for n, w in weights.items()} == {
            n: w.shape for n, w in shipped(model).items()
        }
        assert all(np.isfinite(values).all() for values in weights.values())
    next(tmp_path.glob("voice-*/voice.pt")).unlink()
    alone = trained("alone", "--only", "voice")
    assert (len(both), list(alone)) == (2, [network])
    np.testing.assert_equal(alone[network], both[network])
