"""Finds lost messages in a bag of frames without stamps, by the bag's own times."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple, TypeVar

from ..stream.frames import Frame
from ..stream.problems import Problems

# Set by hand. Late messages catch up within so many seconds of samples, and lost ones never.
_CATCH_UP_S = 2.0
# A gap is at least this long, and this share of a frame.
_LEAST_GAP_S, _LEAST_FRAMES = 0.012, 0.7
Other = TypeVar("Other")


class Arrival(NamedTuple):
    frame: Frame
    time_ns: int


def with_gaps(
    events: Iterable[Arrival | Other], usual_rate: float, problems: Problems
) -> Iterator[Arrival | Other]:
    """A frame after a gap gets its `skipped`."""
    waiting: deque[Arrival | Other] = deque()
    # Of each such frame that waits: its end by the samples' count, and how much later it came.
    lags: deque[tuple[float, float]] = deque()
    counted_s, least_s = 0.0, None

    def next_event() -> Arrival | Other:
        nonlocal least_s
        event = waiting.popleft()
        if not (isinstance(event, Arrival) and (rate := _rate_if_bare(event.frame, usual_rate))):
            return event
        frame, later = event.frame, sorted(lag for _, lag in lags)
        lags.popleft()
        before_s, least_s, frame_s = least_s, later[0], len(frame.samples) / rate
        gap_s = 0.0 if before_s is None else least_s - before_s
        # In a bag that was not recorded at the samples' pace, the lag grows all the time.
        is_steady = len(later) > 2 and later[2] - later[0] < gap_s / 2
        if gap_s < max(_LEAST_GAP_S, _LEAST_FRAMES * frame_s) or not is_steady:
            return event
        problems.report(
            f"Messages are missing from the bag: its times show a gap of {gap_s:.2f} s."
        )
        skipped = round(gap_s / frame_s) * len(frame.samples)
        return event._replace(frame=replace(frame, skipped=skipped))

    for event in events:
        waiting.append(event)
        if isinstance(event, Arrival) and (rate := _rate_if_bare(event.frame, usual_rate)):
            counted_s += len(event.frame.samples) / rate
            lags.append((counted_s, event.time_ns / 1e9 - counted_s))
        while waiting and (not lags or counted_s - lags[0][0] > _CATCH_UP_S):
            yield next_event()
    while waiting:
        yield next_event()


def _rate_if_bare(frame: Frame, usual_rate: float) -> float:
    is_bare = len(frame.samples) and not frame.stamp_ns and frame.first_sample is None
    return (frame.sample_rate or usual_rate) if is_bare else 0.0
