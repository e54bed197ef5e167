"""Figures of a run."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import AopitError, import_extra
from ..core.files import replacing
from .history import MAP_SECTORS, Point
from .metrics import seen_angle

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
TRUTH = "#333333"
_SEAM_CLEARANCE = 15
# The longest tracks have an entry in the legend, and more of them their name beside their start.
_MOST_IN_LEGEND, _MOST_NAMED = 12, 40


def new_figure(width: float = 9, height: float = 3.6) -> Any:
    return import_extra("matplotlib.figure", "all").Figure(
        figsize=(width, height), dpi=110, constrained_layout=True
    )


def new_axes(x_label: str, y_label: str, height: float = 3.6) -> Any:
    axes = new_figure(height=height).subplots()
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.grid(alpha=0.25)
    return axes


def check_image_name(path: Path | None) -> None:
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise AopitError(f"A plot's name must end in .png, .svg or .pdf, unlike {path.name}.")


def save(figure: Any, path: Path) -> None:
    with replacing(path) as fresh:
        figure.savefig(fresh, format=path.suffix[1:].lower())


def legend_above(axes: Any) -> None:
    if labels := axes.get_legend_handles_labels()[1]:
        columns = min(len(labels), int(axes.figure.get_figwidth() / 1.45))
        style = {"frameon": False, "columnspacing": 1.0, "handlelength": 1.4}
        axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=columns, **style)


def narrow(figure: Any) -> Any:
    """The same figure for a phone's screen, with text of the same size."""
    axes = figure.axes[0]
    entries = len(axes.get_legend_handles_labels()[1])
    figure.set_size_inches(3.3, min(figure.get_figheight(), 3.2) + 0.12 * entries)
    figure.set_dpi(2 * figure.get_dpi())
    if axes.get_legend():
        legend_above(axes)
    return figure


def _label_azimuths(axes: Any) -> None:
    """From −180° to 180°, as everywhere else, wherever the axis is cut."""
    axes.yaxis.set_major_formatter(
        lambda degrees, _: f"{math.remainder(degrees, 360) + 0:g}".replace("-", "−")
    )
    axes.yaxis.get_major_locator().set_params(steps=[1, 1.5, 3, 4.5, 9, 10])


def plain(text: str) -> str:
    """A user's text, which Matplotlib would otherwise read as a formula."""
    return text.replace("$", r"\$")


def seam_deg(points: Sequence[Point]) -> float:
    """Where the axis is cut: at ±180°, unless sources are near there more than elsewhere."""
    angles = np.degrees([seen_angle(bearing)[0] for point in points for bearing in point.bearings])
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
            angle, variance = seen_angle(bearing)
            degrees = (math.degrees(angle) - seam) % 360 + seam
            series = rows.setdefault(bearing.id, [])
            if series and (last[bearing.id] < index - 1 or abs(series[-1][1] - degrees) > 180):
                series.append((math.nan,) * 3)
            series.append((point.time_s, degrees, math.degrees(math.sqrt(abs(variance)))))
            last[bearing.id] = index
    return {number: np.array(series).T for number, series in rows.items()}


def bearings_figure(points: Sequence[Point], gaps: Sequence[tuple[float, float]] = ()) -> Any:
    axes = new_axes("time (s)", "azimuth (°, ± 2σ)")
    _label_azimuths(axes)
    seam = seam_deg(points)
    names = {b.id: plain(b.beacon) for point in points for b in point.bearings if b.beacon}
    tracks = sorted(_series(points, False, seam).items(), key=lambda entry: -entry[1].shape[1])[
        :100
    ]
    ranks = {number: rank for rank, (number, _) in enumerate(tracks)}
    for index, (number, (times, angles, deviations)) in enumerate(
        sorted(tracks, key=lambda entry: entry[0])
    ):
        colour = COLOURS[index % len(COLOURS)]
        axes.plot(
            times,
            angles,
            ".-",
            color=colour,
            markersize=2,
            linewidth=1,
            label=names.get(number, f"track {number}") if ranks[number] < _MOST_IN_LEGEND else None,
        )
        if len(tracks) > len(COLOURS) and ranks[number] < _MOST_NAMED:
            place = {"xytext": (0, 4), "textcoords": "offset points"}
            axes.annotate(names.get(number, number), (times[0], angles[0]), color=colour, **place)
        spread = np.minimum(2 * deviations, 30)
        axes.fill_between(
            times, angles - spread, angles + spread, color=colour, alpha=0.2, linewidth=0
        )
    for index, (times, angles, _) in enumerate(_series(points, True, seam).values()):
        axes.plot(times, angles, "--", color=TRUTH, linewidth=0.9, label=None if index else "truth")
    for index, (start, length) in enumerate(gaps):
        axes.axvspan(
            start,
            start + length,
            color="#999999",
            alpha=0.4,
            label=None if index else "gap in the input",
        )
    if any(point.is_scored for point in points) and not all(point.is_scored for point in points):
        style = {"color": "#999999", "alpha": 0.2, "linewidth": 0, "label": "not scored"}
        times, unscored = zip(*((each.time_s, not each.is_scored) for each in points), strict=True)
        axes.fill_between(times, 0, 1, unscored, transform=axes.get_xaxis_transform(), **style)
    if not tracks:
        axes.text(0.5, 0.8, "no source found", ha="center", transform=axes.transAxes)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, (low + high) / 2 - 10), max(high, (low + high) / 2 + 10))
    axes.set_xlim(0, points[-1].time_s if points else 1)
    legend_above(axes)
    return axes.figure


def _image(
    points: Sequence[Point],
    rows: Any,
    y_label: str,
    span: tuple[float, float],
    label: str,
    **style: Any,
) -> Any:
    axes = new_axes("time (s)", y_label, 3.0)
    axes.grid(False)
    extent = 0, points[-1].time_s, *span
    image = axes.imshow(
        np.transpose(rows),
        aspect="auto",
        origin="lower",
        extent=extent,
        interpolation="nearest",
        **style,
    )
    axes.figure.colorbar(image, label=label)
    return axes


def evidence_figure(points: Sequence[Point]) -> Any:
    rows = np.array([point.sectors for point in points if point.sectors is not None])
    # The grid is coarser than the sectors, so each sector takes its neighbours' points as well.
    rows = np.fmax.reduce([np.roll(rows, shift, axis=1) for shift in (-1, 0, 1)])
    beside = np.fmax(np.roll(rows, 1, axis=1), np.roll(rows, -1, axis=1))
    rows = np.where(np.isnan(rows), beside, rows)
    # An array that looks one way has its seam behind it already.
    seam = -180.0 if np.isnan(rows).all(axis=0).mean() > 0.4 else seam_deg(points)
    rows = np.roll(rows, round((-180 - seam) / 360 * MAP_SECTORS), axis=1)
    # Scaled to its own peak, the map of silence would glow.
    scale = {"cmap": "magma", "vmin": 0, "vmax": np.nanmax(rows, initial=1)}
    axes = _image(points, rows, "azimuth (°)", (seam, seam + 360), "evidence", **scale)
    _label_azimuths(axes)
    seen = np.flatnonzero(~np.isnan(rows).all(axis=0)) * 360 / MAP_SECTORS + seam
    axes.set_ylim(seen[0], seen[-1] + 360 / MAP_SECTORS)
    return axes.figure


def weights_figure(points: Sequence[Point], channels: Sequence[int] = ()) -> Any:
    """With each sensor's input channel, the rows are named as in the warnings."""
    rows = [point.weights for point in points if point.weights is not None]
    rows = [row for row in rows if len(row) == len(rows[-1])]
    is_named = len(channels) == len(rows[0])
    axes = _image(
        points,
        rows,
        "channel" if is_named else "sensor",
        (-0.5, len(rows[0]) - 0.5),
        "α weight",
        cmap="viridis",
        vmin=0,
        vmax=1,
    )
    axes.yaxis.get_major_locator().set_params(integer=True)
    if is_named:
        names = dict(enumerate(map(str, channels)))
        axes.yaxis.set_major_formatter(lambda row, _: names.get(row, ""))
    return axes.figure


def talkers_figure(points: Sequence[Point]) -> Any:
    talkers = {talker for point in points for _, talker in (point.speech or {}).values()}
    axes = new_axes("time (s)", "", min(1.2 + 0.4 * len(talkers), 8))
    draw_talkers(axes, points)
    return axes.figure


def draw_talkers(axes: Any, points: Sequence[Point]) -> None:
    """A lane for each talker, marked while he speaks, and one for the tracks that are no speech."""
    lanes: dict[int, list[float]] = {}
    tracks: dict[int, set[int]] = {}
    for point in points:
        for track, (chance, talker) in (point.speech or {}).items():
            if talker or chance < 0.5:
                lanes.setdefault(talker, []).append(point.time_s)
                tracks.setdefault(talker, set()).add(track)
    numbers = sorted(lanes)
    step_s = points[-1].time_s / len(points)
    for lane, number in enumerate(numbers):
        bars = [(time_s - step_s, 1.1 * step_s) for time_s in lanes[number]]
        axes.broken_barh(bars, (lane - 0.3, 0.6), color=TRUTH if number else "#bbbbbb")
    axes.set_yticks(range(len(numbers)))
    names = [_lane_name(number, sorted(tracks[number])) for number in numbers]
    axes.set_yticklabels(names, fontsize="small")
    axes.set_xlim(0, points[-1].time_s)


def _lane_name(talker: int, tracks: Sequence[int]) -> str:
    """Talkers and tracks are numbered apart, so talker 1 may well be track 2."""
    listed = ", ".join(map(str, tracks[:2])) + "…" * (len(tracks) > 2)
    return f"talker {talker}\n(track {listed})" if talker else "no speech"


def demo_figure(points: Sequence[Point]) -> Any:
    """The bearings, over bands at the times when α dropped a microphone."""
    figure = bearings_figure(points)
    (axes,), step_s = figure.axes, points[-1].time_s / len(points)
    dropped = [p.time_s for p in points if p.weights is not None and min(p.weights) < 0.5]
    for index, time_s in enumerate(dropped):
        label = None if index else "a tap is dropped"
        axes.axvspan(
            time_s - step_s, time_s, color=COLOURS[4], alpha=0.18, linewidth=0, label=label
        )
    legend_above(axes)
    if any(point.speech for point in points):
        figure.set_figheight(5)
        rows = figure.add_gridspec(2, 1, height_ratios=(3, 1))
        axes.set_subplotspec(rows[0])
        draw_talkers(figure.add_subplot(rows[1]), points)
    return figure


def sep_figure(points: Sequence[Point]) -> Any:
    axes = new_axes("time (s)", "SEP", 3.0)
    axes.semilogy(
        *zip(
            *((point.time_s, max(point.sep, 1e-16)) for point in points if point.sep is not None),
            strict=True,
        ),
        color=COLOURS[0],
    )
    return axes.figure
