"""Where each track was a moment ago, since separation works behind the finder."""

from collections import deque

from ..core.rotation import RotationLog
from ..tracks.tracker import Tracker

# Set by hand: steps of the finder that are kept: more than separation ever lags by.
_KEPT = 12


class Courses:
    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._courses: dict[int, deque[tuple[float, list[float]]]] = {}

    def note(self, time_s: float) -> None:
        """The tracks hold for this time."""
        live = [track for track in self._tracker.live if track.id]
        self._courses = {t.id: self._courses.get(t.id) or deque(maxlen=_KEPT) for t in live}
        for track in live:
            self._courses[track.id].append((time_s, track.point))

    def at(self, time_s: float, rotation: RotationLog) -> dict[int, list[float]]:
        """Each live track's point, in the order of the ids."""
        found = {}
        for number, course in sorted(self._courses.items()):
            noted_s, point = min(course, key=lambda entry: abs(entry[0] - time_s))
            turn = rotation.turn(min(noted_s, time_s), max(noted_s, time_s))
            if turn is not None:
                point = self._tracker.space.turned(point, turn if noted_s < time_s else turn.T)
            found[number] = point
        return found
