"""Experiments as the paper runs them: methods on the same simulated data, over levels and seeds."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays.configured import geometry_of
from ..arrays.response import FreeField
from ..config import Config, build_config, with_values
from ..core.errors import AopitError, explained
from ..core.numeric import Integers, Numbers, Reals
from ..pipeline import Pipeline
from ..simulation.paper import doa_stream, subspace_stream
from ..simulation.scenarios import simulate
from ..subspace.base import SubspaceTracker
from ..subspace.esprit import esprit
from ..subspace.factory import make_tracker
from .metrics import GATE_DEG, BearingScore, sep
from .scoring import DOA_START, SEP_WINDOW

METHODS = ("aopit", "paper", "opit", "afapi", "trpast", "robusta")
SEP_TIMES = np.arange(20, SEP_WINDOW[1] + 1, 20)
DOA_SAMPLES = 1000


@dataclass(frozen=True)
class Trial:
    """One level and seed. Plain values only, so that it can travel to another host."""

    values: Mapping[str, Any]
    methods: Sequence[str]
    keeps_curves: bool = False


class Result(NamedTuple):
    error: float
    # SEP at `SEP_TIMES`, or the angles in degrees at each sample.
    curve: Reals | None = None


def config_of(values: Mapping[str, Any]) -> Config:
    """The paper's sources have unit power, so there an SNR sets σ."""
    config = build_config(values)
    if "simulator.snr_db" in values and metric_of(config) != "gospa_deg":
        return with_values(config, {"simulator.sigma": 10 ** (-config.simulator.snr_db / 20)})
    return config


def metric_of(config: Config) -> str:
    if config.simulator.scenario == "doa":
        return "doa_rmse_deg"
    return "gospa_deg" if geometry_of(config.array) else "sep"


def with_method(config: Config, method: str) -> Config:
    """`paper` is αOPIT as printed. Only the adaptive one is told the sparsity."""
    values = {"tracker.weighting": "paper"} if method == "paper" else {"tracker.method": method}
    return with_values(config, values | ({} if method == "aopit" else {"tracker.sparsity": "-1"}))


def run_trial(trial: Trial) -> list[Result] | str:
    """A result for each method, or why there is none."""
    try:
        config = config_of(trial.values)
        runs = [with_method(config, method) for method in trial.methods]
        run = {"sep": _sep_results, "doa_rmse_deg": _doa_results}.get(metric_of(config))
        results = (run or _sound_results)(config, runs)
    except Exception as error:  # A user's tracker can fail in any way.
        return explained(error)
    return results if trial.keeps_curves else [Result(each.error) for each in results]


def subspace_data(config: Config) -> tuple[Reals, Reals]:
    """The samples, and the true matrix at each."""
    pairs = itertools.islice(subspace_stream(config.simulator), SEP_WINDOW[1])
    samples, mixings = zip(*pairs, strict=True)
    return np.array(samples), np.array(mixings)


def sep_curve(
    tracker: SubspaceTracker, samples: Numbers, mixings: Numbers, times: Integers = SEP_TIMES
) -> Reals:
    curve = []
    for start, end in itertools.pairwise([0, *times]):
        tracker.update(samples[start:end])
        curve.append(sep(tracker.basis, mixings[end - 1]))
    return np.array(curve)


def doa_data(config: Config) -> tuple[Reals, Reals]:
    """The samples, and the true angles from broadside in degrees."""
    geometry = geometry_of(config.array)
    if not geometry or config.array.shape != "line" or config.array.spacing != 0.5:
        raise AopitError("The doa experiment needs the scenario's line, at a spacing of 0.5.")
    response = FreeField(geometry, np.array([math.tau]))
    pairs = itertools.islice(doa_stream(config.simulator, response), DOA_SAMPLES)
    samples, angles = zip(*pairs, strict=True)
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


def _tracker(config: Config, sensors: int, is_dense: bool) -> SubspaceTracker:
    settings = config.tracker
    is_dense &= (settings.method, settings.weighting) == ("aopit", "adaptive")
    return make_tracker(settings, sensors, settings.rank, settings.step_size, dense=is_dense)


def _sep_results(config: Config, runs: list[Config]) -> list[Result]:
    samples, mixings = subspace_data(config)
    curves = (sep_curve(_tracker(run, samples.shape[1], False), samples, mixings) for run in runs)
    return [Result(float(np.median(each[SEP_WINDOW[0] <= SEP_TIMES])), each) for each in curves]


def _doa_results(config: Config, runs: list[Config]) -> list[Result]:
    samples, truth = doa_data(config)
    curves = (doa_curves(_tracker(run, samples.shape[1], True), samples) for run in runs)
    return [Result(doa_rmse(each, truth), each) for each in curves]


def _sound_results(config: Config, runs: list[Config]) -> list[Result]:
    if not config.simulator.duration_s:
        raise AopitError("An experiment cannot be endless. Give --duration.")
    moments, results = list(simulate(config)), []
    for run in runs:
        pipeline, score = Pipeline(run), BearingScore(math.radians(GATE_DEG))
        for moment in moments:
            for estimate in pipeline.process(moment.samples):
                score.add(estimate.bearings, moment.bearings)
        results.append(Result(score.metrics()["gospa_deg"]))
    return results
