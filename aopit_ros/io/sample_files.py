"""Reads raw samples and .npy in blocks, so that memory does not grow with the file."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ..core import limits
from ..core.errors import AopitError
from ..stream.frames import Frame
from ..stream.pcm import Encoding
from ..stream.problems import Problems

BLOCK_VALUES = 2**17


@dataclass(frozen=True)
class SampleFile:
    # In samples; 0 if unknown.
    length: int
    blocks: Callable[[], Iterator[Frame]]
    # Its channels stand one after another in the file, and `blocks` has gathered them.
    is_planar: bool = False


def raw_file(
    path: Path,
    encoding: str,
    channels: int,
    rate: float = 0.0,
    carrier_hz: float = 0.0,
    offset: int = 0,
    size: int | None = None,
) -> SampleFile:
    """Interleaved samples from byte `offset`. A partial last sample is left out."""
    decoder = Encoding(encoding)
    decoder.decode(b"", channels)
    width = decoder.bytes * channels
    length = max(path.stat().st_size - offset if size is None else size, 0) // width

    def blocks() -> Iterator[Frame]:
        step = max(BLOCK_VALUES // channels, 1)
        with path.open("rb") as file:
            file.seek(offset)
            for start in range(0, length, step):
                data = file.read(min(step, length - start) * width)
                yield Frame(
                    decoder.decode(data[: len(data) // width * width], channels),
                    rate,
                    carrier_hz,
                    first_sample=start,
                )

    return SampleFile(length, blocks)


def npy_file(path: Path, sensors: int, problems: Problems) -> SampleFile:
    """(samples, channels), or the transpose if only that fits `sensors` (0: unknown)."""
    try:
        with path.open("rb") as file:
            major, _ = np.lib.format.read_magic(file)
            shape, fortran, dtype = (
                np.lib.format.read_array_header_1_0
                if major == 1
                else np.lib.format.read_array_header_2_0
            )(file)
            offset = file.tell()
    except (ValueError, SyntaxError, TypeError, TokenError) as error:
        raise AopitError(f"{path} is not a valid .npy file: {error}") from error
    if dtype.kind not in "iufc":
        raise AopitError(
            f"{path} holds {dtype}, not numbers. Save a plain array; nothing is unpickled."
        )
    shape = (*shape, 1) if len(shape) == sensors == 1 else shape
    if len(shape) != 2 or min(shape) <= 0:
        raise AopitError(f"{path} has shape {shape}. Save it as (samples, sensors).")
    turned = bool(sensors) and shape[0] < shape[1] and shape[1] != sensors and shape[0] >= sensors
    length, channels = shape[::-1] if turned else shape
    if channels > limits.MAX_VECTOR_LENGTH:
        raise AopitError(
            f"{path} has {channels} channels; the limit is {limits.MAX_VECTOR_LENGTH}. "
            "Save it as (samples, sensors)."
        )
    planar, stride = fortran != turned, length * dtype.itemsize
    stored = (path.stat().st_size - offset) // dtype.itemsize
    if stored < length * channels:
        length = max(stored - (channels - 1) * length if planar else stored // channels, 0)
        problems.report(f"{path} is cut off after {length} samples.")

    def blocks() -> Iterator[Frame]:
        step = max(BLOCK_VALUES // channels, 1)
        with path.open("rb") as file:

            def read(place: int, count: int) -> Any:
                file.seek(offset + place)
                return np.frombuffer(file.read(count * dtype.itemsize), dtype)

            for start in range(0, length, step):
                count, skipped = min(step, length - start), start * dtype.itemsize
                if planar:
                    samples = np.stack(
                        [read(channel * stride + skipped, count) for channel in range(channels)],
                        axis=1,
                    )
                else:
                    samples = read(skipped * channels, count * channels).reshape(count, channels)
                if dtype.kind in "iu" and dtype.itemsize < 8:
                    data = samples.astype(dtype.newbyteorder("<")).tobytes()
                    samples = Encoding(f"{dtype.kind}{8 * dtype.itemsize}").decode(data, channels)
                yield Frame(
                    samples.astype(samples.dtype.newbyteorder("="), copy=False), first_sample=start
                )

    return SampleFile(length, blocks)
