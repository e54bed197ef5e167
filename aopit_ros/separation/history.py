"""Where each track was a moment ago, since separation works behind the finder."""

from collections import deque
from collections.abc import Mapping

from ..arrays.directions import DirectionSpace
from ..core.rotation import RotationLog
from ..core.vectors import Vector

# Set by hand: steps of the finder that are kept, which is more than separation ever lags by.
_KEPT = 12


class TrackHistory:
    def __init__(self, space: DirectionSpace) -> None:
        self._space = space
        self._paths: dict[int, deque[tuple[float, Vector]]] = {}

    def note(self, time_s: float, points: Mapping[int, Vector]) -> None:
        """By id, each live track's point at this time."""
        self._paths = {number: self._paths.get(number) or deque(maxlen=_KEPT) for number in points}
        for number, point in points.items():
            self._paths[number].append((time_s, point))

    def at(self, time_s: float, rotation: RotationLog) -> dict[int, Vector]:
        found = {}
        for number, path in self._paths.items():
            noted_s, point = path[-1]
            for earlier_s, earlier in reversed(path):
                if earlier_s + noted_s < 2 * time_s and earlier_s < noted_s:
                    break
                noted_s, point = earlier_s, earlier
            turn = rotation.turn(min(noted_s, time_s), max(noted_s, time_s))
            if turn is not None:
                point = self._space.turned(point, turn if noted_s < time_s else turn.T)
            found[number] = point
        return found
