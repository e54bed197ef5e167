"""Gradient descent with PyTorch, which can be stopped at any time and goes on where it was."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from tqdm import trange

from aopit_ros.core.files import replacing
from aopit_ros.core.numeric import Reals

from .draws import Rng

Weights = dict[str, torch.Tensor]
_WARM_UP_STEPS = 50
_CHECKPOINT_STEPS = 250


def fit(
    make_weights: Callable[[], Weights],
    loss_of: Callable[[Weights, Rng], torch.Tensor],
    steps: int,
    learning_rate: float,
    seed: int,
    checkpoint: Path,
) -> dict[str, Reals]:
    """Muon for the matrices and AdamW for the rest.

    `loss_of` draws its batch from a generator of that step's own.
    """
    torch.manual_seed(seed)
    # One thread gives the same weights on any machine's number of cores.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    weights = {name: values.requires_grad_() for name, values in make_weights().items()}
    matrices = [values for values in weights.values() if values.ndim == 2 and min(values.shape) > 4]
    rest = [values for values in weights.values() if all(values is not other for other in matrices)]
    optimisers = [
        torch.optim.Muon(matrices, weight_decay=0.02, adjust_lr_fn="match_rms_adamw"),
        torch.optim.AdamW(rest, weight_decay=0.02),
    ]
    done = 0
    if checkpoint.exists():
        done, stored, states = torch.load(checkpoint)
        for name, values in stored.items():
            weights[name].data = values.data
        for optimiser, state in zip(optimisers, states, strict=True):
            optimiser.load_state_dict(state)
    losses = []
    for step in (bar := trange(done, steps, desc=checkpoint.stem, mininterval=30)):
        loss = loss_of(weights, np.random.default_rng([seed, step]))
        loss.backward()
        torch.nn.utils.clip_grad_norm_(weights.values(), 0.1)
        # A short rise, and then a straight line to zero.
        rate = learning_rate * min((step + 1) / _WARM_UP_STEPS, 1 - step / steps)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate
            optimiser.step()
            optimiser.zero_grad()
        losses.append(loss.item())
        if (step + 1) % _CHECKPOINT_STEPS == 0 or step + 1 == steps:
            bar.set_postfix(loss=np.mean(losses[-_CHECKPOINT_STEPS:]), refresh=False)
            with replacing(checkpoint) as fresh:
                torch.save((step + 1, weights, [each.state_dict() for each in optimisers]), fresh)
    return {name: values.detach().numpy() for name, values in weights.items()}
