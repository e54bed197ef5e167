"""Makes examples on every core, and keeps them on disk, so that a stopped run loses few."""

from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from tqdm import tqdm

from aopit_ros.core.files import replacing
from aopit_ros.core.numeric import Reals

from . import recordings

# From a seed and an example's number, its arrays.
Maker = Callable[[tuple[int, int]], Sequence[Reals]]
_SHARD = 100


def examples(make: Maker, count: int, seed: int, folder: Path, dry: Path) -> list[list[Reals]]:
    """`dry` is where `recordings.prepare` has put the dry sounds."""
    shards = [range(start, min(start + _SHARD, count)) for start in range(0, count, _SHARD)]
    with get_context("spawn").Pool(initializer=recordings.load, initargs=(dry,)) as pool:
        made = pool.imap(partial(_shard, make, seed, folder), shards)
        paths = list(tqdm(made, folder.name, len(shards), mininterval=30))
    found = []
    for path in paths:
        with np.load(path) as stored:
            found += [list(example) for example in zip(*stored.values(), strict=True)]
    return found


def _shard(make: Maker, seed: int, folder: Path, numbers: range) -> Path:
    path = folder / f"{numbers.start}-{numbers.stop}.npz"
    if not path.exists():
        made = [make((seed, number)) for number in numbers]
        with replacing(path) as fresh:
            np.savez(fresh, *(np.stack(part) for part in zip(*made, strict=True)))
    return path
