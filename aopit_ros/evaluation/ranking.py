"""A comparison's result: its headline, its tables and its page."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from .compare import Outcome, Standing, label_of, rank
from .page import METRICS, gate_remark, render, show

_COLUMNS = (
    "pose_gospa_m",
    "position_rmse_m",
    "pose_share",
    "yaw_rmse_deg",
    "gospa_deg",
    "doa_rmse_deg",
    "f1",
    "idf1",
    "talker_idf1",
    "der",
    "sep",
    "core_share",
)
_MOST_NAMED = 3


class Run(NamedTuple):
    # Of its page, within the comparison's.
    folder: str
    input: str
    setting: dict[str, Any]
    outcome: Outcome

    @property
    def name(self) -> str:
        return f"{self.input} ({label_of(self.setting)})" if self.setting else self.input


class Ranking:
    """`winners` has the best setting that passed every limit, and those that tie with it."""

    def __init__(self, standings: list[Standing], runs: list[Run], gate_deg: float) -> None:
        self._runs = runs
        self._gate_deg = gate_deg
        self.metric, self._ranked = rank(standings)
        first = self._ranked[0]
        self.winners = [
            standing
            for standing in self._ranked
            if standing.scored(self.metric)
            and not standing.broke_a_limit
            and self._score(standing) == self._score(first)
        ]
        self._changes_nothing = len(self.winners) == len(standings) > 1 and not first.name
        has_best = self.winners and not (self._changes_nothing or first.name)
        self.best_parameters = self.winners[0].parameter_file() if has_best else ""
        self._metrics = [name for name in _COLUMNS if any(s.scored(name) for s in standings)]
        self._has_broken = any(each.broke_a_limit or not each.has_run for each in standings)
        self.columns = ["rank", "parameters", "inputs", *self._metrics]
        if self._has_broken:
            self.columns.append("limits")

    def rows(self) -> list[list[Any]]:
        """A mean that no input gave is NaN."""
        found = []
        for place, standing in enumerate(self._ranked, 1):
            place = 1 if standing in self.winners else place
            is_ranked = standing.scored(self.metric)
            row: list[Any] = [
                place if is_ranked else "",
                standing.label,
                standing.scored("estimates"),
            ]
            row += map(standing.mean, self._metrics)
            if self._has_broken:
                state = "broken" if standing.broke_a_limit else "passed"
                row.append(state if standing.has_run else "not run")
            found.append(row)
        return found

    def texts(self) -> list[list[str]]:
        return [
            [show(cell) if isinstance(cell, float) else str(cell) for cell in row]
            for row in self.rows()
        ]

    def verdict(self) -> str:
        runs = self._runs
        parts = [
            self._count("failed", [run for run in runs if run.outcome.error]),
            self._count("broke a limit", [run for run in runs if run.outcome.failures]),
            self._count("gave warnings", [run for run in runs if run.outcome.warnings]),
            self._result(),
        ]
        return " ".join(filter(None, parts))

    def page(self) -> str:
        runs = self._runs
        columns = ["input", "parameters", self.metric or "result"]
        columns += ["problem"] * any(map(_problem, runs))
        listed = [
            (
                "" if run.outcome.error else f"{run.folder}/report.html",
                [run.input, label_of(run.setting), self._cell(run.outcome), _problem(run)][
                    : len(columns)
                ],
            )
            for run in runs
        ]
        warnings = (f"{run.input}: {text}" for run in runs for text in run.outcome.warnings)
        has_hits = "f1" in self._metrics
        return render(
            title=f"Comparison of {len(runs)} runs",
            verdict=self.verdict(),
            warnings=list(dict.fromkeys(warnings)),
            gate=gate_remark(self._gate_deg) if has_hits else "",
            parameters=self.best_parameters,
            parameters_of=label_of(self.winners[0].setting) if self._has_swept_winner else "",
            tone="bad" if any(map(_problem, runs)) else "plain",
            meanings=[(name, METRICS[name]) for name in self._metrics],
            tables=[
                ("Ranking", self.columns, [("", row) for row in self.texts()]),
                ("Runs", columns, listed),
            ],
        )

    @property
    def _has_swept_winner(self) -> bool:
        return bool(self.winners and (self.winners[0].setting or self.winners[0].name))

    def _score(self, standing: Standing) -> tuple[int, str]:
        """A difference too small to be shown is none."""
        return standing.scored(self.metric), show(standing.mean(self.metric))

    def _result(self) -> str:
        labels = [standing.label for standing in self.winners]
        if not self.metric:
            return "No truth, so nothing is ranked."
        if not labels:
            return "No setting passed every limit." if len(self._ranked) > 1 else ""
        if not self._has_swept_winner:
            scored, mean = self._score(self.winners[0])
            return f"Mean {self.metric} of {scored} scored: {mean}."
        if self._changes_nothing:
            return f"A tie by {self.metric} of all settings: the sweep changes nothing that shows."
        if len(labels) > 1:
            return f"A tie by {self.metric}: {_some(labels)}."
        return f"Best by {self.metric}: {labels[0]}."

    def _count(self, what: str, runs: Sequence[Run]) -> str:
        names = [run.name for run in runs]
        return f"{len(runs)} of {len(self._runs)} {what}: {_some(names)}." if runs else ""

    def _cell(self, outcome: Outcome) -> str:
        if outcome.error or self.metric:
            return show(outcome.metrics.get(self.metric, math.nan))
        return f"{outcome.metrics['share_with_source']:.0%} of the estimates have a source."


def _problem(run: Run) -> str:
    return run.outcome.error or " ".join(run.outcome.failures)


def _some(names: Sequence[str]) -> str:
    rest = f" and {len(names) - _MOST_NAMED} more" if len(names) > _MOST_NAMED else ""
    return "; ".join(names[:_MOST_NAMED]) + rest
