"""One self-contained HTML page for a run, or for a comparison of runs."""

import base64
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .. import __version__
from ..arrays.geometry import geometry_of
from ..config import dump_config
from ..core.errors import import_extra
from . import plots
from .evaluate import Evaluation

METRICS = {
    "doa_rmse_deg": "Azimuth RMSE of the hits, degrees",
    "f1": "F1 of the bearings",
    "gospa_deg": "Errors, misses and false alarms in one figure (GOSPA), degrees",
    "hits": "Hits",
    "misses": "Misses",
    "false_alarms": "False alarms",
    "id_switches": "Id switches",
    "doa_within_2_std": "Share of hits within two reported deviations",
    "sep": "Subspace error (SEP)",
    "position_rmse_m": "Position RMSE, metres",
    "yaw_rmse_deg": "Yaw RMSE, degrees",
    "pose_share": "Share of times with a pose, after the first second",
    "pose_within_2_std": "Share of poses within two reported deviations, on the worst axis",
    "estimates": "Estimates",
    "share_with_source": "Share of estimates with a source",
    "mean_sources": "Mean number of sources",
    "duration_s": "Length of the input, seconds",
    "samples_lost": "Samples lost",
    "processing_time_s": "Processing time, CPU seconds",
    "core_share": "Share of a core, with the subspace and the map read at every estimate",
}
_HEADLINES = {
    "position_rmse_m": "position RMSE {} m",
    "yaw_rmse_deg": "yaw RMSE {}°",
    "doa_rmse_deg": "bearing RMSE {}°",
    "f1": "F1 {}",
    "sep": "SEP {}",
}


def show(value: float) -> str:
    return (
        str(value)
        if isinstance(value, int)
        else f"{value:.0f}"
        if value >= 100
        else f"{value:.3g}"
        if value >= 1e-3 or not value
        else f"{value:.2e}"
    )


def verdict(evaluation: Evaluation) -> str:
    metrics = evaluation.metrics
    figures = ", ".join(
        text.format(show(metrics[name])) for name, text in _HEADLINES.items() if name in metrics
    )
    if evaluation.job.limits:
        return (
            f"Failed: {' '.join(evaluation.failures)}"
            if evaluation.failures
            else f"Passed every limit: {figures or 'no truth'}."
        )
    if figures:
        return f"{figures[0].upper()}{figures[1:]}."
    return (
        "No truth to compare with. "
        f"{metrics['share_with_source']:.0%} of {metrics['estimates']} estimates have a source."
    )


def _figures(evaluation: Evaluation) -> Iterator[tuple[str, Any]]:
    points, config = evaluation.history.points, evaluation.config
    if geometry_of(config.array) or any(point.bearings for point in points):
        yield "Bearings over time", plots.bearings_figure(points, evaluation.gaps)
    if any(point.fix for point in points):
        yield (
            "Path and error ellipses",
            plots.path_figure(points, config.beacons),
        )
    if any(point.sectors is not None for point in points):
        yield "Direction-time map", plots.map_figure(points)
    if any(point.sep is not None for point in points):
        yield "Subspace error (SEP)", plots.sep_figure(points)
    if any(point.weights is not None and len(point.weights) for point in points):
        yield "α weights per sensor", plots.weights_figure(points)


def _encoded(figure: Any) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png")
    return base64.b64encode(image.getvalue()).decode()


def render(**content: Any) -> str:
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    return (
        import_extra("jinja2", "all")
        .Template(template, autoescape=True)
        .render(version=__version__, **content)
    )


def run_report(evaluation: Evaluation) -> str:
    job, metrics = evaluation.job, evaluation.metrics
    return render(
        title=job.path.name + (f", topic {job.topic}" if job.topic else ""),
        verdict=verdict(evaluation),
        tone="bad" if evaluation.failures else "good" if job.limits else "plain",
        warnings=evaluation.warnings,
        figures=[(title, _encoded(figure)) for title, figure in _figures(evaluation)],
        clips=[(clip.row, base64.b64encode(sound).decode()) for clip, sound in evaluation.clips],
        metrics=[
            (text, name, show(metrics[name])) for name, text in METRICS.items() if name in metrics
        ],
        gaps=[(f"{start:.3f}", f"{length:.3f}") for start, length in evaluation.gaps],
        parameters=dump_config(evaluation.config),
    )
