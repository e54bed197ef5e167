"""Reads HARK's zip of transfer functions, in memory."""

import lzma
import struct
import zipfile
import zlib
from pathlib import Path
from xml.etree import ElementTree

import numpy as np

from ..core import limits
from ..core.errors import AopitError
from ..core.numeric import Complexes
from .measurement import Measurement

MAGIC = b"PK"
# A matrix starts with a version and a type, as text, and then its rank, rows and columns.
_MATRIX_HEADER = struct.Struct("<32s32s3i")
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    lzma.LZMAError,
    struct.error,
    ElementTree.ParseError,
    EOFError,
    OSError,
    RuntimeError,
    LookupError,
    ValueError,
)


def read_hark(path: Path) -> Measurement:
    try:
        with zipfile.ZipFile(path) as archive:
            # An entry never gives more than the size that it states.
            if sum(entry.file_size for entry in archive.infolist()) > limits.MAX_RESPONSE_BYTES:
                limit = limits.MAX_RESPONSE_BYTES // 2**20
                raise AopitError(f"{path} unpacks to more than the limit of {limit} MiB.")
            return _measurement(archive, str(path))
    except AopitError:
        raise
    except _DAMAGE as error:
        raise AopitError(
            f"{path} is damaged, or is not HARK's transfer function: {error}."
        ) from error


def _measurement(archive: zipfile.ZipFile, name: str) -> Measurement:
    # Some of Windows' packers write backslashes.
    entries = {entry.filename.replace("\\", "/"): entry for entry in archive.infolist()}
    listings = [entry for entry in entries if entry.split("/")[-1] == "source.xml"]
    if not listings:
        raise ValueError("it has no source.xml")
    if len(listings) > 1:
        raise AopitError(
            f"{name} holds several transfer functions: {listings[0]} and {listings[1]}. "
            "Pack only the array's own."
        )

    def read(entry: str) -> bytes:
        if entry not in entries:
            raise ValueError(f"it has no {entry}")
        return archive.read(entries[entry])

    text = read(listings[0])
    if b"<!ENTITY" in text:
        raise ValueError("its source.xml declares entities")
    root = ElementTree.fromstring(text)
    folder = listings[0].removesuffix("source.xml")
    size, rate = (
        float(root.findtext(f"config/{key}") or "nan") for key in ("nfft", "samplingRate")
    )
    places = root.findall("positions/position")
    if not (places and size > 0 and rate > 0):
        raise ValueError("its source.xml lacks positions, nfft or samplingRate")
    if len({place.attrib["id"] for place in places}) < len(places):
        raise ValueError("its source.xml lists an id twice")
    offsets = np.array([[float(place.attrib[axis]) for axis in "xyz"] for place in places])
    files = (f"{folder}localization/tf{int(place.attrib['id']):05}.mat" for place in places)
    values = np.stack([_matrix(read(file)) for file in files])
    directions = offsets / np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True), 1e-9)
    # microphones.xml can hold placeholders, and is not read.
    return Measurement(name, directions, np.arange(values.shape[2]) * rate / size, values)


def _matrix(data: bytes) -> Complexes:
    """(microphones, bins)."""
    _, kind, rank, rows, columns = _MATRIX_HEADER.unpack_from(data)
    if not kind.startswith(b"complex") or rank != 2:
        raise ValueError("a transfer function is no complex matrix")
    if len(data) != _MATRIX_HEADER.size + 8 * rows * columns:
        raise ValueError("a transfer function is not as long as it states")
    return np.frombuffer(data, "<c8", offset=_MATRIX_HEADER.size).reshape(rows, columns)
