"""The self-contained HTML page that runs and comparisons share, and its words for the metrics."""

import math
from pathlib import Path
from typing import Any

from .. import __version__
from ..core.errors import import_extra

METRICS = {
    "doa_rmse_deg": "Azimuth RMSE of the hits, degrees. Lower is better.",
    "f1": "F1 of the bearings: 1 with no miss and no false alarm, 0 with no hit.",
    "idf1": "IDF1: F1 when each source may have one track, or one talker's number. 1 is best.",
    "talker_idf1": "IDF1 of the bearings that name a talker. 1 is best.",
    "der": "Diarization error: missed, false and confused speech over true speech. 0 is best.",
    "gospa_deg": "Errors, misses and false alarms in one figure (GOSPA), degrees. Lower is better.",
    "hits": "Hits: bearings within the gate of a source.",
    "misses": "Misses: sources without a bearing. Fewer are better.",
    "false_alarms": "False alarms: bearings without a source. Fewer are better.",
    "id_switches": "Changes of a source's id. Fewer are better.",
    "doa_within_2_std": "Share of hits within two reported deviations. About 0.95 is honest.",
    "sep": "Subspace error (SEP): energy outside the true one over that inside. Lower is better.",
    "pose_gospa_m": "Position error where a missing pose counts as 1 m, metres. Lower is better.",
    "position_rmse_m": "Position RMSE, metres. Lower is better.",
    "yaw_rmse_deg": "Yaw RMSE, degrees. Lower is better.",
    "pose_share": "Share of times with a pose, after the first second. 1 is best.",
    "pose_within_2_std": "Share of poses within two reported deviations. About 0.95 is honest.",
    "estimates": "Estimates.",
    "scored": "Estimates that the truth covers, and that are scored.",
    "share_with_source": "Share of estimates with a source.",
    "mean_sources": "Mean number of sources.",
    "duration_s": "Length of the input, seconds.",
    "samples_lost": "Samples lost. 0 is best.",
    "processing_time_s": "Processing time, CPU seconds. Lower is better.",
    "core_share": "Share of a core, with the subspace and the map read at every estimate.",
}


def show(value: float) -> str:
    if math.isnan(value):
        return "–"
    if isinstance(value, int) or value >= 100:
        return f"{value:.0f}"
    return f"{value:.3g}" if value >= 1e-3 or not value else f"{value:.2e}"


def gate_remark(gate_deg: float) -> str:
    return f"The gate is {gate_deg:g}°: a bearing within that angle of its source is a hit."


def render(**content: Any) -> str:
    template = Path(__file__).with_name("report.html.jinja").read_text(encoding="utf-8")
    return (
        import_extra("jinja2", "all")
        .Template(template, autoescape=True)
        .render(version=__version__, **content)
    )
