"""Lays a chart out for the report's template, in percent, so that it fits any width."""

import base64
import io
from typing import Any

import numpy as np

from ..core.errors import import_extra
from .charts import Chart, Image, Line, Span, even_ticks

# From no value to the highest: dark to bright, also without colour.
SHADES = ((0, 0, 4), (81, 18, 124), (183, 55, 121), (252, 137, 97), (252, 253, 191))


def _percent(values: Any, span: Span) -> Any:
    return 100 * (np.asarray(values, float) - span[0]) / (span[1] - span[0])


def _path(x: Any, y: Any) -> str:
    """The first point comes twice, so that a lone one is drawn too."""
    return f"M{x[0]:.2f} {y[0]:.2f}h0L" + "%.2f %.2f " * len(x) % tuple(np.c_[x, y].flat)


def _paths(line: Line, chart: Chart) -> tuple[str, str]:
    """Of the line and of its spread."""
    down = chart.y_span[::-1]
    x, y = _percent(line.x, chart.x_span), _percent(line.y, down)
    known = np.flatnonzero(np.isfinite(x + y))
    cuts = np.flatnonzero(np.diff(known) > (line.style != "marks")) + 1
    runs = [run for run in np.split(known, cuts) if len(run)]
    shade = ""
    if line.spread is not None:
        low, high = (_percent(line.y + side * line.spread, down) for side in (-1, 1))
        shade = "".join(_path(x[np.r_[r, r[::-1]]], np.r_[low[r], high[r[::-1]]]) for r in runs)
    return "".join(_path(x[run], y[run]) for run in runs), shade


def _png(image: Image) -> str:
    """Transparent where there is no value."""
    levels = np.nan_to_num(254 * (image.values.T[::-1] / image.top).clip(0, 1), nan=255)
    picture = import_extra("PIL.Image", "all").fromarray(levels.astype(np.uint8))
    stops = np.linspace(0, 254, len(SHADES))
    palette = [np.interp(range(256), stops, colour) for colour in zip(*SHADES, strict=True)]
    picture.putpalette(np.transpose(palette).astype(np.uint8).tobytes())
    picture.save(file := io.BytesIO(), "png", compress_level=3, transparency=255)
    return base64.b64encode(file.getvalue()).decode()


def laid_out(chart: Chart) -> dict[str, Any]:
    across, down = chart.x_span, chart.y_span[::-1]
    bars = []
    for each in chart.bars:
        bottom, top = _percent(each.lane or chart.y_span, down)
        edges = _percent(each.spans, across).reshape(-1, 2)
        bars.append(
            (each, "".join(f"M{a:.2f} {top:.2f}H{b:.2f}V{bottom:.2f}H{a:.2f}" for a, b in edges))
        )
    return {
        "chart": chart,
        "x_ticks": [(_percent(at, across), name) for at, name in even_ticks(across).items()],
        "y_ticks": [(_percent(at, down), name) for at, name in chart.y_ticks.items()],
        "lines": [(line, *_paths(line, chart)) for line in chart.lines],
        "bars": bars,
        "notes": [(note, _percent(note.x, across), _percent(note.y, down)) for note in chart.notes],
        "png": chart.image and _png(chart.image),
        "shades": ", ".join(f"rgb{shade}" for shade in SHADES),
    }
