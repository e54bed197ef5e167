"""The trackers against the output of the published MATLAB routines."""

import itertools

import numpy as np
import pytest

from aopit_ros.subspace.alpha_opit import AlphaOpit
from aopit_ros.subspace.baselines import AlphaFapi, Opit, Robusta, Trpast
from support.shared import shared

SHAPE = 12, 2, 0.03


def printed(**settings):
    return lambda start: AlphaOpit(*SHAPE, weighting="paper", initial_basis=start, **settings)


TRACKERS = {
    "aopit_dense_p1": printed(sparsity=0.0),
    "aopit_k6_p1": printed(sparsity=0.5),
    "aopit_k6_p2": printed(sparsity=0.5, p=2),
    "opit_dense": lambda start: Opit(*SHAPE, sparsity=0.0, initial_basis=start),
    "opit_k6": lambda start: Opit(*SHAPE, sparsity=0.5, initial_basis=start),
    "afapi": lambda _: AlphaFapi(*SHAPE),
    "trpast": lambda _: Trpast(*SHAPE),
    "robusta": lambda _: Robusta(*SHAPE),
}


@pytest.mark.parametrize("kind", ["real", "complex"])
@pytest.mark.parametrize("name", TRACKERS)
def test_matches_the_reference(name, kind, figure):
    with np.load(shared(f"vectors/{kind}.npz")) as file:
        vectors = dict(file)
    tracker, projectors = TRACKERS[name](vectors["U0_opit"]), []
    for start, end in itertools.pairwise([0, *vectors["times"].ravel().astype(int)]):
        tracker.update(vectors["X"].T[start:end])
        projectors.append(tracker.basis @ tracker.basis.conj().T)
    assert figure("error", np.abs(projectors - vectors[f"P_{name}"]).max()) < 1e-8
