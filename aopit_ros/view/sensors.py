"""Each sensor's raw level and state, as the page shows them."""

import math
from typing import Any

import numpy as np

from ..core.numeric import Flags, Reals
from ..stream.inspection import Status

_MOST_SENSORS = 64
# Set by hand. A sensor is struck if α weighs it below this,
_LOW_WEIGHT = 0.5
# or if its level leaps this far beside the others'. A dull thump fills too few bins to move α.
_LEAP_DB = 8.0
# How fast each sensor's usual level beside the others' follows, per status.
_FOLLOWING = 0.1


class SensorWatch:
    def __init__(self) -> None:
        self._status = Status([], [], [], [])
        self._usual_db: Reals | None = None
        self._leapt: Flags = np.zeros(0, bool)

    def take(self, status: Status) -> None:
        if status.channels != self._status.channels or len(status.powers) != len(self._leapt):
            self._usual_db = None
            self._leapt = np.zeros(len(status.powers), bool)
        self._status = status
        powers = np.nan_to_num(np.array(status.powers))
        if np.count_nonzero(powers > 0) < 2:
            return
        levels_db = 10 * np.log10(np.maximum(powers, 1e-300))
        # The lower median, so that of two sensors the other one is the measure.
        living = np.sort(levels_db[powers > 0])
        offsets_db = np.where(powers > 0, levels_db - living[(len(living) - 1) // 2], 0.0)
        if self._usual_db is None:
            self._usual_db = offsets_db
        self._leapt |= offsets_db - np.maximum(self._usual_db, 0) > _LEAP_DB
        self._usual_db = self._usual_db + _FOLLOWING * (offsets_db - self._usual_db)

    def states(self, weights: Reals | None) -> list[dict[str, Any]]:
        """`weights` are α's, one a sensor. A sensor counts as struck once for each blow."""
        status = self._status
        if weights is None or len(weights) != len(self._leapt):
            weights = np.ones(len(self._leapt))
        found = [
            {
                "channel": int(channel),
                "db": round(10 * math.log10(power), 1) if 0 < power < math.inf else None,
                "fault": fault,
                "dropped": bool(weight < _LOW_WEIGHT) and not fault,
                "leapt": bool(leapt) and not fault,
            }
            for channel, power, fault, weight, leapt in zip(
                status.channels, status.powers, status.faults, weights, self._leapt, strict=False
            )
        ]
        self._leapt[:] = False
        return found[:_MOST_SENSORS]
