"""An experiment's curves: means with confidence intervals, and the Cramér-Rao bound."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from ..config import Config
from ..core.numeric import Reals
from ..simulation.paper import doa_angles
from .charts import COLOURS, TRUTH
from .experiment import DOA_SAMPLES, metric_of
from .plots import legend_above, new_axes, plain
from .scoring import DOA_START

_LABELS = {"sep": "SEP", "doa_rmse_deg": "RMSE (°)", "gospa_deg": "GOSPA (°)"}


def intervals(errors: Reals) -> Reals:
    """Over the last axis: the geometric mean, and the ends of its 95 % interval by Student's t."""
    logs, count = np.log(np.maximum(errors, 1e-300)), errors.shape[-1]
    half = stats.t.ppf(0.975, count - 1) * stats.sem(logs, axis=-1) if count > 1 else np.nan
    return np.exp(logs.mean(axis=-1)[..., None] + np.multiply.outer(half, [0, -1, 1]))


def cramer_rao_deg(config: Config) -> float:
    """The deterministic bound (Stoica and Nehorai, 1989), or NaN where there is none.

    It is for still sources, the samples in the tracker's memory, and this noise's own information.
    """
    settings = config.simulator
    if metric_of(config) != "doa_rmse_deg" or not (settings.sigma and settings.gamma):
        return math.nan
    values = np.geomspace(
        1e-5 * min(settings.sigma, settings.gamma), 1e3 * max(settings.sigma, settings.gamma), 4000
    )
    laplace = {"laplace": 1.0, "cauchy": 0.0, "mixed": 0.5}[settings.noise]
    heavy = laplace * stats.laplace.pdf(values, scale=settings.gamma)
    heavy += (1 - laplace) * stats.cauchy.pdf(values, scale=settings.gamma)
    density = (1 - settings.delta) * stats.norm.pdf(
        values, scale=settings.sigma
    ) + settings.delta * heavy
    information = 2 * np.sum(np.diff(density) ** 2 / np.diff(values) / (density[:-1] + 1e-300))
    angles, places = (
        doa_angles(np.arange(DOA_START, DOA_SAMPLES, 10)),
        np.arange(config.array.count),
    )
    steering = np.exp(1j * np.pi * places[:, None] * np.sin(angles)[:, None])
    slopes = 1j * np.pi * places[:, None] * np.cos(angles)[:, None] * steering
    outside = slopes - steering @ np.linalg.pinv(steering) @ slopes
    samples = 2 / config.tracker.step_size - 1
    variances = 1 / (2 * samples * information * (np.abs(outside) ** 2).sum(axis=1))
    return math.degrees(math.sqrt(variances.mean()))


def experiment_figure(
    name: str, levels: Sequence[Any], curves: dict[str, Reals], bounds: Reals, metric: str
) -> Any:
    """`curves` has each method's `intervals`, (levels, 3)."""
    axes = new_axes(name, f"{_LABELS[metric]}, with 95 % intervals", 4.6)
    places = [level if isinstance(level, int | float) else str(level) for level in levels]
    for index, (method, (mean, low, high)) in enumerate((m, each.T) for m, each in curves.items()):
        colour, marker = COLOURS[index % len(COLOURS)], "os^vD*x"[index % 7]
        axes.plot(places, mean, marker=marker, color=colour, label=plain(method))
        axes.fill_between(places, low, high, color=colour, alpha=0.2, linewidth=0)
    if np.isfinite(bounds).any():
        axes.plot(places, bounds, "--", color=TRUTH, label="Cramér-Rao")
    axes.set_yscale("log")
    legend_above(axes)
    return axes.figure
