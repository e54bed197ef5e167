"""The samples of one estimate."""

from dataclasses import dataclass

from .numeric import Numbers
from .rotation import RotationLog


@dataclass(frozen=True)
class Tick:
    samples: Numbers  # (samples, sensors and then any loopbacks)
    # Seconds from the start of the input to the tick's end, and since the end of the last one.
    time_s: float
    elapsed_s: float
    # Indices of the samples that do not follow their predecessor in time.
    splices: list[int]
    rotation: RotationLog
