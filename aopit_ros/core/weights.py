"""The files that hold a fitted model's weights."""

import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from .errors import AopitError
from .files import replacing
from .numeric import Reals

FORMAT_VERSION = 1


def fingerprint_of(*constants: object) -> int:
    """Of the numbers, and arrays of them, that define a model's features."""
    values = np.concatenate([np.ravel(np.array(each, float)) for each in constants])
    return zlib.crc32(values.astype("<f4").tobytes())


def save_weights(path: Path, weights: Mapping[str, Reals], fingerprint: int) -> None:
    entries = {"aopit_weights": FORMAT_VERSION, "fingerprint": fingerprint, **weights}
    with replacing(path) as fresh, fresh.open("wb") as file:
        np.savez(file, **entries)  # type: ignore[arg-type]


def load_weights(path: Path, fingerprint: int) -> dict[str, Reals]:
    """In single precision. Weights that were fitted to other features are refused."""
    with np.load(path, allow_pickle=False) as stored:
        entries = dict(stored)
    if entries.pop("aopit_weights", None) != FORMAT_VERSION:
        raise AopitError(f"{path} is not version {FORMAT_VERSION} of a weights file.")
    if entries.pop("fingerprint", None) != fingerprint:
        raise AopitError(
            f"{path} was fitted to other features than this code makes. Run `make train`."
        )
    return {name: values.astype(np.float32) for name, values in entries.items()}
