"""The charts of a run over time."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.numeric import Reals
from .charts import (
    COLOURS,
    TRUTH,
    Bars,
    Chart,
    Image,
    Line,
    Note,
    Span,
    even_ticks,
    plain_number,
    span_of,
)
from .history import MAP_SECTORS, Point

_SEAM_CLEARANCE = 15
# The longest tracks are drawn, more of those named beside their start, and some in the legend.
_MOST_DRAWN, _MOST_NAMED, _MOST_IN_LEGEND = 100, 40, 12
_MOST_COLUMNS = 4000
_GREY = "#999999"


def _duration(points: Sequence[Point]) -> Span:
    return 0.0, (points[-1].time_s if points else 0) or 1.0


def _spells(points: Sequence[Point], holds: Sequence[Any]) -> list[Span]:
    """The stretches of time in which it `holds`, each point standing for the time before it."""
    times = np.array([0.0, *(point.time_s for point in points)])
    edges = np.flatnonzero(np.diff(np.r_[False, np.array(holds, bool), False]))
    return [(start, end) for start, end in times[edges].reshape(-1, 2).tolist()]


def _evenly(points: Sequence[Point], rows: Sequence[Any]) -> Reals:
    """The points' `rows` that are like the last, at even times. NaN where the input has a gap."""
    size = next(len(row) for row in reversed(rows) if row is not None and len(row))
    kept = [n for n, row in enumerate(rows) if row is not None and len(row) == size]
    times = np.array([points[n].time_s for n in kept])
    step_s = np.median(np.diff([0, *(point.time_s for point in points)])) or 1.0
    count = min(max(round(_duration(points)[1] / step_s), 1), _MOST_COLUMNS)
    even = (np.arange(count) + 0.5) * _duration(points)[1] / count
    after = np.searchsorted(times, even).clip(max=len(kept) - 1)
    is_near = abs(times[after] - even) <= max(1.5 * step_s, 2 * even[0])
    return np.where(is_near[:, None], np.array([rows[kept[n]] for n in after]), np.nan)


def _azimuth_ticks(span: Span) -> dict[float, str]:
    """From −180° to 180°, as everywhere else, wherever the axis is cut."""
    return even_ticks(span, lambda at: plain_number(math.remainder(at, 360)), (1, 1.5, 3, 4.5, 9))


def _seam_deg(points: Sequence[Point]) -> float:
    """Where the axis is cut: at ±180°, unless sources are near there more than elsewhere."""
    angles = np.degrees([bearing.seen_angle for point in points for bearing in point.bearings])
    return min(
        (-180, 0, -90, -270, -135, -225, -45, -315),
        key=lambda seam: np.count_nonzero(abs((angles - seam + 180) % 360 - 180) < _SEAM_CLEARANCE),
    )


def _series(points: Sequence[Point], truth: bool, seam: float) -> dict[int, Any]:
    """Time, angle and deviation in degrees for each id, broken at pauses and at the seam."""
    rows: dict[int, list[tuple[float, float, float]]] = {}
    last: dict[int, int] = {}
    for index, point in enumerate(points):
        for bearing in (point.truth or []) if truth else point.bearings:
            angle, variance = bearing.seen_angle, bearing.seen_variance
            degrees = (math.degrees(angle) - seam) % 360 + seam
            series = rows.setdefault(bearing.id, [])
            if series and (last[bearing.id] < index - 1 or abs(series[-1][1] - degrees) > 180):
                series.append((math.nan,) * 3)
            series.append((point.time_s, degrees, math.degrees(math.sqrt(abs(variance)))))
            last[bearing.id] = index
    return {number: np.array(series).T for number, series in rows.items()}


def bearings_chart(points: Sequence[Point], gaps: Sequence[Span] = ()) -> Chart:
    """Each of the `gaps` is its start and its length."""
    seam = _seam_deg(points)
    names = {b.id: b.beacon for point in points for b in point.bearings if b.beacon}
    tracks = _series(points, False, seam)
    longest = sorted(tracks, key=lambda number: -tracks[number].shape[1])[:_MOST_DRAWN]
    lines, notes = [], []
    for number, colour in zip(sorted(longest), itertools.cycle(COLOURS)):
        (times, angles, deviations), rank = tracks[number], longest.index(number)
        label = names.get(number, f"track {number}") * (rank < _MOST_IN_LEGEND)
        spread = np.nan_to_num(np.minimum(2 * deviations, 30))
        lines.append(Line(times, angles, colour, label, spread=spread))
        if len(tracks) > len(COLOURS) and rank < _MOST_NAMED and math.isfinite(angles[0]):
            notes.append(Note(times[0], angles[0], names.get(number, str(number)), colour))
    for index, (times, angles, _) in enumerate(_series(points, True, seam).values()):
        lines.append(Line(times, angles, TRUTH, "" if index else "truth", "dashed"))
    bars = [
        Bars([(start, start + length) for start, length in gaps], _GREY, "gap in the input", 0.4)
    ]
    if any(point.is_scored for point in points):
        bars.append(
            Bars(_spells(points, [not p.is_scored for p in points]), _GREY, "not scored", 0.2)
        )
    edges = [
        line.y + side * (0 if line.spread is None else line.spread)
        for line in lines
        for side in (-1, 1)
    ]
    duration, span = _duration(points), span_of(np.concatenate([[], *edges]), 20)
    if not tracks:
        notes.append(Note(duration[1] / 2, 0.2 * span[0] + 0.8 * span[1], "no source found"))
    is_upright = any(b.is_upright for point in points for b in point.bearings)
    angle = "elevation" if is_upright else "azimuth"
    bars = [each for each in bars if each.spans]
    return Chart(f"{angle} (°, ± 2σ)", duration, span, _azimuth_ticks(span), lines, bars, notes)


def evidence_chart(points: Sequence[Point], angle: str = "azimuth") -> Chart:
    rows = _evenly(points, [point.sectors for point in points])
    # The grid is coarser than the sectors, so each sector takes its neighbours' points as well.
    rows = np.fmax.reduce([np.roll(rows, shift, axis=1) for shift in (-1, 0, 1)])
    beside = np.fmax(np.roll(rows, 1, axis=1), np.roll(rows, -1, axis=1))
    rows = np.where(np.isnan(rows), beside, rows)
    # An array that looks one way has its seam behind it already.
    seam = -180.0 if np.isnan(rows).all(axis=0).mean() > 0.4 else _seam_deg(points)
    rows = np.roll(rows, round((-180 - seam) / 360 * MAP_SECTORS), axis=1)
    first, last = np.flatnonzero(~np.isnan(rows).all(axis=0))[[0, -1]] + [0, 1]
    span = seam + first * 360 / MAP_SECTORS, seam + last * 360 / MAP_SECTORS
    # Scaled to its own peak, the map of silence would glow.
    image = Image(rows[:, first:last], np.nanmax(rows, initial=1), "evidence")
    return Chart(f"{angle} (°)", _duration(points), span, _azimuth_ticks(span), image=image)


def weights_chart(points: Sequence[Point], channels: Sequence[int] = ()) -> Chart:
    """With each sensor's input channel, the rows are named as in the warnings."""
    rows = _evenly(points, [point.weights for point in points])
    count = rows.shape[1]
    label, names = ("channel", channels) if len(channels) == count else ("sensor", range(count))
    ticks = {float(row): str(names[row]) for row in range(0, count, count // 9 + 1)}
    image = Image(rows, 1.0, "α weight")
    return Chart(label, _duration(points), (-0.5, count - 0.5), ticks, image=image, height=2.4)


def talkers_chart(points: Sequence[Point]) -> Chart:
    """A lane for each talker, marked while he speaks, and one for the tracks that are no speech."""
    heard = [
        {
            talker: track
            for track, (chance, talker) in (point.speech or {}).items()
            if talker or chance < 0.5
        }
        for point in points
    ]
    numbers = sorted({talker for each in heard for talker in each})
    span, height = (-0.5, max(len(numbers), 1) - 0.5), min(0.4 + 0.45 * len(numbers), 8)
    chart = Chart("", _duration(points), span, {}, height=height)
    for lane, number in enumerate(numbers):
        spells = _spells(points, [number in each for each in heard])
        chart.bars.append(
            Bars(spells, TRUTH if number else "#bbbbbb", lane=(lane - 0.3, lane + 0.3))
        )
        # Talkers and tracks are numbered apart, so talker 1 may well be track 2.
        tracks = sorted({each[number] for each in heard if number in each})
        listed = ", ".join(map(str, tracks[:2])) + "…" * (len(tracks) > 2)
        chart.y_ticks[lane] = f"talker {number}\n(track {listed})" if number else "no speech"
    return chart


def demo_charts(points: Sequence[Point]) -> list[Chart]:
    """The bearings, over bands at the times when α dropped a microphone; and who speaks."""
    chart = bearings_chart(points)
    dropped = [point.weights is not None and min(point.weights) < 0.5 for point in points]
    chart.bars.append(Bars(_spells(points, dropped), COLOURS[4], "a tap is dropped", 0.18))
    return [chart, talkers_chart(points)] if any(point.speech for point in points) else [chart]


def sep_chart(points: Sequence[Point]) -> Chart:
    times, seps = np.transpose([(p.time_s, p.sep) for p in points if p.sep is not None])
    powers = np.log10(np.maximum(seps, 1e-16))
    span = span_of(powers, 3.1)
    ticks = even_ticks(span, lambda power: f"1e{plain_number(power)}")
    return Chart("SEP", _duration(points), span, ticks, [Line(times, powers, COLOURS[0])])
