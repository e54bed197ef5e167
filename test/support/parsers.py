"""Each parser that this package has of its own, with a good input to damage."""

import io
import shutil
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np
import soundfile

from aopit_ros import AopitError
from aopit_ros.config import build_config
from aopit_ros.evaluation.truth import Truth
from aopit_ros.io.inputs import open_input
from aopit_ros.io.pose_table import PoseTable
from aopit_ros.io.streams import stream_frames
from aopit_ros.stream.problems import Problems

from . import kraken
from .bags import write_driver_bag
from .scenes import SQUARE

_CONFIG = build_config(SQUARE | {"input.sample_rate": 16000})
_RAW = build_config(SQUARE | {"input.sample_rate": 16000, "input.encoding": "S24_3LE"})
_SAMPLES = np.random.default_rng(0).uniform(-0.5, 0.5, (1200, 4))
_WORDS = [
    b"\xff" * 4,
    b"\0" * 4,
    b"\xff\xff\xff\x7f",
    b"1e999",
    b"nan",
    b'"',
    b"\n",
    b",",
    b";",
    b"-",
]


def _wav(_):
    soundfile.write(file := io.BytesIO(), _SAMPLES[:50], 16000, format="WAVEX")
    return file.getvalue()


def _sqlite(folder):
    case = "audio_utils", "AudioFrame", "signed_16"
    bag = write_driver_bag(folder / "good", case, _SAMPLES, container="sqlite3")
    data = next(bag.glob("*.db3")).read_bytes()
    shutil.rmtree(bag)
    return data


def _frames(path, config=_CONFIG):
    with open_input(path, Problems(len)) as source:
        return sum(1 for _ in source.events(config))


def _streamed(path, config=_CONFIG):
    with path.open("rb") as stream:
        return sum(1 for _ in stream_frames(stream, "the pipe", config, Problems(len)))


def _truth(path):
    with open_input(path, Problems(len)) as source:
        return len(Truth(source, _CONFIG, [path], (), "").bearings(0.5, 0, None) or ())


def _kraken(_):
    return b"".join(
        kraken.frame(kraken.carrier(0, 16), n, kind) for n, kind in enumerate((0, 3, 0))
    )


# Name to a file name, what makes good bytes for it, and what reads it and counts what it got.
PARSERS = {
    "kraken": ("in.iqf", _kraken, _frames),
    "kraken stream": ("in", _kraken, _streamed),
    "wav": ("in.wav", _wav, _frames),
    "wav stream": ("in", _wav, _streamed),
    "raw": ("in.raw", lambda _: _SAMPLES.tobytes(), lambda path: _frames(path, _RAW)),
    "raw stream": ("in", lambda _: _SAMPLES.tobytes(), lambda path: _streamed(path, _RAW)),
    "truth": ("in.csv", lambda _: "time,id,azimuth\n0 s,1,10°\n1 s,1,20°\n".encode(), _truth),
    "poses": (
        "in.csv",
        lambda _: b"t;lat;lon;heading\n0;48,1;11,5;90\n1;48,2;11,6;95\n",
        lambda path: len(PoseTable(path).times),
    ),
    "mcap": (
        "in.mcap",
        lambda _: (Path(__file__).parents[1] / "stored/talker.mcap").read_bytes(),
        _frames,
    ),
    "sqlite": ("in.db3", _sqlite, _frames),
}


@cache
def good(name, folder):
    return PARSERS[name][1](folder)


def damaged(data, rng):
    """Cut short, or with bytes changed, dropped, repeated or put in: mostly near either end."""
    data = bytearray(data)
    for _ in range(rng.integers(1, 6)):
        place = int(len(data) * rng.random() ** rng.choice([1, 4, 0.1]))
        size, word = int(rng.integers(1, 9)), _WORDS[rng.integers(len(_WORDS))]
        start, end, new = [
            (place, len(data), b""),
            (place, place + size, rng.bytes(size)),
            (place, place + len(word), word),
            (place, place + len(word), word),
            (place, place + size, b""),
            (place, place, word),
            (place, place, data[place : place + 20 * size]),
        ][rng.integers(7)]
        data[start:end] = new
    return bytes(data)


def read(name, folder, data):
    """What was counted, or None after a refusal. Any other error is a bug."""
    (path := folder / PARSERS[name][0]).write_bytes(data)
    with suppress(AopitError):
        return PARSERS[name][2](path)
