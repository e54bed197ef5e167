"""`aopit evaluate`: one run with its report, or many with a ranking."""

import json
import math
import shutil
from argparse import Namespace
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..config.declare import parse_number
from ..core.errors import AopitError, remarks, suggest
from ..core.files import protect_inputs, replacing, write_text
from ..evaluation import compare, report
from ..evaluation.evaluate import Job, is_recorded
from ..evaluation.evaluate import evaluate as evaluate_job
from ..evaluation.file_kinds import is_output
from ..evaluation.page import METRICS
from ..evaluation.ranking import Ranking, Run
from ..evaluation.workers import run_jobs
from ..io.inputs import input_path, open_input
from ..io.tables import new_table
from ..stream.problems import Problems
from .common import assignments, overrides_of, progress_bar, sweeps_of, warn

_OUTPUTS = ("report.html", "metrics.json", "ranking.csv", "best.yaml", "runs")
_UNUSED_GROUPS = "simulator.", "view.", "capture.", "replay.", "receiver."
_TRUTH_GROUPS = "array.", "beacons.", "localization.", "doa.azimuth_range_deg"


def evaluate(options: Namespace) -> int:
    sweeps = sweeps_of(options)
    single = len(options.input) == 1 and not sweeps and not options.scheduler
    outputs = [options.output / name for name in _OUTPUTS[: 2 if single else None]]
    protect_inputs(outputs, [*map(input_path, options.input), options.config, *options.truth])
    if options.output.is_file():
        raise AopitError(f"{options.output} is a file. Give --output a folder.")
    if not (0 < options.gate_deg <= 180 and 0 < options.odas_hop_s < 1):
        raise AopitError("--gate-deg must be above 0 and at most 180, and --odas-hop-s below 1.")
    job = Job(
        options.input[0],
        options.config and options.config.absolute(),
        overrides_of(options) | ({"separation.enabled": True} if options.voices else {}),
        options.topic,
        options.recorded,
        tuple(path.absolute() for path in options.truth),
        tuple(options.source_topic),
        options.robot_topic,
        options.gate_deg,
        _limits(options),
        options.node,
        odas_hop_s=options.odas_hop_s,
    )
    _check_effect(job, [*sweeps, *assignments("--set", options.set)], options.input)
    return _evaluate_one(job, options.output) if single else _compare(job, sweeps, options)


def _check_effect(job: Job, names: list[str], paths: list[Path]) -> None:
    """A parameter that cannot change the result would pass for one that does not matter."""
    for name in names:
        if name.startswith(_UNUSED_GROUPS):
            hint = " `aopit experiment` sweeps a simulation." * name.startswith("simulator.")
            raise AopitError(f"{name} has no effect on a finished recording.{hint}")
    # The layout and the frames also say how the truth is seen.
    idle = [
        name for name in names if not (name in job.overrides and name.startswith(_TRUTH_GROUPS))
    ]
    if idle and all(_holds_results(path, job) for path in paths):
        raise AopitError(f"{idle[0]} has no effect: the input holds results, and nothing is run.")


def _holds_results(path: Path, job: Job) -> bool:
    """One that does not open is told of by its run."""
    with suppress(AopitError), open_input(path, Problems(len)) as source:
        return is_recorded(source, job)
    return False


def _limits(options: Namespace) -> dict[str, tuple[float, float]]:
    lows, highs = assignments("--min", options.min), assignments("--max", options.max)
    for name in lows | highs:
        if name not in METRICS:
            raise AopitError(f"Unknown metric '{name}'. {suggest(name, METRICS)}")
    return {
        name: (
            parse_number(name, lows[name]) if name in lows else -math.inf,
            parse_number(name, highs[name]) if name in highs else math.inf,
        )
        for name in lows | highs
    }


def _write_run(folder: Path, page: str, metrics: Mapping[str, Any]) -> None:
    write_text(folder / "report.html", page)
    write_text(folder / "metrics.json", json.dumps(metrics, indent=2) + "\n")


def _evaluate_one(job: Job, folder: Path) -> int:
    with progress_bar("evaluate") as progress:
        evaluation = evaluate_job(job, progress)
    for warning in evaluation.warnings:
        if warning not in remarks:
            warn(warning)
    page = report.run_report(evaluation)
    if _holds_a_comparison(folder):
        _remove_comparison(folder, [job.path, job.config_path, *job.truth_files])
    _write_run(folder, page, evaluation.metrics)
    print(f"{report.verdict(evaluation)}\nReport: {folder / 'report.html'}")
    return int(bool(evaluation.failures))


def _holds_a_comparison(folder: Path) -> bool:
    with suppress(OSError, ValueError, TypeError):
        return "ranked_by" in json.loads((folder / "metrics.json").read_text(encoding="utf-8"))
    return False


def _remove_comparison(folder: Path, inputs: list[Path | None]) -> None:
    """Beside a new report, its files would pass for that report's."""
    kept = {path.resolve() for path in inputs if path}
    for path in (folder / "ranking.csv", folder / "best.yaml"):
        if path.resolve() not in kept:
            path.unlink(missing_ok=True)
    runs = folder / "runs"
    if runs.is_dir() and not runs.is_symlink() and _holds_only_runs(runs):
        shutil.rmtree(runs)


def _holds_only_runs(folder: Path) -> bool:
    return all(path.name.isdigit() or path.name in _OUTPUTS for path in folder.rglob("*"))


def _compare(base: Job, sweeps: dict[str, list[Any]], options: Namespace) -> int:
    folder = (options.output / "runs").resolve()
    if not _holds_only_runs(folder):
        raise AopitError(f"{folder} is a folder with other files in it. Choose another output.")
    settings, paths = compare.settings_of(sweeps), [path.absolute() for path in options.input]
    jobs = compare.jobs_of(base, paths, settings)
    # Recordings are averaged, and different methods' outputs are set beside each other.
    names = list(map(str, options.input)) if any(map(is_output, paths)) else [""]
    standings = [compare.Standing(setting, [], name) for setting in settings for name in names]
    outcomes = run_jobs(compare.run_job, jobs, options.jobs, options.scheduler)
    runs: list[Run] = []
    with replacing(folder, folder=True) as fresh, progress_bar("evaluate") as progress:
        for index, outcome in enumerate(outcomes):
            outcome = compare.Outcome(outcome) if isinstance(outcome, str) else outcome
            standing = standings[index * len(names) // len(paths)]
            name = options.input[index % len(paths)]
            standing.outcomes.append(outcome)
            runs.append(run := Run(f"runs/{index + 1:03}", str(name), standing.setting, outcome))
            for text in filter(None, [outcome.error, *outcome.warnings, *outcome.failures]):
                warn(f"{run.name}: {text}")
            if not outcome.error:
                _write_run(fresh / Path(run.folder).name, outcome.report, outcome.metrics)
                outcome.report = ""
            progress((index + 1) / len(jobs))
        if all(run.outcome.error for run in runs):
            raise AopitError("No run succeeded.")
    _write_ranking(options.output, Ranking(standings, runs, base.gate_deg), runs)
    return int(any(run.outcome.error or run.outcome.failures for run in runs))


def _write_ranking(folder: Path, ranking: Ranking, runs: list[Run]) -> None:
    with new_table(folder / "ranking.csv", ranking.columns) as write:
        for row in ranking.rows():
            write(["" if isinstance(cell, float) and math.isnan(cell) else cell for cell in row])
    if ranking.best_parameters:
        write_text(folder / "best.yaml", ranking.best_parameters)
    elif _holds_a_comparison(folder):
        (folder / "best.yaml").unlink(missing_ok=True)
    entries = [
        {
            "input": run.input,
            "parameters": run.setting,
            "error": run.outcome.error,
            "warnings": run.outcome.warnings,
            "metrics": run.outcome.metrics,
        }
        for run in runs
    ]
    best = ranking.winners[0].setting if ranking.best_parameters else None
    _write_run(folder, ranking.page(), {"ranked_by": ranking.metric, "best": best, "runs": entries})
    lines = [ranking.columns, *ranking.texts()]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for cells in lines:
        print("  ".join(map(str.ljust, cells, widths)).rstrip())
    print(f"{ranking.verdict()}\nReport: {folder / 'report.html'}")
