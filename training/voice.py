"""Fits the network that knows speech and voices, with an additive-margin softmax over readers."""

from functools import partial
from pathlib import Path

import numpy as np
import torch
from torch.nn import functional

from aopit_ros.core.numeric import Reals
from aopit_ros.talkers import network

from . import shards
from .draws import Rng
from .fitting import Weights, fit
from .layers import differentiable
from .voice_examples import FRAMES, NO_READER, make_example

PATH = network.WEIGHTS_PATH
FINGERPRINT = network.FINGERPRINT
_EXAMPLES = 60_000
_STEPS = 12_000
_BATCH = 80
_LEARNING_RATE = 3e-3
_TRAITS = 256
_PRINT = 96
_MARGIN = 0.2
_SHARPNESS = 24.0
# Frames in a batch's stretches, from 0.3 to 1.8 s, since talkers must be known early.
_SHORTEST = 20
_LONGEST = 115
_SPEECH_WEIGHT = 6.0
# Each reader has one utterance, which the network could learn by heart. So up to this many
# neighbouring bands are hidden, as in SpecAugment, and this share of the traits is dropped.
_MOST_HIDDEN_BANDS = 8
_DROPOUT = 0.1
_frame_outputs = differentiable(network.frame_outputs)
_voice_print = differentiable(network.voice_print)


def train(seed: int, scale: float, work: Path, dry: Path) -> dict[str, Reals]:
    count = max(round(scale * _EXAMPLES), 2)
    examples = shards.examples(make_example, count, seed, work / "sounds", dry)
    classes = max(int(example[3]) for example in examples) + 1
    steps = max(round(scale * _STEPS), 30)
    fresh = partial(_fresh_weights, classes)
    loss = partial(_loss, examples)
    weights = fit(fresh, loss, steps, _LEARNING_RATE, seed, work / "voice.pt")
    del weights["readers"]
    return {name: values.astype(np.float16) for name, values in weights.items()}


def _fresh_weights(classes: int) -> Weights:
    width = network.WIDTH
    weights = {"speech": torch.zeros(width), "speech_bias": torch.zeros(1)}
    for index in range(len(network.DILATIONS)):
        inputs = 3 * (width if index else network.FEATURES)
        weights[f"layer{index}"] = torch.randn(inputs, width) / inputs**0.5
        weights[f"bias{index}"] = torch.zeros(width)
    for name, inputs, outputs in (("traits", width, _TRAITS), ("print", 2 * _TRAITS, _PRINT)):
        weights[name] = torch.randn(inputs, outputs) / inputs**0.5
        weights[f"{name}_bias"] = torch.zeros(outputs)
    return weights | {"readers": 0.1 * torch.randn(_PRINT, classes)}


def _loss(examples: list[list[Reals]], weights: Weights, rng: Rng) -> torch.Tensor:
    batch = [examples[index] for index in rng.integers(0, len(examples), _BATCH)]
    length = int(rng.integers(_SHORTEST, _LONGEST))
    stretches = [slice(n, n + length) for n in rng.integers(0, FRAMES - length, _BATCH)]
    features, amplitudes, speech = (
        torch.from_numpy(
            np.stack([example[part][own] for example, own in zip(batch, stretches, strict=True)])
        ).float()
        for part in range(3)
    )
    classes = torch.tensor([int(example[3]) for example in batch])
    arranged = network.arranged(weights, lambda values: values)
    log_odds, traits = _frame_outputs(arranged, _masked(features, rng), network.empty_pasts())
    is_sure = (speech != 0.5).float()
    speech_loss = functional.binary_cross_entropy_with_logits(log_odds[..., 0], speech, is_sure)

    shares = (amplitudes**0.5 * speech + 1e-6)[:, None]
    shares = shares / shares.sum(-1, keepdim=True)
    kept = torch.from_numpy(rng.random((_BATCH, _TRAITS)) > _DROPOUT) / (1 - _DROPOUT)
    mean = kept * (shares @ traits)[:, 0]
    mean_square = kept**2 * (shares @ traits**2)[:, 0]
    prints = functional.normalize(
        _voice_print(arranged.print, arranged.print_bias, mean, mean_square)
    )
    spoken = (classes != NO_READER) & (speech.mean(1) > 0.5)
    cosines = prints[spoken] @ functional.normalize(weights["readers"], dim=0)
    margins = _MARGIN * functional.one_hot(classes[spoken], cosines.shape[1])
    reader_loss = functional.cross_entropy(_SHARPNESS * (cosines - margins), classes[spoken])
    return reader_loss + _SPEECH_WEIGHT * speech_loss


def _masked(features: torch.Tensor, rng: Rng) -> torch.Tensor:
    """`features` is (batch, frames, FEATURES). Hidden bands get their mean over all frames."""
    firsts = rng.integers(0, network.BANDS - _MOST_HIDDEN_BANDS, (_BATCH, 1, 1))
    offsets = np.arange(network.FEATURES) - firsts
    hidden = (offsets >= 0) & (offsets < rng.integers(0, _MOST_HIDDEN_BANDS + 1, firsts.shape))
    return torch.where(torch.from_numpy(hidden), features.mean((0, 1)), features)
