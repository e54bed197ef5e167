"""The paper's experiments, with every tracker at equal forgetting."""

import itertools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays.configured import geometry_of
from ..arrays.response import FreeField
from ..config import build_config
from ..core.numeric import Integers, Numbers, Reals
from ..simulation.paper import doa_stream, subspace_stream
from ..subspace.alpha_opit import AlphaOpit
from ..subspace.base import SubspaceTracker
from ..subspace.baselines import AlphaFapi, Opit, Robusta, Trpast
from ..subspace.esprit import esprit
from .evaluate import DOA_START, SEP_WINDOW
from .metrics import sep
from .plots import COLOURS, TRUTH, new_figure

SEP_SCENARIOS = ("laplace", "cauchy", "mixed", "harsh")
SEP_STEP_SIZE, DOA_STEP_SIZE = 0.01, 0.1
DOA_STEP_SIZES = (0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4)
SEP_TIMES = np.arange(20, SEP_WINDOW[1] + 1, 20)
DOA_SAMPLES = 1000
# Each takes the sensors, the rank, the step size and the sparsity.
TRACKERS: dict[str, Callable[[int, int, float, float], SubspaceTracker]] = {
    "αOPIT, adaptive": lambda n, r, step, sparsity: AlphaOpit(n, r, step, sparsity=sparsity),
    "αOPIT, as printed": lambda n, r, step, _: AlphaOpit(n, r, step, weighting="paper"),
    "OPIT": lambda n, r, step, _: Opit(n, r, step),
    "αFAPI": lambda n, r, step, _: AlphaFapi(n, r, step),
    "TRPAST": lambda n, r, step, _: Trpast(n, r, step),
    "ROBUSTA": lambda n, r, step, _: Robusta(n, r, step),
}
PUBLISHED = {
    "αOPIT, as printed": {"laplace": 1.8e-2, "cauchy": 3.6e-4, "mixed": 4.0e-4, "doa": 1.48},
    "αFAPI": {"laplace": 0.14, "cauchy": 2.1e-3, "mixed": 2.2e-3, "doa": 3.73},
    "TRPAST": {"doa": 4.21},
    "ROBUSTA": {"doa": 6.31},
}


def subspace_data(scenario: str, seed: int, **settings: Any) -> tuple[Reals, Reals]:
    """The samples, and the true matrix at each."""
    values = {
        f"simulator.{name}": value
        for name, value in {"scenario": scenario, "seed": seed, **settings}.items()
    }
    samples, mixings = zip(
        *itertools.islice(subspace_stream(build_config(values).simulator), SEP_WINDOW[1]),
        strict=True,
    )
    return np.array(samples), np.array(mixings)


def sep_curve(
    tracker: SubspaceTracker, samples: Numbers, mixings: Numbers, times: Integers = SEP_TIMES
) -> Reals:
    curve = []
    for start, end in itertools.pairwise([0, *times]):
        tracker.update(samples[start:end])
        curve.append(sep(tracker.basis, mixings[end - 1]))
    return np.array(curve)


def settled_sep(curves: Reals) -> float:
    """Of (seeds, times): the median over the paper's window, then over the seeds."""
    return float(np.median(np.median(curves[:, SEP_WINDOW[0] <= SEP_TIMES], axis=1)))


def doa_data(seed: int) -> tuple[Reals, Reals]:
    config = build_config({"simulator.scenario": "doa", "simulator.seed": seed})
    geometry = geometry_of(config.array)
    assert geometry
    samples, angles = zip(
        *itertools.islice(
            doa_stream(config.simulator, FreeField(geometry, np.array([math.tau]))), DOA_SAMPLES
        ),
        strict=True,
    )
    return np.array(samples), np.degrees(np.sort(angles, axis=1))


def doa_curves(tracker: SubspaceTracker, samples: Numbers) -> Reals:
    """Degrees from broadside after each sample."""
    steps = []
    for sample in samples:
        tracker.update(sample)
        steps.append(esprit(tracker.basis))
    return np.degrees(np.arcsin(np.array(steps) / np.pi))


def doa_rmse(curves: Reals, truth: Numbers) -> float:
    return float(np.sqrt(np.mean((curves - truth)[DOA_START:] ** 2)))


def run_seed(seed: int) -> tuple[Reals, Reals, Reals]:
    """SEP by (scenario, tracker, time), RMSE by (tracker, step size), and each tracker's angles."""
    data = [subspace_data(scenario, seed) for scenario in SEP_SCENARIOS]
    seps = [
        [sep_curve(make(200, 5, SEP_STEP_SIZE, 0.8), *pair) for make in TRACKERS.values()]
        for pair in data
    ]
    samples, truth = doa_data(seed)
    angles = np.array(
        [
            [doa_curves(make(20, 3, step, 0.0), samples) for step in DOA_STEP_SIZES]
            for make in TRACKERS.values()
        ]
    )
    rmse = [[doa_rmse(curves, truth) for curves in row] for row in angles]
    return np.array(seps), np.array(rmse), angles[:, DOA_STEP_SIZES.index(DOA_STEP_SIZE)]


def table(seps: Reals, rmse: Reals) -> list[list[Any]]:
    """Rows of scenario, tracker, step size, metric, value and published value, from all seeds."""
    rows: list[list[Any]] = []
    for (i, scenario), (j, name) in itertools.product(
        enumerate(SEP_SCENARIOS), enumerate(TRACKERS)
    ):
        rows.append(
            [
                scenario,
                name,
                SEP_STEP_SIZE,
                "sep",
                settled_sep(seps[:, i, j]),
                PUBLISHED.get(name, {}).get(scenario, ""),
            ]
        )
    for name, medians in zip(TRACKERS, np.median(rmse, axis=0).tolist(), strict=True):
        published = PUBLISHED.get(name, {}).get("doa", "")
        rows.append(
            [
                "doa",
                name,
                DOA_STEP_SIZE,
                "rmse_deg",
                medians[DOA_STEP_SIZES.index(DOA_STEP_SIZE)],
                published,
            ]
        )
        rows.append(
            ["doa", name, DOA_STEP_SIZES[np.argmin(medians)], "best_rmse_deg", min(medians), ""]
        )
    return rows


def sep_figure(seps: Reals) -> Any:
    figure = new_figure(10, 6.5)
    panels = figure.subplots(2, 2, sharex=True).ravel()
    for axes, scenario, curves in zip(panels, SEP_SCENARIOS, np.median(seps, axis=0), strict=True):
        for name, colour, curve in zip(TRACKERS, COLOURS, curves, strict=True):
            axes.semilogy(
                SEP_TIMES, curve, color=colour, label=name, linewidth=2 if "αOPIT" in name else 1
            )
        axes.set(
            title=scenario + " (not in the paper)" * (scenario == "harsh"),
            ylabel="SEP",
            xlabel="sample" * (axes in panels[2:]),
        )
        axes.grid(alpha=0.25)
    panels[0].legend(ncol=2, fontsize="small")
    return figure


def doa_figure(angles: Reals, seed: int) -> Any:
    figure, truth = new_figure(10, 6), doa_data(seed)[1]
    for axes, name, colour, curves in zip(
        figure.subplots(2, 3, sharex=True, sharey=True).ravel(),
        TRACKERS,
        COLOURS,
        angles,
        strict=True,
    ):
        axes.plot(curves, ".", color=colour, markersize=1.5)
        axes.plot(truth, color=TRUTH, linewidth=0.7)
        axes.set(
            title=f"{name}: {doa_rmse(curves, truth):.2f}°",
            ylim=(-50, 55),
            xlabel="sample",
            ylabel="angle from broadside (°)",
        )
        axes.label_outer()
    return figure
