"""Puts frames in their place in time, through losses, repeats, restarts and bad stamps."""

import zlib
from collections import Counter, deque
from typing import NamedTuple

from .frames import Frame
from .problems import Problems

# A longer gap is a new start. A stranger stream takes over once it alone has spoken for this long.
_LONGEST_GAP_S, _TAKEOVER_S = 1.0, 0.25
# Stamps count as exact while they stray by less than this share of a frame.
_EXACT = 0.05
_TRUSTED_AFTER = 5
_JUMP_S = 0.5
_CLOCK_GAIN = 0.02
_MOST_WAITING = 1000


class Placed(NamedTuple):
    frame: Frame
    # Samples lost just before it.
    lost: int
    # It begins a stream, whose format may differ from the last.
    starts: bool
    # Time of its first sample, with jitter smoothed away.
    stamp_ns: int


class _Stream:
    """One publisher's unbroken run of frames."""

    def __init__(self, frame: Frame, sender: object) -> None:
        self.key, self.sender = _key(frame), sender
        self._rate = frame.sample_rate
        self._next_index = frame.first_sample
        self._last_index: int | None = None
        self._origin_ns, self._position, self._count, self._jitter = 0, 0, 0, 0.0
        self._last_stamp = 0

    def offset_of(self, frame: Frame) -> int:
        """Samples from where the next frame should start to where this one does."""
        # A publisher that leaves the index at zero does not number its samples.
        repeated = frame.stamp_ns == self._last_stamp != 0
        numbered = frame.first_sample or self._last_index != 0 or repeated
        if numbered and frame.first_sample is not None and self._next_index is not None:
            return frame.first_sample - self._next_index
        if not frame.stamp_ns or self._count < _TRUSTED_AFTER or self._jitter > _EXACT:
            return 0
        frames = self._error_s(frame.stamp_ns) * self._rate / len(frame.samples)
        whole = (
            abs(frames - round(frames)) < _EXACT
            and abs(self._error_s(frame.stamp_ns)) < _LONGEST_GAP_S
        )
        return round(frames) * len(frame.samples) if whole else 0

    def hole_before(self, frame: Frame) -> int:
        """The samples that are missing, if its index and its stamp agree on them."""
        lost = self.offset_of(frame)
        agree = frame.stamp_ns and abs(self._error_s(frame.stamp_ns) - lost / self._rate) < _JUMP_S
        return max(lost, 0) if agree else 0

    def accept(self, frame: Frame, lost: int, arrival_ns: int, problems: Problems) -> int:
        count = len(frame.samples)
        has_header = frame.first_sample is not None or frame.frame_id
        if has_header and arrival_ns and self._count and not frame.stamp_ns:
            problems.report("The input's stamps are zero, so the time of arrival is used.")
        self._position += lost + frame.skipped
        stamp = frame.stamp_ns or arrival_ns - round(count / self._rate * 1e9)
        error = self._error_s(stamp) if frame.stamp_ns or arrival_ns else 0.0
        if self._count and abs(error) < _JUMP_S + count / self._rate:
            self._jitter = max(abs(error) * self._rate / count, 0.99 * self._jitter)
            self._origin_ns += round(_CLOCK_GAIN * error * 1e9)
            if frame.stamp_ns and self._jitter > 0.5:
                problems.report(
                    "The input's stamps jitter. Times are smoothed by counting samples."
                )
        elif frame.stamp_ns or arrival_ns:
            if self._count and frame.stamp_ns:
                problems.report(
                    f"The input's stamps jumped by {error:+.3f} s. Outputs follow the new clock."
                )
            self._origin_ns = stamp - round(self._position / self._rate * 1e9)
        start = self._origin_ns + round(self._position / self._rate * 1e9)
        self._position, self._count, self._last_stamp = (
            self._position + count,
            self._count + 1,
            frame.stamp_ns,
        )
        self._last_index = frame.first_sample
        self._next_index = None if frame.first_sample is None else frame.first_sample + count
        return start

    def _error_s(self, stamp_ns: int) -> float:
        return (stamp_ns - self._origin_ns) / 1e9 - self._position / self._rate


def _key(frame: Frame) -> tuple[object, ...]:
    layout = frame.samples.shape[1], frame.samples.dtype.kind == "c"
    return layout, frame.sample_rate, frame.carrier_hz, frame.frame_id


class FrameOrder:
    """Follows one stream. Frames of any other wait, and take over only if it falls silent."""

    def __init__(self, problems: Problems, counts: Counter[str]) -> None:
        self._problems, self._counts = problems, counts
        self._stream: _Stream | None = None
        self._stranger: _Stream | None = None
        self.waiting: list[Placed] = []
        self._recent: deque[tuple[int, int]] = deque(maxlen=16)

    def place(self, frame: Frame, arrival_ns: int, sender: object = None) -> list[Placed]:
        """The frames that are now ready. `frame` has samples and a rate."""
        if frame.first_sample is None and frame.stamp_ns:
            mark = frame.stamp_ns, zlib.crc32(frame.samples[:64].tobytes())
            if mark in self._recent and frame.samples[:64].any():
                self._drop(1)
                return []
            self._recent.append(mark)
        if frame.retuned:
            self._stream = None
        starts = self._stream is None
        self._stream = self._stream or _Stream(frame, sender)
        if placed := self._continue(self._stream, frame, arrival_ns, sender, starts):
            self.flush()
            return [placed]
        if not (
            self._stranger
            and (placed := self._continue(self._stranger, frame, arrival_ns, sender, False))
        ):
            self.flush()
            self._stranger = _Stream(frame, sender)
            placed = self._continue(self._stranger, frame, arrival_ns, sender, True)
        assert placed
        self.waiting.append(placed)
        waited = sum(len(entry.frame.samples) for entry in self.waiting) / frame.sample_rate
        if len(self.waiting) < 2 or (waited < _TAKEOVER_S and len(self.waiting) < _MOST_WAITING):
            return []
        changed = self._stranger.key[:3] != self._stream.key[:3]
        self._problems.report(
            f"The input changed to {frame.samples.shape[1]} channels at {frame.sample_rate:g} "
            f"samples a second and a carrier of {frame.carrier_hz:g} Hz. Tracking starts "
            "again."
            if changed
            else (
                "The input restarted or skipped, as when a driver restarts or a bag loops. "
                "Tracking starts again."
            )
        )
        if not changed:
            first = self.waiting[0]
            self.waiting[0] = first._replace(lost=self._stream.hole_before(first.frame))
        ready, self._stream, self._stranger, self.waiting = self.waiting, self._stranger, None, []
        return ready

    def flush(self) -> None:
        """Give up on the frames that wait."""
        if self.waiting:
            self._drop(len(self.waiting))
        self._stranger, self.waiting = None, []

    def _continue(
        self, stream: _Stream, frame: Frame, arrival_ns: int, sender: object, starts: bool
    ) -> Placed | None:
        if stream.key != _key(frame) or (sender and stream.sender and sender != stream.sender):
            return None
        stream.sender = stream.sender or sender
        lost = stream.offset_of(frame)
        if not 0 <= lost <= max(_LONGEST_GAP_S * frame.sample_rate, 4 * len(frame.samples)):
            return None
        return Placed(frame, lost, starts, stream.accept(frame, lost, arrival_ns, self._problems))

    def _drop(self, count: int) -> None:
        self._counts["frames out of order"] += count
        self._problems.report(
            "Frames were repeated, late, or from a second publisher, and are dropped."
        )
