"""Fits the detector, through the very function that the package runs."""

from functools import partial
from pathlib import Path

import numpy as np
import torch

from aopit_ros.core.numeric import Reals
from aopit_ros.sound.doa import detector
from aopit_ros.sound.doa.features import MAPS, SCALARS
from aopit_ros.sound.doa.grid import SECTORS

from . import shards
from .draws import Rng
from .examples import make_example
from .fitting import Weights, fit
from .layers import differentiable

PATH = detector.WEIGHTS_PATH
FINGERPRINT = detector.FINGERPRINT
_SCENES = 15_000
_STEPS = 22_000
_BATCH = 16
_LEARNING_RATE = 6e-3
# The widths of the layers.
_READ = 32
_SEEN = 40
_MERGED = 24
_COMPARED = 32
# A source's sectors are few, and missing one costs more than their number says.
_SOURCE_WEIGHT = 1.5
_OUTPUT_WEIGHTS = (1.0, 0.7, 0.7)
_step = differentiable(detector.step)


def train(seed: int, scale: float, work: Path, dry: Path) -> dict[str, Reals]:
    count = max(round(scale * _SCENES), 2)
    examples = shards.examples(make_example, count, seed, work / "scenes", dry)
    steps = max(round(scale * _STEPS), 10)
    loss = partial(_loss, examples)
    return fit(_fresh_weights, loss, steps, _LEARNING_RATE, seed, work / "detector.pt")


def _fresh_weights() -> Weights:
    state = detector.STATE
    # Each layer's inputs for one sector, its inputs for all, and its outputs.
    shapes = {
        "read": (MAPS, SCALARS + MAPS, _READ),
        "shape": (len(detector.NEAR) * _READ, 0, _SEEN),
        "remember": (_SEEN + len(detector.BESIDE) * state, _SEEN + state + SCALARS, 2 * state),
        "merge": (_SEEN + state, 0, _MERGED),
        "compare": (len(detector.FAR) * _MERGED, _MERGED + SCALARS, _COMPARED),
    }
    weights = {
        "decide": 0.1 * torch.randn(_COMPARED, detector.OUTPUTS),
        "decide_bias": torch.tensor([-3.0, -3.0, -6.0]),
    }
    for name, (local, overall, outputs) in shapes.items():
        weights[name] = torch.randn(local, outputs) / local**0.5
        if overall:
            weights[f"{name}_overall"] = 0.3 * torch.randn(overall, outputs) / overall**0.5
        if name != "merge":
            weights[f"{name}_bias"] = torch.zeros(outputs)
    return weights


def _loss(examples: list[list[Reals]], weights: Weights, rng: Rng) -> torch.Tensor:
    batch = [examples[index] for index in rng.integers(0, len(examples), _BATCH)]
    maps, scalars, labels = (
        torch.from_numpy(np.stack(part, axis=1)).float() for part in zip(*batch, strict=True)
    )
    if rng.random() < 0.5:
        maps, labels = (values.flip(2).roll(1, 2) for values in (maps, labels))
    state = torch.zeros(_BATCH, SECTORS, detector.STATE)
    arranged = detector.arranged(weights)
    log_odds = []
    for step_maps, step_scalars in zip(maps, scalars, strict=True):
        found, state = _step(arranged, step_maps, step_scalars[:, None], state)
        log_odds.append(found)
    counted = labels[..., -1:] * torch.tensor(_OUTPUT_WEIGHTS)
    return torch.nn.functional.binary_cross_entropy_with_logits(
        torch.stack(log_odds), labels[..., :-1], counted, pos_weight=torch.tensor(_SOURCE_WEIGHT)
    )
