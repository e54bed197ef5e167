"""PyTorch's functions in place of `aopit_ros.core.layers`. Values are (batch, rows, width)."""

from collections.abc import Callable
from types import FunctionType
from typing import Any

import torch
from torch.nn import functional


def _around(x: torch.Tensor, offsets: Any) -> torch.Tensor:
    rows = (torch.arange(x.shape[-2])[:, None] + torch.from_numpy(offsets)) % x.shape[-2]
    return x.index_select(-2, rows.ravel()).reshape(*x.shape[:-1], -1)


def _delayed(x: torch.Tensor, past: Any) -> torch.Tensor:
    """Every example starts from silence."""
    padded = functional.pad(x, (0, 0, len(past), 0))
    return torch.cat(
        [padded[..., n * len(past) // 2 :, :][..., : x.shape[-2], :] for n in range(3)], -1
    )


def _gated(state: torch.Tensor, change: torch.Tensor) -> torch.Tensor:
    gate, candidate = change.tanh().chunk(2, -1)
    return torch.lerp(state, candidate, 0.5 + 0.5 * gate)


_LAYERS = {
    "added": torch.add,
    "around": _around,
    "delayed": _delayed,
    "dense": lambda x, matrix, bias: x @ matrix + bias,
    "deviation": lambda mean, mean_square: ((mean_square - mean**2).relu() + 1e-3).sqrt(),
    "gated": _gated,
    "joined": lambda *parts: torch.cat(parts, -1),
    "normalised": lambda x: x * (x.square().mean(-1, keepdim=True) + 1e-3).rsqrt(),
    "rectified": torch.relu,
    "strongest": lambda x: x.amax(-2, keepdim=True),
}


def differentiable(network: Any) -> Callable[..., Any]:
    """The very code of one of the package's compiled networks, on tensors."""
    return FunctionType(network.py_func.__code__, network.py_func.__globals__ | _LAYERS)
