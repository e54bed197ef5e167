"""Sample encodings: bytes to numbers of full scale 1, and back."""

import re
from typing import Any

import numpy as np

from ..core import limits
from ..core.errors import AopitError
from ..core.numeric import Integers, Numbers, Reals
from .problems import Problems

_OTHER_NAMES = {
    **dict.fromkeys(("float", "flt", "f4"), "f32"),
    **dict.fromkeys(("double", "dbl", "f8"), "f64"),
    **dict.fromkeys(("cd", "dat", "sw", "s2", "sln"), "s16"),
    **dict.fromkeys(("mu_law", "ul", "ulaw"), "mulaw"),
    **dict.fromkeys(("a_law", "al"), "alaw"),
    "cdr": "s16be",
    "sb": "s8",
    "s1": "s8",
    "s3": "s24",
    "sl": "s32",
    "s4": "s32",
    "ub": "u8",
    "u1": "u8",
    "uw": "u16",
    "u2": "u16",
    "u3": "u24",
    "u4": "u32",
    "complex64": "cf32",
    "complex128": "cf64",
}
_WORDS = {
    "unsigned_": "u",
    "signed_": "s",
    "padded_24": "24_32",
    "uint": "u",
    "int": "s",
    "float_": "f32_",
    "float": "f",
}
_PATTERN = re.compile(
    r"(?P<complex>c)?r?(?:(?P<kind>[siu])(?P<bits>8|16|18|20|24|32)(?P<box>_32|_3)?|f(?P<float>32|64))"
    r"(?:(?P<alsa>_)?(?P<order>le|be))?"
)
_CHOICES = "s8, s16, s24, s24_32, s32, their unsigned u forms, f32 or f64, with c before it for IQ"


def _companded(law: str) -> Reals:
    """The value of each byte, by ITU-T G.711."""
    codes = np.arange(256) ^ (0xFF if law == "mulaw" else 0x55)
    step, segment, high = codes & 15, codes >> 4 & 7, codes >= 128
    if law == "mulaw":
        return (np.where(high, -1, 1) * (((8 * step + 132) << segment) - 132) / 2**15).astype("f4")
    size = np.where(segment, (16 * step + 264) << np.maximum(segment - 1, 0), 16 * step + 8)
    return (np.where(high, 1, -1) * size / 2**15).astype("f4")


class Encoding:
    """Parses this package's names, and ALSA's, SoX's, FFmpeg's, GStreamer's and SigMF's.

    ALSA's S24_LE has 4 bytes, where the others' S24LE has 3: the underscore tells them apart.
    """

    def __init__(self, name: str) -> None:
        text = (
            name.strip()
            .lower()
            .replace("-", "_")
            .removeprefix("pcm_")
            .removeprefix("snd_pcm_format_")
        )
        text = _OTHER_NAMES.get(text, text)
        self._table = _companded(text) if text in ("mulaw", "alaw") else None
        for word, short in _WORDS.items():
            text = text.replace(word, short)
        match = _PATTERN.fullmatch(text if self._table is None else "u8")
        self._bits = int(match["bits"] or match["float"]) if match else 0
        if not match or (match["box"] and self._bits % 16 in (0, 8) and self._bits != 24):
            raise AopitError(f"Unknown sample encoding {name[:40]!r}. Use {_CHOICES}.")
        self.is_complex = bool(match["complex"])
        self._kind = (match["kind"] or "f").replace("s", "i")
        padded = match["box"] == "_32" or (
            match["alsa"] and not match["box"] and 16 < self._bits < 32
        )
        self._width = 4 if padded else -(-self._bits // 8)
        self._order = ">" if match["order"] == "be" else "<"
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
        if self._table is not None:
            values = self._table[raw]
        elif self._kind == "f":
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
        if spare := 8 * self._width - self._bits:
            words = words << spare
        values = words.astype(np.float32)
        values *= np.float32(2.0 ** (1 - 8 * words.itemsize))
        return values - np.float32(1) if self._kind == "u" else values


_LEAST_LEAPS = 8


class LowBytes:
    """Mends 32-bit samples that hold 24 bits in their low bytes, without sign extension.

    Read as they are, such samples leap between about 0 and 1/128 at each change of sign.
    """

    def __init__(self, problems: Problems) -> None:
        self._problems, self._found = problems, False

    def mend(self, samples: Numbers) -> Numbers:
        if samples.dtype != np.float32 or not samples.size:
            return samples
        # One sample clears most frames, which saves two passes.
        if (
            not 0 <= samples.item(0).real < 2**-7
            or not 0 <= samples.real.min() <= samples.real.max() < 2**-7
        ):
            return samples
        mended = samples.real * 256 - 2 * (samples.real >= 2**-8).astype("f4")
        # No sound leaps across nearly all of that very range, again and again, and never beyond it.
        leaps = [np.sum(np.abs(np.diff(x, axis=0)) > 1.75) for x in (256 * samples.real, mended)]
        if not self._found and leaps[0] >= _LEAST_LEAPS and not leaps[1]:
            self._found = True
            self._problems.report(
                "The 32-bit samples hold 24 bits in their low bytes, and are read so."
            )
        return mended if self._found else samples


def encode(samples: Numbers) -> tuple[str, bytes]:
    """The name of an encoding that holds these samples exactly, and their bytes in it."""
    if samples.dtype == np.int16:
        return "s16", samples.astype("<i2").tobytes()
    complex_ = samples.dtype.kind == "c"
    bits = 64 if samples.dtype in (np.float64, np.complex128) else 32
    return f"{'c' * complex_}f{bits}", samples.astype(
        f"<c{bits // 4}" if complex_ else f"<f{bits // 8}"
    ).tobytes()
