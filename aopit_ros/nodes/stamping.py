"""Numbers and stamps the samples that a node captures."""

from ..core.numeric import Numbers
from ..stream.frames import DEFAULT_FRAME_ID, Frame
from .base import AopitNode

# A sound card's clock drifts. Stamps lean toward the computer's by this share of the gap a second.
_CLOCK_GAIN = 0.125
# A larger gap is a late delivery, and counts as this many seconds.
_MOST_GAP_S = 0.016


class Stamper:
    def __init__(self, node: AopitNode, rate: float, carrier_hz: float) -> None:
        self._node = node
        self._rate = rate
        self._carrier_hz = carrier_hz
        self._index = self._overruns = 0
        self._origin_ns: int | None = None

    def frame(self, samples: Numbers, overran: bool) -> Frame:
        """Of samples that have just come."""
        node, rate = self._node, self._rate
        seen_origin = node.now_ns() - round((self._index + len(samples)) / rate * 1e9)
        origin = seen_origin if self._origin_ns is None else self._origin_ns
        gap_s = (seen_origin - origin) / 1e9
        if overran:
            # PortAudio does not say how much was lost, so the clock has to.
            lost = max(round(gap_s * rate), 1)
            self._index += lost
            self._overruns += 1
            node.problems.report(
                f"The sound card overran, and about {lost} samples were lost. Is the computer "
                "overloaded?"
            )
        else:
            share = min(_CLOCK_GAIN * len(samples) / rate, 1)
            origin += round(1e9 * share * max(min(gap_s, _MOST_GAP_S), -_MOST_GAP_S))
        self._origin_ns = origin
        first = self._index
        self._index += len(samples)
        frame_id = node.config.array.frame_id or DEFAULT_FRAME_ID
        stamp_ns = origin + round(first / rate * 1e9)
        return Frame(samples, rate, self._carrier_hz, stamp_ns, first, frame_id)

    def figures(self) -> dict[str, object]:
        return {"sample rate": self._rate, "samples": self._index, "overruns": self._overruns}
