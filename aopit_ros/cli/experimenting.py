"""`aopit experiment`, and `aopit reproduce`, which is two of them."""

import math
from argparse import Namespace
from collections.abc import Sequence

import numpy as np

from ..config.file import read_values
from ..config.model import flatten, overlay
from ..core.errors import AopitError
from ..core.files import protect_inputs
from ..evaluation import experiment as experiments
from ..evaluation import plots
from ..evaluation import reproduce as paper
from ..evaluation.experiment import Result, Trial
from ..evaluation.experiment_summary import cramer_rao_deg, experiment_figure, intervals
from ..evaluation.workers import run_jobs
from ..io.tables import new_table
from .common import overrides_of, progress_bar, sweeps_of

_MOST_TRIALS = 10**6


def _seeds(options: Namespace) -> range:
    if not (0 < options.seeds <= _MOST_TRIALS and options.first_seed >= 0 and options.jobs >= 0):
        raise AopitError(
            "--seeds must be from 1 to a million, and --first-seed and --jobs at least 0."
        )
    return range(options.first_seed, options.first_seed + options.seeds)


def _run(trials: Sequence[Trial], options: Namespace) -> list[list[Result]]:
    found = []
    with progress_bar(options.command) as progress:
        for results in run_jobs(experiments.run_trial, trials, options.jobs, options.scheduler):
            if isinstance(results, str):
                raise AopitError(results)
            found.append(results)
            progress(len(found) / len(trials))
    return found


def _errors(results: list[list[Result]], seeds: int) -> np.ndarray:
    """(seeds, levels, methods)"""
    return np.reshape(
        [[each.error for each in row] for row in results], (seeds, -1, len(results[0]))
    )


def experiment(options: Namespace) -> None:
    files = [options.output / name for name in ("table.csv", "plot.png")]
    protect_inputs(files, [options.config])
    sweeps, seeds = sweeps_of(options), _seeds(options)
    given = read_values(options.config, options.node)[0] if options.config else {}
    given = overlay(given, overrides_of(options))
    if len(sweeps) != 1 or {"simulator.seed", "tracker.method"} & {*sweeps, *overrides_of(options)}:
        raise AopitError("Give one --sweep. Seeds and methods come from --seeds and --methods.")
    ((name, values),) = sweeps.items()
    levels = [given | {name: value} for value in values]
    configs = [experiments.config_of(level) for level in levels]
    metric, *others = {experiments.metric_of(config) for config in configs}
    if others or not configs[0].simulator.scenario:
        raise AopitError("Give --scenario. Swept scenarios must all be scored by one metric.")
    methods = list(dict.fromkeys(method.strip() for method in options.methods.split(",")))
    trials = [Trial(level | {"simulator.seed": s}, methods) for s in seeds for level in levels]
    errors = _errors(_run(trials, options), len(seeds))
    if len(values) > 1 and not np.ptp(errors, axis=1).any():
        raise AopitError(f"{name} has no effect on the {metric} of this scenario.")
    curves = dict(zip(methods, intervals(errors.T), strict=True))
    shown = [flatten(config)[name] for config in configs]
    bounds = np.array([cramer_rao_deg(config) for config in configs])
    with new_table(
        files[0], (name, "method", metric, "low", "high", "cramer_rao", "seeds")
    ) as write:
        for method, curve in curves.items():
            for level, row, bound in zip(shown, curve.tolist(), bounds.tolist(), strict=True):
                write(
                    [
                        level,
                        method,
                        *("" if math.isnan(x) else x for x in (*row, bound)),
                        len(seeds),
                    ]
                )
            print(f"{method:20}", *(f"{mean:<9.3g}" for mean in curve[:, 0]))
    plots.save(experiment_figure(name, shown, curves, bounds, metric), files[1])
    print(f"That is {metric} at each {name}. Wrote table.csv and plot.png to {options.output}.")


def reproduce(options: Namespace) -> None:
    seeds, folder = _seeds(options), options.output
    columns = "scenario", "tracker", "step_size", "metric", "value", "published"
    with new_table(folder / "table.csv", columns) as write:
        results = _run(paper.trials(seeds), options)
        curves, scenarios = (
            [[each.curve for each in row] for row in results],
            len(paper.SEP_SCENARIOS),
        )
        starts = range(0, len(results), len(results) // len(seeds))
        seps = np.array([curves[start : start + scenarios] for start in starts])
        angles = np.array(curves[scenarios + paper.DOA_STEP_SIZES.index(paper.DOA_STEP_SIZE)])
        plots.save(paper.sep_figure(seps), folder / "figure2.png")
        plots.save(paper.doa_figure(angles, seeds[0]), folder / "figure3.png")
        for row in paper.table(_errors(results, len(seeds))):
            write(row)
            published = row[5] and f"published {row[5]:g}"
            print("{:8} {:18} λ = {:<5} {:14} {:<9.3g} {}".format(*row[:5], published))
    print(f"Wrote figure2.png, figure3.png and table.csv to {folder}.")
