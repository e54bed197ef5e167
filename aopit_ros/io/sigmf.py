"""Reads SigMF: a recording's pair of files, a collection of recordings, or an archive of either."""

import json
import math
import re
import tarfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timezone
from fractions import Fraction
from pathlib import Path, PurePosixPath
from typing import Any

from ..core import limits
from ..core.errors import AopitError
from ..core.text import read_text
from ..stream.frames import Frame
from ..stream.pcm import Encoding
from ..stream.problems import Problems
from .joined import side_by_side
from .sample_files import SampleFile, raw_file

_META, _DATA, _COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
_BAD_METADATA = ValueError, LookupError, TypeError, AttributeError, RecursionError, OverflowError
_DATETIME = re.compile(
    r"(\d{4}-\d\d-\d\d)[T ](\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d:?\d\d)?", re.I
)
# A computer's stamps stray from the samples' count by about this much.
_JITTER_S = 0.02


def sigmf_inputs(path: Path) -> list[Path]:
    """Every file of a SigMF recording or collection."""
    files = []
    # Reading it says what is wrong with it.
    with suppress(*_BAD_METADATA, OSError):
        for recording in _recordings(path):
            files += [*_pair(recording)]
            files.append(_read_pair(recording)[1])
    return files


def sigmf_file(path: Path, problems: Problems) -> SampleFile:
    """The channels of several recordings stand side by side, in their collection's order."""
    try:
        if path.suffix.lower() == ".sigmf":
            files = _archived(path, problems)
        else:
            pairs = {recording: _read_pair(recording) for recording in _recordings(path)}
            files = {
                recording: _recording(meta, data, 0, data.stat().st_size, problems)
                for recording, (meta, data) in pairs.items()
            }
    except AopitError:
        raise
    except (*_BAD_METADATA, tarfile.TarError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise AopitError(f"{path} is not valid SigMF: {cause}.") from error
    first, *others = files.values()
    return side_by_side(list(files), [first, *others]) if others else first


def _parsed(text: str | bytes) -> Any:
    """Writers put null for what they do not know."""
    return json.loads(text, object_hook=lambda own: {k: v for k, v in own.items() if v is not None})


def _recordings(path: Path) -> list[Path]:
    if path.suffix.lower() != _COLLECTION:
        return [path]
    collection = _parsed(read_text(path, limits.MAX_TABLE_BYTES))
    return [path.parent / name for name in _streams(collection, path)]


def _streams(collection: Any, path: Path) -> list[str]:
    """The names of its recordings' metadata files. Older versions give [name, hash]."""
    streams = collection["collection"].get("core:streams", [])
    names = [each["name"] if isinstance(each, dict) else each[0] for each in streams]
    if not 0 < len(set(names)) == len(names) <= limits.MAX_CHANNELS:
        raise AopitError(
            f"{path} must list 1 to {limits.MAX_CHANNELS} different recordings in core:streams."
        )
    return [name.removesuffix(_META) + _META for name in names]


def _archived(path: Path, problems: Problems) -> dict[Path, SampleFile]:
    with tarfile.open(path, "r:") as archive:
        members = {PurePosixPath(each.name).name: each for each in archive if each.isfile()}

        def read(name: str) -> Any:
            file = archive.extractfile(members[name])
            assert file
            return _parsed(file.read(limits.MAX_TABLE_BYTES))

        names = [name for name in members if name.endswith(_META)]
        if collections := [name for name in members if name.endswith(_COLLECTION)]:
            names = [PurePosixPath(name).name for name in _streams(read(collections[0]), path)]
        elif len(names) != 1:
            raise AopitError(f"{path} must hold one multichannel recording, or a collection.")
        data = {name: members[name.removesuffix(_META) + _DATA] for name in names}
        return {
            Path(name): _recording(read(name), path, member.offset_data, member.size, problems)
            for name, member in data.items()
        }


def _read_pair(path: Path) -> tuple[Any, Path]:
    meta_path, data = _pair(path)
    meta = _parsed(read_text(meta_path, limits.MAX_TABLE_BYTES))
    return meta, meta_path.with_name(Path(meta["global"].get("core:dataset", data.name)).name)


def _pair(path: Path) -> tuple[Path, Path]:
    """The metadata and the data file that belong together, whatever their letter case."""
    found = {each.suffix.lower(): each for each in path.parent.iterdir() if each.stem == path.stem}
    return found.get(_META, path.with_suffix(_META)), found.get(_DATA, path.with_suffix(_DATA))


def _recording(meta: Any, data: Path, offset: int, size: int, problems: Problems) -> SampleFile:
    """Its samples take `size` bytes of the file `data`, from `offset`."""
    top = meta["global"]
    encoding = Encoding(top["core:datatype"])
    channels = int(top.get("core:num_channels", 1))
    rate = float(top.get("core:sample_rate", 0))
    width = encoding.bytes * max(channels, 1)
    end = offset + size - int(top.get("core:trailing_bytes", 0))
    captures = meta.get("captures") or [{}]
    first_index = int(top.get("core:offset", 0))
    starts = [max(int(each.get("core:sample_start", 0)) - first_index, 0) for each in captures]
    # The samples before the first capture are read with it.
    edges = [0, *starts[1:], math.inf]
    carrier_hz, parts = 0.0, []
    for index, capture in enumerate(captures):
        offset += int(capture.get("core:header_bytes", 0))
        if encoding.is_complex:
            carrier_hz = float(capture.get("core:frequency", carrier_hz))
        own = int(min((edges[index + 1] - edges[index]) * width, end - offset))
        parts.append(raw_file(data, top["core:datatype"], channels, rate, carrier_hz, offset, own))
        offset += parts[-1].length * width
    gaps = _gaps(captures, starts, rate)

    def blocks() -> Iterator[Frame]:
        position, skipped, before = 0, 0, None
        for gap, part in zip(gaps, parts, strict=True):
            skipped += gap
            for frame in part.blocks():
                if skipped:
                    problems.report(
                        f"{skipped} samples were lost between the recording's captures. Tracks "
                        "coast through the gap."
                    )
                retuned = before is not None and frame.carrier_hz != before
                yield replace(frame, first_sample=position, skipped=skipped, retuned=retuned)
                position += len(frame.samples)
                skipped, before = 0, frame.carrier_hz

    return SampleFile(sum(part.length for part in parts), blocks)


def _gaps(captures: list[Any], starts: list[int], rate: float) -> list[int]:
    """The samples missing before each capture: by core:global_index, or else by core:datetime."""
    gaps: list[int] = []
    # Of the newest capture so far: its index in the stream less its place in the file.
    lead = int(captures[0].get("core:global_index", starts[0])) - starts[0]
    # The time of the stream's first sample, and how coarse the stamp was that gave it.
    origin: tuple[Fraction, float] | None = None
    for capture, start in zip(captures, starts, strict=True):
        moment = _moment(capture["core:datetime"]) if rate and "core:datetime" in capture else None
        gap = 0
        if "core:global_index" in capture:
            gap = int(capture["core:global_index"]) - start - lead
        elif moment and origin:
            late_s = float(moment[0] - origin[0]) - (start + lead) / rate
            gap = round(late_s * rate) if late_s >= max(moment[1], origin[1], _JITTER_S) else 0
        # A file's samples are in order, whatever their numbers say.
        gaps.append(max(gap, 0))
        lead += gaps[-1]
        if moment and not origin:
            origin = moment[0] - Fraction(start + lead) / Fraction(rate), moment[1]
    return gaps


def _moment(text: str) -> tuple[Fraction, float] | None:
    """Unix time in seconds, exactly, and its resolution. Python 3.10 reads only some ISO 8601."""
    if not (match := _DATETIME.fullmatch(text.strip())):
        raise ValueError(f"core:datetime '{text[:40]}' is no ISO 8601 time")
    day, clock, digits, zone = match.groups("")
    offset = f"{zone[:3]}:{zone[-2:]}" if len(zone) > 1 else ""
    whole = datetime.fromisoformat(f"{day}T{clock}{offset}")
    seconds = round(whole.replace(tzinfo=whole.tzinfo or timezone.utc).timestamp())
    return seconds + Fraction(f"0.{digits or 0}"), 10.0 ** -len(digits)
