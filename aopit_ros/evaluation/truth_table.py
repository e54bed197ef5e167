"""True bearings over time, from a CSV or from DCASE's table."""

import bisect
import math
from collections import Counter, defaultdict
from pathlib import Path

import numpy as np

from ..core.errors import AopitError, remark
from ..core.numeric import Reals, wrap
from ..io.field_formats import DCASE_FRAME_S, is_dcase, read_dcase
from ..io.tables import columns_of, read_table
from ..tracks.bearing import Bearing

_ID_COLUMNS = "id", "source", "speaker", "talker", "track", "name", "label", "person", "source_id"
_COLUMNS = "time_s", "azimuth_deg", "elevation_deg"


class TruthTable:
    """A source moves from one row to its next, or stays until a blank one, which ends it.

    A source with one row only stays there from then on. Times outside `span` are not known.
    """

    def __init__(self, path: Path) -> None:
        # By source: rows of time, azimuth and elevation, in radians.
        self._series: dict[str, list[tuple[float, ...]]] = defaultdict(list)
        if is_dcase(path):
            self._read_frames(path)
        else:
            self._read_rows(path)
        times = (row[0] for rows in self._series.values() for row in rows)
        self.last_s = max(filter(math.isfinite, times))
        self.has_ids = not any(name.startswith("#") for name in self._series)

    def directions(self, time_s: float) -> dict[int, Reals] | None:
        if not self.span[0] <= time_s <= self.span[1]:
            return None
        found = {}
        for number, series in enumerate(self._series.values(), 1):
            if series[0][0] <= time_s <= series[-1][0]:
                index = bisect.bisect_right(series, time_s, key=lambda row: row[0])
                before, after = series[index - 1], series[min(index, len(series) - 1)]
                after = before if math.isnan(after[1]) else after
                share = (time_s - before[0]) / (after[0] - before[0] or 1.0)
                azimuth, elevation = (
                    a + share * wrap(b - a) for a, b in zip(before[1:], after[1:], strict=True)
                )
                if not math.isnan(azimuth):
                    found[number] = np.array(Bearing(0, azimuth, elevation, (0, 0, 0, 0)).direction)
        return found

    def _read_frames(self, path: Path) -> None:
        """A frame without a row is silent."""
        rows = {(name, frame): angles for name, frame, *angles in read_dcase(path)}
        for (name, frame), angles in sorted(rows.items()):
            self._series[name].append((frame * DCASE_FRAME_S, *map(math.radians, angles)))
            if (name, frame + 1) not in rows:
                self._series[name].append(((frame + 1) * DCASE_FRAME_S, math.nan, 0.0))
        self.span = 0.0, math.inf

    def _read_rows(self, path: Path) -> None:
        per_time: Counter[float] = Counter()
        for row in read_table(path, _COLUMNS[:2], optional=(_COLUMNS[2], *_ID_COLUMNS)):
            time, azimuth = row.number("time_s"), row.number("azimuth_deg")
            if time is None:
                raise AopitError(f"{row.place} has no time_s.")
            per_time[time] += 1
            angles = math.nan if azimuth is None else azimuth, row.number("elevation_deg") or 0.0
            name = next((row.cells[column] for column in _ID_COLUMNS if column in row.cells), "")
            self._series[name.lower() or f"#{per_time[time]}"].append(
                (time, *map(math.radians, angles))
            )
        if not per_time:
            raise AopitError(f"{path} has no rows below its header.")
        columns = columns_of(path)
        if (unused := columns - set(_COLUMNS)) and columns.isdisjoint(_ID_COLUMNS):
            remark(
                f"{path}: the columns {', '.join(sorted(unused))} are not used. If one tells the "
                "sources apart, name it id."
            )
        for series in self._series.values():
            series.sort(key=lambda row: row[0])
        lone = [name for name, rows in self._series.items() if len(rows) == 1]
        self.span = min(per_time), math.inf if len(lone) == len(self._series) else max(per_time)
        # Without ids, one row among several times is only what was heard at that time.
        lone = [name for name in lone if name[0] != "#" or len(per_time) == 1]
        if lone and len(per_time) > 1:
            remark(
                f"{path}: {len(lone)} of its {len(self._series)} ids have one row each, so each "
                "counts as a source that stays there to the end. If the column only numbers the "
                "rows, remove it. To end a source, give it a later row."
            )
        for name in lone:
            self._series[name].append((math.inf, *self._series[name][0][1:]))
