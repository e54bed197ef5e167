"""Separated sound, as the pipeline reports it."""

from dataclasses import dataclass, field

from ..core.numeric import Reals


@dataclass(frozen=True)
class Voices:
    """One stretch of time, `length` samples from `start_s`, as each source sounds in it."""

    start_s: float
    sample_rate: float
    length: int
    # By id, for each reported track. There may be none.
    samples: dict[int, Reals]
    # By id: the track's azimuth and elevation at `start_s`, in radians.
    angles: dict[int, tuple[float, float]] = field(default_factory=dict)
    # Toward each of `separation.beams_deg`, in their order.
    beams: list[Reals] = field(default_factory=list)
