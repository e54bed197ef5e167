"""`aopit evaluate`: one run with its report, or many with a ranking."""

import json
import math
from argparse import Namespace
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from ..config.declare import parse_number
from ..config.model import declarations
from ..core.errors import AopitError, suggest
from ..core.files import protect_inputs, replacing, write_text
from ..evaluation import compare, report
from ..evaluation.evaluate import Job
from ..evaluation.evaluate import evaluate as evaluate_job
from ..io.inputs import input_path
from ..io.tables import new_table
from .common import assignments, overrides_of, progress_bar, warn

_COLUMNS = (
    "position_rmse_m",
    "yaw_rmse_deg",
    "gospa_deg",
    "doa_rmse_deg",
    "f1",
    "sep",
    "core_share",
)
_OUTPUTS = ("report.html", "metrics.json", "ranking.csv", "best.yaml", "runs")


def evaluate(options: Namespace) -> int:
    sweeps = {
        name: [value.strip() for value in text.split(",")]
        for name, text in assignments("--sweep", options.sweep).items()
    }
    single = len(options.input) == 1 and not sweeps and not options.scheduler
    outputs = [options.output / name for name in _OUTPUTS[: 2 if single else None]]
    protect_inputs(outputs, [*map(input_path, options.input), options.config, options.truth])
    if options.output.is_file():
        raise AopitError(f"{options.output} is a file. Give --output a folder.")
    if not 0 < options.gate_deg <= 180 or options.jobs < 0:
        raise AopitError("--gate-deg must be above 0 and at most 180, and --jobs at least 0.")
    job = Job(
        options.input[0],
        options.config and options.config.absolute(),
        overrides_of(options) | ({"separation.enabled": True} if options.voices else {}),
        options.topic,
        options.recorded,
        options.truth and options.truth.absolute(),
        tuple(options.source_topic),
        options.robot_topic,
        options.gate_deg,
        _limits(options),
        options.node,
    )
    return _evaluate_one(job, options.output) if single else _compare(job, sweeps, options)


def _limits(options: Namespace) -> dict[str, tuple[float, float]]:
    lows, highs = assignments("--min", options.min), assignments("--max", options.max)
    for name in lows | highs:
        if name not in report.METRICS:
            raise AopitError(f"Unknown metric '{name}'. {suggest(name, report.METRICS)}")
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
        warn(warning)
    _write_run(folder, report.run_report(evaluation), evaluation.metrics)
    print(f"{report.verdict(evaluation)}\nReport: {folder / 'report.html'}")
    return int(bool(evaluation.failures))


def _compare(base: Job, sweeps: dict[str, list[str]], options: Namespace) -> int:
    known = declarations()
    for name, values in sweeps.items():
        if name not in known:
            raise AopitError(f"Unknown parameter '{name}' in --sweep. {suggest(name, known)}")
        for value in values:
            known[name].coerce(name, value)
    settings, paths = compare.settings_of(sweeps), [path.absolute() for path in options.input]
    jobs = compare.jobs_of(base, paths, settings)
    standings, runs = [compare.Standing(setting, []) for setting in settings], []
    with (
        _new_runs((options.output / "runs").resolve()) as fresh,
        progress_bar("evaluate") as progress,
    ):
        for index, outcome in enumerate(compare.run_jobs(jobs, options.jobs, options.scheduler)):
            standing, name = standings[index // len(paths)], options.input[index % len(paths)]
            standing.outcomes.append(outcome)
            runs.append((f"runs/{index + 1:03}", str(name), standing.setting, outcome))
            for text in filter(None, [outcome.error, *outcome.warnings, *outcome.failures]):
                warn(f"{name} ({_label(standing.setting)}): {text}")
            if not outcome.error:
                _write_run(fresh / Path(runs[-1][0]).name, outcome.report, outcome.metrics)
                outcome.report = ""
            progress((index + 1) / len(jobs))
        if all(outcome.error for *_, outcome in runs):
            raise AopitError("No run succeeded.")
    _write_ranking(options.output, standings, runs)
    return int(any(outcome.error or outcome.failures for *_, outcome in runs))


def _new_runs(folder: Path) -> AbstractContextManager[Path]:
    """It replaces only the runs of an earlier comparison."""
    if any(not path.name.isdigit() and path.name not in _OUTPUTS for path in folder.rglob("*")):
        raise AopitError(f"{folder} is a folder with other files in it. Choose another output.")
    return replacing(folder, folder=True)


def _label(setting: Mapping[str, str]) -> str:
    return ", ".join(f"{name}={value}" for name, value in setting.items()) or "as configured"


def _write_ranking(
    folder: Path,
    standings: list[compare.Standing],
    runs: list[tuple[str, str, dict[str, str], compare.Outcome]],
) -> None:
    metric, ranked = compare.rank(standings)
    names = [name for name in _COLUMNS if any(standing.scored(name) for standing in ranked)]
    columns = ["rank", "parameters", "inputs", *names]
    rows = [
        [place, _label(entry.setting), entry.scored("estimates"), *map(entry.mean, names)]
        for place, entry in enumerate(ranked, 1)
    ]
    with new_table(folder / "ranking.csv", columns) as write:
        for row in rows:
            write(row)
    texts = [
        [report.show(cell) if isinstance(cell, float) else str(cell) for cell in row]
        for row in rows
    ]
    widths = [max(map(len, column)) for column in zip(columns, *texts, strict=True)]
    for cells in (columns, *texts):
        print("  ".join(map(str.ljust, cells, widths)).rstrip())
    best = (
        next((outcome.parameters for outcome in ranked[0].outcomes if outcome.parameters), "")
        if metric
        else ""
    )
    if best:
        write_text(folder / "best.yaml", best)
    verdict = (
        f"Best by {metric}: {_label(ranked[0].setting)}."
        if metric
        else "No truth, so nothing is ranked."
    )
    listed = [
        (
            "" if outcome.error else f"{link}/report.html",
            [
                name,
                _label(setting),
                outcome.error
                or " ".join(outcome.failures)
                or report.show(outcome.metrics.get(metric, math.nan)),
            ],
        )
        for link, name, setting, outcome in runs
    ]
    page = report.render(
        title=f"Comparison of {len(runs)} runs",
        verdict=verdict,
        parameters=best,
        tone="bad" if any(outcome.error or outcome.failures for *_, outcome in runs) else "plain",
        tables=[
            ("Ranking", columns, [("", row) for row in texts]),
            ("Runs", ["input", "parameters", metric or "result"], listed),
        ],
    )
    entries = [
        {"input": name, "parameters": setting, "error": outcome.error, "metrics": outcome.metrics}
        for _, name, setting, outcome in runs
    ]
    _write_run(
        folder,
        page,
        {"ranked_by": metric, "best": ranked[0].setting if metric else None, "runs": entries},
    )
    print(f"{verdict}\nReport: {folder / 'report.html'}")
