"""Writes stretches of separated sound as WAV files, with a table of them."""

import cmath
import errno
import io
import math
import re
import shutil
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import AopitError, import_extra
from ..core.numeric import Reals, wrap
from ..pipeline import Estimate
from ..separation.voices import Voices
from ..stream.session import Session
from ..talkers.results import Utterance
from ..tracks.bearing import Bearing
from .tables import new_table

COLUMNS = ("file", "id", "start_s", "end_s", "azimuth_deg", "elevation_deg")
TABLE = "clips.csv"
_NAME = re.compile(r"(track|beam|talker)\d{3,}_\d{3,}\.wav")
# Samples are written so many at a time, so that a full disk keeps the start of a long utterance.
_PIECE = 4096
# Room that is kept for the table, should the disk fill: about a thousand rows.
_RESERVE, _RESERVE_BYTES = ".reserve", 2**16


@dataclass
class Clip:
    file: str
    # 'track', 'beam' or 'talker', and its number.
    kind: str
    id: int
    start_s: float
    end_s: float
    # Sums over its blocks, each by its power.
    power: float = 1e-300
    heading: complex = 0j
    height: float = 0.0
    ambiguous: bool = False
    spread: float = 0.0

    @property
    def azimuth(self) -> float:
        return cmath.phase(self.heading)

    def row(self, with_talker: bool) -> list[object]:
        """Only a track's clip has an id."""
        angles = [round(math.degrees(each), 2) for each in (self.azimuth, self.height / self.power)]
        times = round(self.start_s, 6), round(self.end_s, 6)
        talker = [self.id if self.kind == "talker" else ""] if with_talker else []
        return [
            self.file,
            self.id if self.kind == "track" else "",
            *times,
            *angles,
            *talker,
            int(self.ambiguous),
            round(math.degrees(self.spread / self.power), 2),
        ]


def _toward(
    azimuth: float, elevation: float, std: float = math.nan, ambiguous: bool = False
) -> Bearing:
    return Bearing(0, azimuth, elevation, (0.0, 0.0, 0.0, std**2), mirror_ambiguous=ambiguous)


def check_replaceable(folder: Path) -> None:
    """A folder of clips replaces only an earlier one."""
    names = [path.name for path in folder.iterdir()] if folder.is_dir() else []
    ours = all(name in (TABLE, _RESERVE) or _NAME.fullmatch(name) for name in names)
    if names and not (ours and TABLE in names):
        raise AopitError(f"{folder} is a folder with other files in it. Name a new one.")


class ClipWriter:
    """Each clip is listed as it ends. Earlier clips in the folder go when the first one starts.

    A failed write raises OSError. `close` then still lists what was written.
    """

    def __init__(self, folder: Path, with_talkers: bool = False) -> None:
        folder.mkdir(exist_ok=True, parents=True)
        self.clips: list[Clip] = []
        self.samples = 0
        self._folder = folder
        self._with_talkers = with_talkers
        self._columns = (*COLUMNS, *["talker"] * with_talkers, "ambiguous", "elevation_std_deg")
        self._open: dict[tuple[str, int], tuple[Clip, Any]] = {}
        self._counts: Counter[tuple[str, int]] = Counter()
        self._table = ExitStack()

    def add(
        self, estimate: Estimate, beams_deg: tuple[float, ...], end_s: float = math.inf
    ) -> None:
        """Sound before the input's start, or after `end_s`, is left out."""
        if estimate.voices:
            self._add_beams(estimate.voices, beams_deg, end_s)
        if estimate.talkers:
            for utterance in estimate.talkers.utterances:
                self.add_utterance(utterance, end_s)
            for number, into in estimate.talkers.merges:
                for clip in self.clips:
                    clip.id = into if (clip.kind, clip.id) == ("talker", number) else clip.id
        elif estimate.voices:
            self._add_tracks(estimate.voices, estimate.bearings, end_s)

    def add_last(self, session: Session) -> None:
        """What the session still holds back at the end of its input."""
        for estimate in session.finish():
            self.add(estimate, session.config.separation.beams_deg, session.elapsed_s)

    def _add_tracks(self, voices: Voices, bearings: list[Bearing], end_s: float) -> None:
        sounds = {
            bearing.id: (voices.samples[bearing.id], bearing)
            for bearing in bearings
            if bearing.id in voices.samples
        }
        self._continue("track", voices, sounds, end_s)

    def _add_beams(self, voices: Voices, azimuths_deg: tuple[float, ...], end_s: float) -> None:
        sounds = {
            index + 1: (samples, _toward(wrap(math.radians(azimuths_deg[index])), math.nan))
            for index, samples in enumerate(voices.beams)
        }
        self._continue("beam", voices, sounds, end_s)

    def add_utterance(self, utterance: Utterance, end_s: float = math.inf) -> None:
        length = len(utterance.samples)
        voices = Voices(utterance.start_s, utterance.sample_rate, length, {})
        sound = (
            utterance.samples,
            _toward(
                utterance.azimuth, utterance.elevation, utterance.elevation_std, utterance.ambiguous
            ),
        )
        self._continue("talker", voices, {utterance.talker: sound}, end_s)
        self._continue("talker", voices, {}, end_s)

    def close(self) -> None:
        if not self.clips and (self._folder / TABLE).exists():
            return
        (self._folder / _RESERVE).unlink(missing_ok=True)
        with suppress(AopitError):
            self._table.close()
        while self._open:
            with suppress(OSError), self._writing():
                self._open.popitem()[1][1].close()
        for clip in self.clips:
            if clip.end_s == clip.start_s:
                (self._folder / clip.file).unlink(missing_ok=True)
        self.clips = [clip for clip in self.clips if clip.end_s > clip.start_s]
        with new_table(self._folder / TABLE, self._columns, live=True) as write:
            for clip in self.clips:
                write(clip.row(self._with_talkers))

    def playable(self, clip: Clip) -> bytes:
        """A finished clip as any browser plays it: 16 bits, at nearly full scale."""
        soundfile, file = import_extra("soundfile", "all"), io.BytesIO()
        samples, rate = soundfile.read(self._folder / clip.file)
        soundfile.write(file, 0.9 * samples / (np.abs(samples).max() or 1), rate, format="WAV")
        return file.getvalue()

    def _continue(
        self,
        kind: str,
        voices: Voices,
        sounds: dict[int, tuple[Reals, Bearing]],
        end_s: float,
    ) -> None:
        """`sounds` has samples and a bearing by number. Its other clips end."""
        rate = voices.sample_rate
        first = min(max(round(-voices.start_s * rate), 0), voices.length)
        last = round(min((end_s - voices.start_s) * rate, voices.length))
        start_s = max(voices.start_s, 0.0)
        with self._writing():
            for key, (clip, _) in list(self._open.items()):
                is_over = clip.id not in sounds or abs(clip.end_s - start_s) > 0.5 / rate
                if clip.kind == kind and is_over:
                    self._open.pop(key)[1].close()
                    self._list(clip.row(self._with_talkers))
            for number, (samples, bearing) in sounds.items() if last > first else ():
                key = kind, number
                clip, file = self._open.get(key) or self._start(key, start_s, rate)
                power = float(samples @ samples) / len(samples) + 1e-290
                clip.power += power
                clip.ambiguous |= bearing.ambiguous
                clip.spread += power * bearing.elevation_std
                clip.heading += power * cmath.exp(1j * bearing.azimuth)
                clip.height += power * bearing.elevation
                for at in range(first, last, _PIECE):
                    piece = samples[at : min(at + _PIECE, last)]
                    file.buffer_write(piece, "float32")
                    clip.end_s = start_s + (at + len(piece) - first) / rate
                self.samples += last - first

    def _start(self, key: tuple[str, int], start_s: float, rate: float) -> tuple[Clip, Any]:
        if not self.clips:
            for path in self._folder.iterdir():
                if _NAME.fullmatch(path.name):
                    path.unlink()
            table = new_table(self._folder / TABLE, self._columns, live=True)
            self._list = self._table.enter_context(table)
            reserve = min(_RESERVE_BYTES, shutil.disk_usage(self._folder).free // 8)
            with suppress(OSError):
                (self._folder / _RESERVE).write_bytes(bytes(reserve))
        self._counts[key] += 1
        clip = Clip(f"{key[0]}{key[1]:03}_{self._counts[key]:03}.wav", *key, start_s, start_s)
        self.clips.append(clip)
        sound_file = import_extra("soundfile", "all").SoundFile
        self._open[key] = clip, sound_file(self._folder / clip.file, "w", round(rate), 1, "FLOAT")
        return self._open[key]

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        # This is all that soundfile tells of a short write.
        except (RuntimeError, AssertionError) as error:
            raise OSError(errno.ENOSPC, "the disk is full, or the file too large") from error
