"""Reads raw samples, .npy and SigMF in blocks, so that memory does not grow with the file."""

import json
import math
import tarfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from ..core import limits
from ..core.errors import AopitError
from ..core.text import read_text
from ..stream.frames import Frame
from ..stream.pcm import Encoding
from ..stream.problems import Problems

BLOCK_VALUES = 2**17
_BAD_METADATA = ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError


@dataclass(frozen=True)
class SampleFile:
    # In samples; 0 if unknown.
    length: int
    blocks: Callable[[], Iterator[Frame]]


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


def sigmf_inputs(path: Path) -> list[Path]:
    """Every file of a SigMF recording, with the data file that its metadata may name."""
    files = [*_sigmf_parts(path)]
    # Reading the recording says what is wrong with it.
    with suppress(*_BAD_METADATA):
        files.append(_read_pair(path)[1])
    return files


def _read_pair(path: Path) -> tuple[Any, Path]:
    meta_path, data = _sigmf_parts(path)
    meta = json.loads(read_text(meta_path, limits.MAX_TABLE_BYTES))
    return meta, meta_path.with_name(Path(meta["global"].get("core:dataset", data.name)).name)


def _sigmf_parts(path: Path) -> tuple[Path, Path]:
    """The metadata and the data file that belong together, whatever their letter case."""
    found = {
        other.suffix.lower(): other for other in path.parent.iterdir() if other.stem == path.stem
    }
    meta, data = (
        found.get(suffix, path.with_suffix(suffix)) for suffix in (".sigmf-meta", ".sigmf-data")
    )
    return meta, data


def sigmf_file(path: Path) -> SampleFile:
    """A SigMF pair, or an archive with one recording."""
    try:
        if path.suffix.lower() == ".sigmf":
            with tarfile.open(path, "r:") as archive:
                metas, datas = (
                    [m for m in archive if m.name.endswith(end)]
                    for end in (".sigmf-meta", ".sigmf-data")
                )
                if (
                    len(metas) != 1
                    or len(datas) != 1
                    or not (member := archive.extractfile(metas[0]))
                ):
                    raise AopitError(f"{path} must hold one multichannel recording.")
                return _sigmf(
                    json.loads(member.read(limits.MAX_TABLE_BYTES)),
                    path,
                    datas[0].offset_data,
                    datas[0].size,
                )
        meta, data = _read_pair(path)
        return _sigmf(meta, data, 0, data.stat().st_size)
    except AopitError:
        raise
    except (*_BAD_METADATA, tarfile.TarError) as error:
        raise AopitError(f"{path} is not valid SigMF: {type(error).__name__} {error}.") from error


def _sigmf(meta: Any, data: Path, offset: int, size: int) -> SampleFile:
    top = meta["global"]
    encoding, channels, rate = (
        top["core:datatype"],
        int(top.get("core:num_channels", 1)),
        float(top.get("core:sample_rate", 0)),
    )
    width, end = (
        Encoding(encoding).bytes * max(channels, 1),
        offset + size - int(top.get("core:trailing_bytes", 0)),
    )
    captures, carrier = meta.get("captures") or [{}], 0.0
    parts: list[tuple[int, SampleFile]] = []
    starts = [
        0,
        *(
            int(capture["core:sample_start"]) - int(top.get("core:offset", 0))
            for capture in captures[1:]
        ),
    ]
    for capture, start, following in zip(captures, starts, [*starts[1:], math.inf], strict=True):
        offset += int(capture.get("core:header_bytes", 0))
        carrier = (
            float(capture.get("core:frequency", carrier)) if Encoding(encoding).is_complex else 0.0
        )
        part = raw_file(
            data,
            encoding,
            channels,
            rate,
            carrier,
            offset,
            int(min((following - start) * width, end - offset)),
        )
        index = int(capture.get("core:global_index", capture.get("core:sample_start", 0)))
        if parts:
            # A file's samples are in order, whatever their numbers say.
            index = max(index, parts[-1][0] + parts[-1][1].length)
        else:
            # The samples before the first capture are read with it.
            index -= max(
                int(capture.get("core:sample_start", 0)) - int(top.get("core:offset", 0)), 0
            )
        parts.append((index, part))
        offset += part.length * width

    def blocks() -> Iterator[Frame]:
        for first, part in parts:
            for frame in part.blocks():
                yield replace(frame, first_sample=first + (frame.first_sample or 0))

    return SampleFile(sum(part.length for _, part in parts), blocks)
