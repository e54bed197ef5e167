"""Each sensor's raw level and state, as the page shows them."""

import math
from typing import Any

import numpy as np

from ..core.numeric import Reals
from ..stream.inspection import Status

_MOST_SENSORS = 64
# Set by hand. A sensor is struck if α weighs it below this while its level rises by so much,
_LOW_WEIGHT, _RISE_DB = 0.5, 4.5
# or if its level leaps this far beside the loudest other's: a dull thump hardly moves α.
_LEAP_DB = 11.0
# How fast each sensor's usual level beside the others' follows, per status.
_FOLLOWING = 0.1


class SensorWatch:
    def __init__(self) -> None:
        self._status = Status([], [], [], [])
        self._usual_db: Reals | None = None
        # The most that each has risen since the last states.
        self._risen_db: Reals = np.zeros(0)

    def take(self, status: Status) -> None:
        if status.channels != self._status.channels or len(status.powers) != len(self._risen_db):
            self._usual_db = None
            self._risen_db = np.zeros(len(status.powers))
        self._status = status
        powers = np.nan_to_num(np.array(status.powers))
        works = (powers > 0) & np.array([not fault for fault in status.faults], bool)
        if works.sum() < 2:
            return
        levels_db = 10 * np.log10(np.where(works, powers, 1e-300))
        second, first = np.sort(levels_db)[-2:]
        # A head shades some sensors from a sound, but hardly ever all but one.
        offsets_db = np.where(works, levels_db - np.where(levels_db == first, second, first), 0.0)
        if self._usual_db is None:
            self._usual_db = offsets_db
        self._risen_db = np.maximum(self._risen_db, offsets_db - np.maximum(self._usual_db, 0))
        self._usual_db = self._usual_db + _FOLLOWING * (offsets_db - self._usual_db)

    def states(self, weights: Reals | None) -> list[dict[str, Any]]:
        """`weights` are α's, one a sensor. A sensor counts as struck once for each blow."""
        status, risen_db = self._status, self._risen_db
        self._risen_db = np.zeros_like(risen_db)
        if weights is None or len(weights) != len(risen_db):
            weights = np.ones(len(risen_db))
        # With one sensor left, nothing tells a blow from a sound.
        if sum(not fault for fault in status.faults) < 2:
            risen_db = np.zeros_like(risen_db)
        found = [
            {
                "channel": int(channel),
                "db": round(10 * math.log10(power), 1) if 0 < power < math.inf else None,
                "fault": fault,
                "dropped": bool(weight < _LOW_WEIGHT and rise > _RISE_DB) and not fault,
                "leapt": bool(rise > _LEAP_DB) and not fault,
            }
            for channel, power, fault, weight, rise in zip(
                status.channels, status.powers, status.faults, weights, risen_db, strict=False
            )
        ]
        return found[:_MOST_SENSORS]
