"""A tiny training, on made-up dry sounds, makes weights that the package takes."""

import os
import subprocess
import sys

import numpy as np
import pytest

from aopit_ros import AopitError
from aopit_ros.core.weights import load_weights
from aopit_ros.sound import detector
from aopit_ros.talkers import network
from support.shared import REPOSITORY


@pytest.mark.parametrize("model", [detector, network])
def test_weights_for_other_features_are_refused(model):
    assert load_weights(model.WEIGHTS_PATH, model.FINGERPRINT)
    with pytest.raises(AopitError, match="other features"):
        load_weights(model.WEIGHTS_PATH, model.FINGERPRINT + 1)


def test_a_tiny_training_is_seeded_and_goes_on_where_it_stopped(tmp_path):
    pytest.importorskip("torch", reason="PyTorch's CPU build is not installed")
    rng = np.random.default_rng(0)
    swell = np.sin(np.arange(80_000) / 1500) ** 2
    for kind in ("speech", "noises"):
        np.savez(tmp_path / kind, *(swell * rng.standard_normal((3, 80_000))).astype("f4"))

    def trained(folder, *flags):
        flags = "--scale", "0.0004", "--work", tmp_path, "--output", tmp_path / folder, *flags
        command = sys.executable, "-m", "training", *flags
        subprocess.run(
            command, cwd=REPOSITORY, check=True, env=os.environ | {"AOPIT_BACKEND": "numpy"}
        )
        return {
            model: load_weights(path, model.FINGERPRINT)
            for model in (detector, network)
            if (path := tmp_path / folder / model.WEIGHTS_PATH.name).exists()
        }

    both = trained("both")
    for model, weights in both.items():
        shipped = load_weights(model.WEIGHTS_PATH, model.FINGERPRINT)
        assert {n: w.shape for n, w in weights.items()} == {n: w.shape for n, w in shipped.items()}
        assert all(np.isfinite(values).all() for values in weights.values())
    next(tmp_path.glob("voice-*/voice.pt")).unlink()
    alone = trained("alone", "--only", "voice")
    assert (len(both), list(alone)) == (2, [network])
    np.testing.assert_equal(alone[network], both[network])
