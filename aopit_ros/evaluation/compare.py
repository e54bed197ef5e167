"""Many evaluations at once, ranked by their parameters."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from ..config import Config, dump_config
from ..core.errors import explained
from .evaluate import Job, evaluate
from .report import run_report

# The first of these that any run has decides the ranking. Lower is better.
_RANKED_BY = ("pose_gospa_m", "gospa_deg", "der", "sep")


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
    # Where outputs are set beside each other: its input.
    name: str = ""

    @property
    def label(self) -> str:
        swept = label_of(self.setting)
        return f"{self.name} ({swept})" if self.name and self.setting else self.name or swept

    @property
    def has_run(self) -> bool:
        return not all(outcome.error for outcome in self.outcomes)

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
        return Outcome(explained(error))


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


def rank(standings: list[Standing]) -> tuple[str, list[Standing]]:
    """The deciding metric ('' without truth) and the order.

    A setting that could not run ranks lower, then one that broke a limit, and then one that was
    scored on fewer inputs.
    """
    metric = next(
        (name for name in _RANKED_BY if any(standing.scored(name) for standing in standings)), ""
    )
    return metric, sorted(
        standings,
        key=lambda standing: (
            not standing.has_run,
            standing.broke_a_limit,
            -standing.scored(metric),
            standing.mean(metric) if standing.scored(metric) else 0,
        ),
    )
