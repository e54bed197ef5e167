"""A tiny training, on made-up dry sounds, makes weights that the package takes."""

import pytest

from aopit_ros import AopitError
from aopit_ros.core.weights import load_weights
from aopit_ros.sound import detector
from aopit_ros.talkers import network


@pytest.mark.parametrize("model", [detector, network])
def test_weights_for_other_features_are_refused(model):
    assert load_weights(model.WEIGHTS_PATH, model.FINGERPRINT)
    with pytest.raises(AopitError, match="other features"):
        load_weights(model.WEIGHTS_PATH, model.FINGERPRINT + 1)
