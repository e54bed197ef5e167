"""Fits the detector, through the very function that the package runs."""

from functools import partial
from pathlib import Path

import numpy as np
import torch

from aopit_ros.core.numeric import Reals
from aopit_ros.sound import detector
from aopit_ros.sound.evidence import FIGURES, MAPS
from aopit_ros.sound.grid import SECTORS

from . import shards
from .draws import Rng
from .examples import make_example, make_hard_example
from .fitting import Weights, fit

PATH, FINGERPRINT = detector.WEIGHTS_PATH, detector.FINGERPRINT
_SCENES, _STEPS, _BATCH, _LEARNING_RATE = 18_000, 8_000, 16, 6e-3
# A second round goes on from the first, with hard scenes in this share of each batch.
_HARD_SCENES, _HARD_STEPS, _HARD_SHARE, _HARD_LEARNING_RATE = 4_000, 4_000, 0.3, 3e-3
# The widths of the layers.
_READ, _SEEN, _MERGED, _COMPARED = 32, 40, 24, 32
# A source's sectors are few, and missing one costs more than their number says.
_SOURCE_WEIGHT = 1.5
_OUTPUT_WEIGHTS = (1.0, 0.7, 0.7)


def train(seed: int, scale: float, work: Path, dry: Path) -> dict[str, Reals]:
    def scenes(make: shards.Maker, count: int, name: str) -> list[list[Reals]]:
        return shards.examples(make, max(round(scale * count), 2), seed, work / name, dry)

    usual = scenes(make_example, _SCENES, "scenes")
    hard = scenes(make_hard_example, _HARD_SCENES, "hard-scenes")
    steps, hard_steps = (max(round(scale * each), 10) for each in (_STEPS, _HARD_STEPS))
    loss = partial(_loss, [(usual, _BATCH)])
    first = fit(_fresh_weights, loss, steps, _LEARNING_RATE, seed, work / "detector.pt")

    def learnt_weights() -> Weights:
        return {name: torch.from_numpy(values) for name, values in first.items()}

    hard_count = round(_HARD_SHARE * _BATCH)
    loss = partial(_loss, [(usual, _BATCH - hard_count), (hard, hard_count)])
    return fit(learnt_weights, loss, hard_steps, _HARD_LEARNING_RATE, seed + 1, work / "hard.pt")


def _fresh_weights() -> Weights:
    state = detector.STATE
    # Each layer's inputs for one sector, its inputs for all, and its outputs.
    shapes = {
        "read": (MAPS, FIGURES + MAPS, _READ),
        "shape": (len(detector.NEAR) * _READ, 0, _SEEN),
        "remember": (_SEEN + len(detector.BESIDE) * state, _SEEN + state + FIGURES, 2 * state),
        "merge": (_SEEN + state, 0, _MERGED),
        "compare": (len(detector.FAR) * _MERGED, _MERGED + FIGURES, _COMPARED),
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


def _loss(pools: list[tuple[list[list[Reals]], int]], weights: Weights, rng: Rng) -> torch.Tensor:
    """`pools` has examples, and how many of them go into a batch."""
    batch = [pool[index] for pool, count in pools for index in rng.integers(0, len(pool), count)]
    maps, figures, labels = (
        torch.from_numpy(np.stack(part, axis=1)).float() for part in zip(*batch, strict=True)
    )
    if rng.random() < 0.5:
        maps, labels = (values.flip(2).roll(1, 2) for values in (maps, labels))
    state = torch.zeros(_BATCH, SECTORS, detector.STATE)
    log_odds = []
    for step_maps, step_figures in zip(maps, figures, strict=True):
        found, state = detector.step(weights, step_maps, step_figures, state, torch)
        log_odds.append(found)
    counted = labels[..., -1:] * torch.tensor(_OUTPUT_WEIGHTS)
    return torch.nn.functional.binary_cross_entropy_with_logits(
        torch.stack(log_odds), labels[..., :-1], counted, pos_weight=torch.tensor(_SOURCE_WEIGHT)
    )
