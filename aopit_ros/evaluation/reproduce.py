"""The paper's two experiments, with every tracker at equal forgetting, beside its figures."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..config import build_config
from ..config.scenarios import SCENARIO_VALUES
from ..core.numeric import Reals
from .charts import COLOURS, TRUTH
from .experiment import METHODS, SEP_TIMES, Trial, doa_data, doa_rmse
from .plots import new_figure

SEP_SCENARIOS = ("laplace", "cauchy", "mixed", "harsh")
SEP_STEP_SIZE, DOA_STEP_SIZE = (
    SCENARIO_VALUES[name]["tracker.step_size"] for name in ("mixed", "doa")
)
DOA_STEP_SIZES = (0.02, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4)
# In the order of `METHODS`.
TRACKERS = ("αOPIT, adaptive", "αOPIT, as printed", "OPIT", "αFAPI", "TRPAST", "ROBUSTA")
PUBLISHED = {
    "αOPIT, as printed": {"laplace": 1.8e-2, "cauchy": 3.6e-4, "mixed": 4.0e-4, "doa": 1.48},
    "αFAPI": {"laplace": 0.14, "cauchy": 2.1e-3, "mixed": 2.2e-3, "doa": 3.73},
    "TRPAST": {"doa": 4.21},
    "ROBUSTA": {"doa": 6.31},
}


def trials(seeds: Sequence[int]) -> list[Trial]:
    """For each seed: the scenarios of SEP, and then the step sizes of `doa`."""
    levels: list[dict[str, Any]] = [{"simulator.scenario": name} for name in SEP_SCENARIOS]
    levels += [{"simulator.scenario": "doa", "tracker.step_size": step} for step in DOA_STEP_SIZES]
    return [
        Trial(level | {"simulator.seed": seed}, METHODS, True) for seed in seeds for level in levels
    ]


def table(errors: Reals) -> list[list[Any]]:
    """Rows of scenario, tracker, step size, metric, value and published value, from all seeds.

    `errors` is (seeds, levels, trackers), as `trials` has them.
    """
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
                float(np.median(errors[:, i, j])),
                PUBLISHED.get(name, {}).get(scenario, ""),
            ]
        )
    for name, medians in zip(
        TRACKERS, np.median(errors[:, len(SEP_SCENARIOS) :], axis=0).T.tolist(), strict=True
    ):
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
    figure = new_figure(10, 6)
    truth = doa_data(build_config({"simulator.scenario": "doa", "simulator.seed": seed}))[1]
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
