"""Writes each stretch of each track's sound as a WAV file, with a table of them."""

import cmath
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import AopitError, import_extra
from ..pipeline import Estimate
from .tables import new_table

COLUMNS = ("file", "id", "start_s", "end_s", "azimuth_deg", "elevation_deg")
TABLE = "clips.csv"


@dataclass
class Clip:
    file: str
    id: int
    start_s: float
    end_s: float
    # Sums over its blocks, each by its power.
    power: float = 0.0
    heading: complex = 0j
    height: float = 0.0

    @property
    def row(self) -> list[object]:
        angles = cmath.phase(self.heading), self.height / self.power
        times = round(self.start_s, 6), round(self.end_s, 6)
        return [self.file, self.id, *times, *(round(math.degrees(angle), 2) for angle in angles)]


def check_replaceable(folder: Path) -> None:
    """A folder of clips replaces only an earlier one."""
    names = [path.name for path in folder.iterdir()] if folder.is_dir() else []
    ours = all(name == TABLE or re.fullmatch(r"track\d{3,}_\d{3,}\.wav", name) for name in names)
    if names and not (ours and TABLE in names):
        raise AopitError(f"{folder} is a folder with other files in it. Name a new one.")


class ClipWriter:
    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        self._folder, self.clips = folder, list[Clip]()
        self._open: dict[int, tuple[Clip, Any]] = {}
        self._counts: dict[int, int] = {}
        self.samples = 0

    def add(self, estimate: Estimate, end_s: float = math.inf) -> None:
        """Sound before the input's start, or after `end_s`, is left out."""
        if not (voices := estimate.voices):
            return
        rate = voices.sample_rate
        first = min(max(round(-voices.start_s * rate), 0), voices.length)
        last, start_s = (
            round(min((end_s - voices.start_s) * rate, voices.length)),
            max(voices.start_s, 0.0),
        )
        for number, (clip, _) in list(self._open.items()):
            if number not in voices.samples or abs(clip.end_s - start_s) > 0.5 / rate:
                self._open.pop(number)[1].close()
        for bearing in estimate.bearings if last > first else ():
            if (samples := voices.samples.get(bearing.id)) is None:
                continue
            clip, file = self._open.get(bearing.id) or self._start(bearing.id, start_s, rate)
            file.write(samples[first:last])
            self.samples += last - first
            power = float(np.mean(np.square(samples, dtype=float))) + 1e-300
            clip.end_s, clip.power = start_s + (last - first) / rate, clip.power + power
            clip.heading += power * cmath.exp(1j * bearing.azimuth)
            clip.height += power * bearing.elevation

    def close(self) -> None:
        while self._open:
            self._open.popitem()[1][1].close()
        with new_table(self._folder / TABLE, COLUMNS) as write:
            for clip in self.clips:
                write(clip.row)

    def playable(self, clip: Clip) -> bytes:
        """A finished clip as any browser plays it: 16 bits, at nearly full scale."""
        soundfile, file = import_extra("soundfile", "all"), io.BytesIO()
        samples, rate = soundfile.read(self._folder / clip.file)
        soundfile.write(file, 0.9 * samples / (np.abs(samples).max() or 1), rate, format="WAV")
        return file.getvalue()

    def _start(self, number: int, start_s: float, rate: float) -> tuple[Clip, Any]:
        self._counts[number] = self._counts.get(number, 0) + 1
        clip = Clip(f"track{number:03}_{self._counts[number]:03}.wav", number, start_s, start_s)
        sound_file = import_extra("soundfile", "all").SoundFile
        self._open[number] = (
            clip,
            sound_file(self._folder / clip.file, "w", round(rate), 1, "FLOAT"),
        )
        self.clips.append(clip)
        return self._open[number]
