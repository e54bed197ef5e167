"""Fits the detector's weights with PyTorch, through the very function that the package runs."""

import numpy as np
import torch
from tqdm import trange

from aopit_ros.core.numeric import Reals
from aopit_ros.sound import detector
from aopit_ros.sound.evidence import FIGURES, MAPS
from aopit_ros.sound.grid import SECTORS

from .examples import Example

_READ, _SEEN, _MERGED, _COMPARED = 32, 40, 24, 32
_BATCH, _FIRST_RATE, _LATER_RATE = 16, 4e-3, 2e-3
# A source's sectors are few, and missing one costs more than their number says.
_SOURCE_WEIGHT = 1.5


def _fresh_weights() -> dict[str, torch.Tensor]:
    state = detector.STATE
    shapes = {
        "read": (MAPS, FIGURES + MAPS, _READ),
        "shape": (len(detector.NEAR) * _READ, 0, _SEEN),
        "remember": (_SEEN + len(detector.BESIDE) * state, _SEEN + state + FIGURES, 2 * state),
        "merge": (_SEEN + state, 0, _MERGED),
        "compare": (len(detector.FAR) * _MERGED, _MERGED + FIGURES, _COMPARED),
    }
    weights = {"decide": 0.1 * torch.randn(_COMPARED, 2), "decide_bias": torch.full((2,), -3.0)}
    for name, (local, overall, outputs) in shapes.items():
        weights[name] = torch.randn(local, outputs) / local**0.5
        if overall:
            weights[f"{name}_overall"] = 0.3 * torch.randn(overall, outputs) / overall**0.5
        if name != "merge":
            weights[f"{name}_bias"] = torch.zeros(outputs)
    return {name: values.requires_grad_() for name, values in weights.items()}


def _loss(weights: dict[str, torch.Tensor], examples: list[Example], flip: bool) -> torch.Tensor:
    maps, figures, labels = (
        torch.from_numpy(np.stack(part, axis=1)).float() for part in zip(*examples, strict=True)
    )
    if flip:
        maps, labels = (values.flip(2).roll(1, 2) for values in (maps, labels))
    state, logits = torch.zeros(len(examples), SECTORS, detector.STATE), []
    for step_maps, step_figures in zip(maps, figures, strict=True):
        found, state = detector.step(weights, step_maps, step_figures, state, torch)
        logits.append(found)
    counted = labels[..., 2:] * torch.tensor([1.0, 0.4])
    return torch.nn.functional.binary_cross_entropy_with_logits(
        torch.stack(logits), labels[..., :2], counted, pos_weight=torch.tensor(_SOURCE_WEIGHT)
    )


def fit(
    examples: list[Example],
    held_out: list[Example],
    steps: int,
    seed: int,
    start: dict[str, Reals] | None = None,
) -> dict[str, Reals]:
    """From random weights, or on from `start`."""
    torch.manual_seed(seed)
    # One thread gives the same weights on any machine's number of cores, and is hardly slower.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    rng, weights, rate = np.random.default_rng(seed), _fresh_weights(), _FIRST_RATE
    if start:
        weights = {name: torch.tensor(values, requires_grad=True) for name, values in start.items()}
        rate = _LATER_RATE
    optimiser = torch.optim.AdamW(weights.values(), rate, weight_decay=0.02)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, steps, pct_start=0.08)
    order = np.concatenate(
        [rng.permutation(len(examples)) for _ in range(steps * _BATCH // len(examples) + 1)]
    )
    for step in (bar := trange(steps, desc="fitting", mininterval=30)):
        batch = [examples[index] for index in order[step * _BATCH : (step + 1) * _BATCH]]
        optimiser.zero_grad()
        _loss(weights, batch, rng.random() < 0.5).backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 0.1)
        optimiser.step()
        schedule.step()
        if (step + 1) % (steps // 3) == 0:
            with torch.no_grad():
                bar.write(f"held-out loss {_loss(weights, held_out, False):.5f}")
    return {name: values.detach().numpy() for name, values in weights.items()}
