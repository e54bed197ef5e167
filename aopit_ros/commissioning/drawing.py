"""Draws an array with its axes, as text and as a figure."""

from typing import Any

import numpy as np

from ..arrays.geometry import Geometry
from ..core.errors import import_extra

_COLUMNS, _ROWS = 24, 6


def sketch(geometry: Geometry, channels: list[int]) -> str:
    """Seen from above, x to the right. Sensors in one cell are listed together."""
    offsets = (geometry.positions - geometry.positions.mean(axis=0))[:, :2]
    cells: dict[tuple[int, int], list[int]] = {}
    for (x, y), channel in zip(offsets / (np.abs(offsets).max() or 1.0), channels, strict=True):
        cells.setdefault(
            (_ROWS - round(y * (_ROWS - 1)), _COLUMNS + round(x * 2 * (_ROWS - 1) * 1.1)), []
        ).append(channel)
    lines = [
        list(
            ("." * (2 * _COLUMNS - 4)).rjust(2 * _COLUMNS - 2)
            if row == _ROWS
            else " " * _COLUMNS + ":" + " " * _COLUMNS
        )
        for row in range(2 * _ROWS + 1)
    ]
    for (row, column), names in sorted(cells.items()):
        label = ",".join(map(str, names))
        lines[row][column : column + len(label)] = label
    text = ["".join(line).rstrip() + " +x, 0°" * (row == _ROWS) for row, line in enumerate(lines)]
    return "\n".join([" " * (_COLUMNS - 1) + "+y, 90°", *text])


def array_figure(geometry: Geometry, channels: list[int], caption: str) -> Any:
    figure = import_extra("matplotlib.figure", "all").Figure(
        figsize=(5.5, 5.5), dpi=110, constrained_layout=True
    )
    axes, centre = figure.subplots(), geometry.positions.mean(axis=0)[:2]
    reach = 0.75 * geometry.aperture
    for step, colour, label in (
        ((reach, 0), "#c0392b", "+x, 0°"),
        ((0, reach), "#00795a", "+y, 90°"),
    ):
        axes.annotate("", centre + step, centre, arrowprops={"arrowstyle": "->", "color": colour})
        axes.annotate(
            label, centre + step, (0, 6), textcoords="offset points", color=colour, ha="center"
        )
    places: dict[tuple[float, float], list[str]] = {}
    for (x, y, z), channel in zip(geometry.positions.tolist(), channels, strict=True):
        places.setdefault((x, y), []).append(
            f"{channel} (z {z:g})" if np.ptp(geometry.positions[:, 2]) else str(channel)
        )
    for place, names in places.items():
        axes.plot(*place, "o", color="#0072b2")
        axes.annotate(
            "\n".join(names), place, (5, -5), textcoords="offset points", va="top", fontsize="small"
        )
    limits = centre[:, None] + 1.25 * reach * np.array([-1, 1])
    axes.set(
        xlim=limits[0],
        ylim=limits[1],
        aspect="equal",
        xlabel="x (m)",
        ylabel="y (m)",
        title=f"Channels, seen from above\n{caption}",
    )
    return figure
