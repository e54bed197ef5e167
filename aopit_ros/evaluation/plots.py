"""Draws into image files, with Matplotlib."""

from pathlib import Path
from typing import Any

from ..core.errors import AopitError, import_extra
from ..core.files import replacing
from ..localization.survey import Heat
from .charts import Chart

_STYLES: dict[str, dict[str, Any]] = {
    "solid": {"marker": ".", "markersize": 2, "linewidth": 1},
    "dashed": {"linestyle": "--", "linewidth": 0.9},
    "thin": {"linewidth": 0.7},
    "marks": {"marker": "o", "linestyle": ""},
}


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


def plain(text: str) -> str:
    """A user's text, which Matplotlib would otherwise read as a formula, or hide for its `_`."""
    return " " * text.startswith("_") + text.replace("$", r"\$")


def figure_of(*charts: Chart) -> Any:
    """One above another."""
    heights = [chart.height or 5.4 for chart in charts]
    figure = new_figure(9 if charts[0].height else 7, sum(heights) + 0.6 * len(charts))
    panels = figure.subplots(len(charts), squeeze=False, gridspec_kw={"height_ratios": heights})
    for chart, (axes,) in zip(charts, panels, strict=True):
        for x, y, colour, label, style, spread in chart.lines:
            axes.plot(x, y, color=colour, label=plain(label), **_STYLES[style])
            if spread is not None:
                axes.fill_between(x, y - spread, y + spread, color=colour, alpha=0.2, linewidth=0)
        for spans, colour, label, opacity, lane in chart.bars:
            low, high = lane or chart.y_span
            lengths = [(start, end - start) for start, end in spans]
            axes.broken_barh(
                lengths, (low, high - low), facecolor=colour, alpha=opacity, label=label
            )
        for x, y, text, colour in chart.notes:
            axes.annotate(
                plain(text), (x, y), (0, 7), textcoords="offset points", color=colour, ha="center"
            )
        axes.set_yticks(list(chart.y_ticks), list(chart.y_ticks.values()))
        axes.set(xlabel=chart.x_label, ylabel=chart.y_label, xlim=chart.x_span, ylim=chart.y_span)
        axes.set_aspect("auto" if chart.height else "equal")
        axes.grid(alpha=0.25)
        legend_above(axes)
    return figure


def map_figure(plan: Chart, heat: Heat) -> Any:
    figure = figure_of(plan)
    (left, bottom), (rows, columns) = heat.corner, heat.shares.shape
    extent = left, left + columns * heat.cell_m, bottom, bottom + rows * heat.cell_m
    image = figure.axes[0].imshow(
        100 * heat.shares, extent=extent, origin="lower", cmap="YlOrBr", vmin=0, vmax=130
    )
    bar = figure.colorbar(image, label="bearings of one band that point here (%)", shrink=0.7)
    bar.ax.set_ylim(0, 100)
    return figure
