"""Many evaluations at once, ranked by their parameters."""

import itertools
import math
import multiprocessing
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from ..config import Config, dump_config
from ..core.errors import AopitError, import_extra
from .evaluate import Job, evaluate
from .report import run_report

# The first of these that any run has decides the ranking. Lower is better.
_RANKED_BY = ("position_rmse_m", "gospa_deg", "sep")
_CONNECT_S = 10


@dataclass
class Outcome:
    """What comes back from a worker: text and numbers, never a file."""

    error: str = ""
    metrics: dict[str, float] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    report: str = ""
    config: Config | None = None
    given: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass
class Standing:
    setting: dict[str, Any]
    outcomes: list[Outcome]

    @property
    def broke_a_limit(self) -> bool:
        return any(outcome.failures for outcome in self.outcomes)

    def parameter_file(self) -> str:
        """With every value that an input stores otherwise, so that it gives these runs again."""
        given = {name for outcome in self.outcomes for name in outcome.given}
        config = next((outcome.config for outcome in self.outcomes if outcome.config), None)
        return dump_config(config, given) if config else ""

    def mean(self, name: str) -> float:
        values = [outcome.metrics[name] for outcome in self.outcomes if name in outcome.metrics]
        return fmean(values) if values else math.nan

    def scored(self, name: str) -> int:
        return sum(name in outcome.metrics for outcome in self.outcomes)


def run_job(job: Job) -> Outcome:
    try:
        evaluation = evaluate(job)
        return Outcome(
            "",
            evaluation.metrics,
            evaluation.failures,
            run_report(evaluation),
            evaluation.config,
            evaluation.given,
            evaluation.warnings,
        )
    except Exception as error:  # One bad bag must not stop the rest, whatever is wrong with it.
        return Outcome(
            str(error) if isinstance(error, AopitError) else f"{type(error).__name__}: {error}"
        )


def label_of(setting: Mapping[str, Any]) -> str:
    texts = [f"{name}={value}".replace("'", "") for name, value in setting.items()]
    return ", ".join(texts) or "as configured"


def settings_of(sweeps: Mapping[str, Sequence[Any]]) -> list[dict[str, Any]]:
    return [
        dict(zip(sweeps, values, strict=True)) for values in itertools.product(*sweeps.values())
    ]


def jobs_of(base: Job, paths: Sequence[Path], settings: Sequence[Mapping[str, Any]]) -> list[Job]:
    return [
        replace(base, path=path, overrides={**base.overrides, **setting}, setting=label_of(setting))
        for setting in settings
        for path in paths
    ]


def run_jobs(jobs: Sequence[Job], processes: int, scheduler: str) -> Iterator[Outcome]:
    """In the order of `jobs`."""
    if scheduler:
        yield from _run_on_cluster(jobs, scheduler)
    elif processes == 1:
        yield from map(run_job, jobs)
    else:
        yield from _run_in_processes(jobs, processes)


def _run_in_processes(jobs: Sequence[Job], processes: int) -> Iterator[Outcome]:
    """A killed worker breaks the whole pool, so the next job then runs alone, to see if it did."""
    done, alone = 0, False
    while done < len(jobs):
        batch, context = (
            jobs[done : done + 1 if alone else None],
            multiprocessing.get_context("spawn"),
        )
        try:
            with ProcessPoolExecutor(processes or None, context) as pool:
                for outcome in pool.map(run_job, batch):
                    done += 1
                    yield outcome
            alone = False
        except BrokenProcessPool:
            if alone:
                done += 1
                yield Outcome("The worker was killed, perhaps for lack of memory.")
            alone = not alone


def _run_on_cluster(jobs: Sequence[Job], scheduler: str) -> Iterator[Outcome]:
    distributed = import_extra("distributed", "cluster")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise AopitError(f"Cannot reach the Dask scheduler at {scheduler}: {error}") from error
    with client:
        for future in client.map(run_job, jobs, pure=False):
            try:
                yield future.result()
            except Exception as error:  # The worker died, or lacks this package.
                yield Outcome(f"The worker failed: {type(error).__name__}: {error}")


def rank(standings: list[Standing]) -> tuple[str, list[Standing]]:
    """The deciding metric ('' without truth) and the order.

    A setting that broke a limit ranks lower, and then one that was scored on fewer inputs.
    """
    metric = next(
        (name for name in _RANKED_BY if any(standing.scored(name) for standing in standings)), ""
    )
    return metric, sorted(
        standings,
        key=lambda standing: (
            standing.broke_a_limit,
            -standing.scored(metric),
            standing.mean(metric) if standing.scored(metric) else 0,
        ),
    )
