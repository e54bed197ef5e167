"""The page of one run."""

import base64
import math
from collections import Counter, defaultdict
from collections.abc import Iterator

from ..arrays.configured import geometry_of
from ..config import dump_config
from ..io.clips import Clip
from . import run_charts
from .charts import Chart
from .evaluate import Evaluation
from .page import METRICS, gate_remark, render, show
from .plans import path_chart
from .svg import laid_out

# Set by hand: a score outside these is shown as poor.
_FAIR = dict.fromkeys(("f1", "idf1", "talker_idf1", "pose_share"), (0.7, 1.0))
_FAIR |= {"der": (0, 0.3), "pose_gospa_m": (0, 0.5), "doa_rmse_deg": (0, 8), "sep": (0, 0.3)}
# A doubt is raised about a track of which this share is in doubt, and names so many.
_DOUBTFUL_SHARE, _MOST_DOUBTED = 0.2, 5
_HEADLINES = {
    "position_rmse_m": "position RMSE {} m",
    "yaw_rmse_deg": "yaw RMSE {}°",
    "pose_share": "share with a pose {}",
    "doa_rmse_deg": "bearing RMSE {}°",
    "f1": "F1 {}",
    "idf1": "IDF1 {}",
    "der": "diarization error {}",
    "sep": "SEP {}",
}
# A plane whose axes rise by less than this is level.
_LEVEL = 0.02


def _is_poor(name: str, value: float) -> bool:
    low, high = _FAIR.get(name, (-math.inf, math.inf))
    return not low <= value <= high


def verdict(evaluation: Evaluation) -> str:
    metrics = evaluation.metrics
    figures = ", ".join(
        text.format(show(metrics[name])) for name, text in _HEADLINES.items() if name in metrics
    )
    basis = f" Scored: {metrics['scored']} of {metrics['estimates']} estimates, against"
    basis = f"{basis if metrics['estimates'] else ' Scored against'} {evaluation.truth}." * bool(
        figures
    )
    if evaluation.failures:
        return f"Failed: {' '.join(evaluation.failures)}{basis}"
    if evaluation.job.limits:
        return f"Passed every limit: {figures or 'no truth'}.{basis}"
    if figures:
        return f"{figures[0].upper()}{figures[1:]}.{basis}"
    return (
        "No truth to compare with. "
        f"{metrics['share_with_source']:.0%} of {metrics['estimates']} estimates have a source."
    )


def _charts(evaluation: Evaluation) -> Iterator[tuple[str, Chart]]:
    points, config = evaluation.history.points, evaluation.config
    if any(point.bearings or point.truth for point in points) or (
        points and geometry_of(config.array)
    ):
        yield "Bearings over time", run_charts.bearings_chart(points, evaluation.gaps)
    if any(point.speech for point in points):
        yield "Who speaks", run_charts.talkers_chart(points)
    if any(point.fix for point in points):
        yield "Path and error ellipses", path_chart(points, config.beacons)
    if any(point.sectors is not None for point in points):
        angle = "elevation" if any(point.is_upright for point in points) else "azimuth"
        yield "Direction-time map", run_charts.evidence_chart(points, angle)
    if any(point.sep is not None for point in points):
        yield "Subspace error (SEP)", run_charts.sep_chart(points)
    if any(point.weights is not None and len(point.weights) for point in points):
        yield "α weights per sensor", run_charts.weights_chart(points, evaluation.channels)


def _gate_of(evaluation: Evaluation) -> str:
    if "f1" not in evaluation.metrics:
        return ""
    if evaluation.config.simulator.scenario == "doa":
        return "As in the paper, there is no gate: every error counts, however large."
    return gate_remark(evaluation.job.gate_deg)


def _doubts(evaluation: Evaluation) -> Iterator[str]:
    """The plot draws one azimuth for each track, also where the array cannot choose."""
    bearings = [bearing for point in evaluation.history.points for bearing in point.bearings]
    geometry = geometry_of(evaluation.config.array)
    # A level plane's mirror image has the same azimuth.
    is_level = geometry and geometry.dimension == 2 and abs(geometry.axes[2]).max() < _LEVEL
    if not is_level and any(bearing.mirror_ambiguous for bearing in bearings):
        yield (
            "The array cannot tell its two sides apart: a source may as well be at the mirror "
            "image of the azimuth that is drawn."
        )
    times: dict[int, list[float]] = defaultdict(list)
    for point in evaluation.history.points:
        for bearing in point.bearings:
            times[bearing.id] += [point.time_s] * bearing.grating_ambiguous
    counts = Counter(bearing.id for bearing in bearings)
    doubted = [n for n in times if len(times[n]) > _DOUBTFUL_SHARE * counts[n]]
    for number in doubted[:_MOST_DOUBTED]:
        yield (
            f"Track {number} may be at a grating lobe of the azimuth that is drawn, from "
            f"{times[number][0]:.1f} to {times[number][-1]:.1f} s: the sensors are too far apart "
            "for its frequency."
        )


def _caption(clip: Clip) -> str:
    azimuth = "" if math.isnan(clip.azimuth) else f" at {math.degrees(clip.azimuth):.0f}°"
    return (
        f"{clip.kind.capitalize()} {clip.id}{azimuth.replace('-', '−')}, "
        f"from {clip.start_s:.1f} to {clip.end_s:.1f}\N{NO-BREAK SPACE}s"
    )


def run_report(evaluation: Evaluation) -> str:
    job, metrics = evaluation.job, evaluation.metrics
    is_poor = any(_is_poor(*entry) for entry in metrics.items())
    return render(
        title=job.path.name + (f", topic {job.topic}" if job.topic else ""),
        setting=job.setting,
        verdict=verdict(evaluation),
        tone="bad"
        if evaluation.failures
        else "good"
        if job.limits
        else "bad"
        if is_poor
        else "plain",
        warnings=evaluation.warnings,
        gate=_gate_of(evaluation),
        doubts=list(_doubts(evaluation)),
        figures=[(title, laid_out(chart)) for title, chart in _charts(evaluation)],
        clips=[(_caption(clip), base64.b64encode(wav).decode()) for clip, wav in evaluation.clips],
        metrics=[
            (text, name, show(metrics[name]), _is_poor(name, metrics[name]))
            for name, text in METRICS.items()
            if name in metrics
        ],
        gaps=[(f"{start:.3f}", f"{length:.3f}") for start, length in evaluation.gaps],
        parameters=dump_config(evaluation.config),
    )
