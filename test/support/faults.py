"""Everything that can go wrong with a live stream, for the node's tests and for the soak."""

from dataclasses import replace

import numpy as np

from aopit_ros.stream.frames import Frame

from .ros import MESSAGES, START_NS
from .scenes import RATE, SQUARE, sound, source

SIZE = 512
AZIMUTHS = (30, -110)


class Stream:
    """An endless stream of frames from a source at one of `AZIMUTHS`."""

    def __init__(self):
        self._sounds = [
            (0.05 * sound(SQUARE, [source(azimuth)], 4 * 1.024)).astype(np.float32)
            for azimuth in AZIMUTHS
        ]
        self.index, self.origin_ns, self.side = 0, START_NS, 0

    @property
    def now_ns(self):
        return self.origin_ns + self.index * 10**9 // RATE

    def take(self, seconds):
        frames = []
        for _ in range(round(seconds * RATE / SIZE)):
            samples = self._sounds[self.side][self.index % len(self._sounds[0]) :][:SIZE]
            frames.append(Frame(samples.copy(), RATE, 0.0, self.now_ns, self.index, "array"))
            self.index += SIZE
        return frames


def _changed(**changes):
    def inject(stream):
        return [
            replace(frame, **{name: change(frame) for name, change in changes.items()})
            for frame in stream.take(0.5)
        ]

    return inject


def _tampered(**fields):
    def inject(stream):
        messages = [MESSAGES.array_frame(frame) for frame in stream.take(0.3)]
        for message in messages:
            for name, value in fields.items():
                setattr(message, name, value)
        return messages

    return inject


def _filled(value):
    return _changed(samples=lambda frame: np.full_like(frame.samples, value))


def _short(stream):
    return [replace(frame, samples=frame.samples[:1]) for frame in stream.take(0.3)]


def _restart(stream):
    stream.origin_ns, stream.index = stream.now_ns + 10**9, 0
    return []


def _jump(seconds):
    def inject(stream):
        stream.origin_ns += seconds * 10**9
        return []

    return inject


def _loop(stream):
    stream.origin_ns, stream.index = stream.origin_ns - 50 * 10**9, 0
    return []


def _jitter(stream):
    rng = np.random.default_rng(0)
    return [
        replace(frame, stamp_ns=frame.stamp_ns + int(rng.integers(-4e7, 4e7)))
        for frame in stream.take(0.5)
    ]


def _reordered(stream):
    frames = stream.take(0.512)
    return [frame for pair in zip(frames[1::2], frames[::2], strict=True) for frame in pair]


# Name to what it sends, and words that the node must say of it.
FAULTS = {
    "NaN": (_filled(np.nan), "NaN or infinite"),
    "infinite": (_filled(-np.inf), "NaN or infinite"),
    "huge": (_filled(3e38), ""),
    "zeros": (_filled(0), "all zeros"),
    "clipped": (_changed(samples=lambda frame: np.clip(100 * frame.samples, -1, 1)), "clipped"),
    "empty": (_changed(samples=lambda frame: frame.samples[:0]), "empty"),
    "short": (_short, "samples were lost"),
    "wrong length": (_tampered(channels=7), "not a whole number of samples"),
    "no channels": (_tampered(channels=0), "channel count"),
    "unknown encoding": (_tampered(encoding="mp3"), "Unknown sample encoding"),
    "absurd rate": (_tampered(sample_rate=float("nan")), "sample rate is nan"),
    "mono": (_changed(samples=lambda frame: frame.samples[:, :1]), "mono"),
    "more channels": (_changed(samples=lambda frame: np.tile(frame.samples, 2)), "has 8 channels"),
    "other rate": (_changed(sample_rate=lambda _: 8000.0), "input changed"),
    "carrier": (
        _changed(samples=lambda frame: 1j * frame.samples, carrier_hz=lambda _: 1e9),
        "input changed",
    ),
    "restart": (_restart, "restarted"),
    "loop": (_loop, "restarted"),
    "lost": (lambda stream: stream.take(0.5)[::3], "samples were lost"),
    "repeated": (
        lambda stream: [frame for frame in stream.take(0.5) for _ in range(2)],
        "repeated",
    ),
    "reordered": (_reordered, "repeated, late"),
    "zero stamps": (_changed(stamp_ns=lambda _: 0), "stamps are zero"),
    "jitter": (_jitter, "jitter"),
    "jump ahead": (_jump(1000), "stamps jumped"),
    "jump back": (_jump(-2000), "stamps jumped"),
}


def as_messages(items):
    return [MESSAGES.array_frame(item) if isinstance(item, Frame) else item for item in items]


def accounted(status):
    """The frames that diagnostics has a fate for."""
    return sum(
        int(status[f"frames {fate}"] or 0)
        for fate in ("used", "shed", "out of order", "empty", "refused", "waiting")
    )
