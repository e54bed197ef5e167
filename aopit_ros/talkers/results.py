"""Who speaks, as the pipeline reports it. No voice print is among these."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..core.numeric import Reals
from ..tracks.bearing import Bearing


@dataclass(frozen=True)
class Talker:
    # From 1. It stays the same through silence and after moving.
    number: int
    # The track that carries the talker now, or 0.
    track_id: int
    # That track's bearing, or else the last one, turned with the array since.
    bearing: Bearing
    speaking: bool
    silent_s: float


@dataclass(frozen=True)
class Utterance:
    talker: int
    start_s: float
    end_s: float
    # In radians, in the array's frame at `start_s`.
    azimuth: float
    elevation: float
    sample_rate: float
    samples: Reals
    # Whether a mirror or grating direction fits as well.
    ambiguous: bool = False
    elevation_std: float = math.nan


@dataclass(frozen=True)
class Talkers:
    # By id: each reported track's chance of being speech now.
    speech: dict[int, float]
    known: list[Talker]
    # Whoever holds the floor, or held it last.
    attended: Talker | None
    # Those that have just ended.
    utterances: list[Utterance]
    # Each number that has just proved to be another's, and that other. It is never used again.
    merges: Sequence[tuple[int, int]] = ()

    def number_of(self, track_id: int) -> int:
        """The talker that a track carries, or 0."""
        return next((talker.number for talker in self.known if talker.track_id == track_id), 0)
