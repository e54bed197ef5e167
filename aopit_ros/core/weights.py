"""The files that hold a fitted model's weights."""

import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from .errors import AopitError
from .files import replacing
from .numeric import Reals

FORMAT_VERSION = 2


def fingerprint_of(*constants: object, before: int = 0) -> int:
    """Of the numbers, and arrays of them, that define a model's features.

    `before` is the fingerprint of any that come before these.
    """
    values = np.concatenate([np.ravel(np.array(each, float)) for each in constants])
    return zlib.crc32(values.astype("<f4").tobytes(), before)


def save_weights(path: Path, weights: Mapping[str, Reals], fingerprint: int) -> None:
    entries = {"aopit_weights": FORMAT_VERSION, "fingerprint": fingerprint, **weights}
    with replacing(path) as fresh, fresh.open("wb") as file:
        np.savez(file, **entries)  # type: ignore[arg-type]


def load_weights(path: Path, fingerprint: int, unstated: Sequence[float] = ()) -> dict[str, Reals]:
    """In single precision. Weights that were fitted to other features are refused.

    `unstated` has the constants that version 1 of the file took for granted.
    """
    with np.load(path, allow_pickle=False) as stored:
        entries = dict(stored)
    version, stated = (int(entries.pop(name, 0)) for name in ("aopit_weights", "fingerprint"))
    if not 1 <= version <= FORMAT_VERSION:
        raise AopitError(f"{path} is not a weights file of version {FORMAT_VERSION} or earlier.")
    if fingerprint_of(unstated if version == 1 else (), before=stated) != fingerprint:
        raise AopitError(
            f"{path} was fitted to other features than this code makes. Run `make train`."
        )
    return {name: values.astype(np.float32) for name, values in entries.items()}
