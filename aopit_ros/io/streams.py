"""Input that cannot be read twice: standard input and pipes, as WAV, raw samples or KrakenSDR's."""

import io
from collections.abc import Iterator

from ..arrays.configured import geometry_of
from ..config import Config
from ..core.errors import AopitError
from ..stream.frames import Frame, FrameDecoder
from ..stream.pcm import Encoding
from ..stream.problems import Problems
from . import kraken, wav
from .interleaving import ChannelCountCheck

_MOST_BYTES = 2**20
# A writer that cannot go back to the header puts 0 there, or about 2 GiB or more.
_OPEN_LENGTH = 0x7F000000
_NOT_STREAMED = b"fLaC", b"OggS", b"\x93NUM", b"\x89MCA"


def raw_channels(config: Config) -> int:
    if channels := FrameDecoder(config).channel_count:
        return channels
    raise AopitError(
        "Raw samples need their channel count: give --channels, or set input.channel_count."
    )


def stream_frames(
    stream: io.BufferedReader, name: str, config: Config, problems: Problems
) -> Iterator[Frame]:
    """Each frame is what has come by then."""
    start, rate, left = stream.read(12), 0, float("inf")
    if start[:4] == kraken.SYNC:
        yield from kraken.read_frames(stream, name, kraken.Sieve(problems), problems, start)
        return
    if wav.is_wav(start):
        if not (layout := wav.read_layout(stream)) or not layout.encoding:
            raise AopitError(
                f"The WAV on {name} has a broken header, or compressed samples. Send PCM."
            )
        (encoding, channels, rate, length), start, check = layout, b"", None
        left = length if 0 < length < _OPEN_LENGTH else left
    elif not start:
        return
    elif config.input.encoding and not start.startswith(_NOT_STREAMED):
        encoding, channels = config.input.encoding, raw_channels(config)
        geometry = geometry_of(config.array)
        check = ChannelCountCheck(channels, geometry.count if geometry else 0, problems)
    else:
        raise AopitError(
            f"What comes on {name} is no WAV. For raw samples, give --encoding, --channels and "
            "--rate; give any other format as a file."
        )
    decoder, index = Encoding(encoding), 0
    decoder.decode(b"", channels)
    width = decoder.bytes * channels
    while left > 0 and (data := stream.read1(int(min(_MOST_BYTES, left)))):
        left, data = left - len(data), start + data
        whole = len(data) // width * width
        samples, start = decoder.decode(data[:whole], channels), data[whole:]
        if check:
            check.take(samples)
        if whole:
            yield Frame(samples, rate, first_sample=index)
            index += len(samples)
