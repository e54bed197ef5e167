"""Sample encodings: bytes to numbers of full scale 1, and back."""

import re
from typing import Any

import numpy as np

from ..core import limits
from ..core.errors import AopitError
from ..core.numeric import Integers, Numbers, Reals

_OTHER_NAMES = {
    "float": "f32",
    "double": "f64",
    "float32": "f32",
    "float64": "f64",
    "complex64": "cf32",
    "complex128": "cf64",
}
_WORDS = {"unsigned_": "u", "signed_": "s", "padded_24": "24_32", "uint": "u", "int": "s"}
_PATTERN = re.compile(r"([cr]?)(?:([siu])(8|16|24|24_32|32)|(f)(32|64))_?(le|be)?")
_CHOICES = "s8, s16, s24, s24_32, s32, their unsigned u forms, f32 or f64, with c before it for IQ"


class Encoding:
    """Parses this package's names, and GStreamer's, SigMF's and audio_utils'."""

    def __init__(self, name: str) -> None:
        text = name.strip().lower()
        text = _OTHER_NAMES.get(text, text)
        for word, short in _WORDS.items():
            text = text.replace(word, short)
        match = _PATTERN.fullmatch(text)
        if not match:
            raise AopitError(f"Unknown sample encoding {name[:40]!r}. Use {_CHOICES}.")
        size = match[3] or match[5]
        self.is_complex = match[1] == "c"
        self._kind = (match[2] or "f").replace("s", "i")
        self._bits, self._width = int(size.partition("_")[0]), int(size.rpartition("_")[2]) // 8
        self._order = ">" if match[6] == "be" else "<"
        self.bytes = self._width * (1 + self.is_complex)

    def decode(self, data: Any, channels: int) -> Numbers:
        """Interleaved bytes to (samples, channels): single precision, unless given in double."""
        raw = np.frombuffer(data, np.uint8)
        if not 0 < channels <= limits.MAX_VECTOR_LENGTH:
            raise AopitError(
                f"The channel count must be 1 to {limits.MAX_VECTOR_LENGTH}, not {channels}."
            )
        if len(raw) % (channels * self.bytes):
            raise AopitError(
                f"{len(raw)} bytes are not a whole number of samples of {channels} channels at "
                f"{self.bytes} bytes each. Check the channel count and the encoding."
            )
        if self._kind == "f":
            values = raw.view(f"{self._order}f{self._width}").astype(f"f{self._width}", copy=False)
        else:
            values = self._integers(raw)
        if self.is_complex:
            values = values.view(f"c{2 * values.itemsize}")
        return values.reshape(-1, channels)

    def _integers(self, raw: Integers) -> Reals:
        if self._width == 3:
            triples = raw.reshape(-1, 3)[:, :: 1 if self._order == "<" else -1]
            words = np.pad(triples, ((0, 0), (1, 0))).ravel().view(f"<{self._kind}4")
        else:
            words = raw.view(f"{self._order}{self._kind}{self._width}")
            if self._bits == 24:
                words = words << 8
        values = words.astype(np.float32)
        values *= np.float32(2.0 ** (1 - 8 * words.itemsize))
        return values - np.float32(1) if self._kind == "u" else values


def encode(samples: Numbers) -> tuple[str, bytes]:
    """The name of an encoding that holds these samples exactly, and their bytes in it."""
    if samples.dtype == np.int16:
        return "s16", samples.astype("<i2").tobytes()
    complex_ = samples.dtype.kind == "c"
    bits = 64 if samples.dtype in (np.float64, np.complex128) else 32
    return f"{'c' * complex_}f{bits}", samples.astype(
        f"<c{bits // 4}" if complex_ else f"<f{bits // 8}"
    ).tobytes()
