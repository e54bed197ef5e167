"""Scores a run's steps against the truth, and keeps a sample of them for its plots."""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ..config import Config
from ..io.field_formats import Turn
from ..stream.mounts import Mounts
from .history import History, Point
from .metrics import BearingScore, PoseScore, sep
from .replay import Step
from .truth import Truth
from .turns import TurnLog, diarization_error

# The paper's windows, in samples counted from 1.
SEP_WINDOW = (1600, 2000)
DOA_START = 200
_SETTLING_S = 1.0


class Scoring:
    """`has_poses` and `has_bearings` say what the run gives."""

    def __init__(
        self, truth: Truth, config: Config, mounts: Mounts, gate: float, has_poses: bool
    ) -> None:
        self._truth, self._config, self._mounts = truth, config, mounts
        self._is_paper_doa = config.simulator.scenario == "doa"
        # The paper's RMSE counts every error, however large.
        self._bearings = BearingScore(math.pi if self._is_paper_doa else gate)
        self._talkers, self._poses = BearingScore(gate), PoseScore()
        self._turns, self._true_turns = TurnLog(), TurnLog()
        self._has_talkers = False
        self.has_poses, self.has_bearings = has_poses, True
        self.history = History()
        self._start_s = 0.0
        self._seps: list[float] = []
        self._times = self._scored = self._reported = self._rows = 0

    def run(self, steps: Iterable[Step], turns: list[Turn] | None = None) -> dict[str, float]:
        """`turns` take the place of the steps' talkers."""
        for step in steps:
            self._add(step)
        metrics = self._bearings.metrics() | self._poses.metrics()
        if "idf1" in (talkers := self._talkers.metrics()):
            metrics["talker_idf1"] = talkers["idf1"]
        if not self._truth.has_ids:
            metrics = {name: value for name, value in metrics.items() if "idf1" not in name}
        self._turns.finish()
        self._true_turns.finish()
        true = self._truth.turns or self._true_turns.ended * self._truth.has_ids
        if true and (self._has_talkers or turns):
            metrics["der"] = diarization_error(turns or self._turns.ended, true)
        if seps := [point.sep for point in self.history.points if point.sep is not None]:
            metrics["sep"] = float(np.median(self._seps or seps[len(seps) * 4 // 5 :]))
        times = max(self._times, 1)
        metrics |= {
            "estimates": self._times,
            "scored": self._scored,
            "share_with_source": self._reported / times,
            "mean_sources": self._rows / times,
        }
        return {name: value for name, value in metrics.items() if not math.isnan(value)}

    def _add(self, step: Step) -> None:
        (estimate, stamp, frame_id), truth, config = step.stamped, self._truth, self._config
        point = Point(estimate.time_s, estimate.bearings)
        sample = round(estimate.time_s * config.input.sample_rate)
        if not self._times:
            self._start_s = estimate.time_s
        point.fix, point.pose = step.fix, truth.pose(estimate.time_s, stamp)
        if self.has_bearings:
            mount = partial(self._mounts.array_pose, frame_id, stamp / 1e9)
            point.truth = truth.bearings(estimate.time_s, stamp, mount)
        found = estimate.bearings
        if talkers := estimate.talkers:
            # A person's tracks are one identity, also before he is named.
            found = [replace(each, id=talkers.number_of(each.id) or -each.id) for each in found]
            named = [(-each.track_id, each.number) for each in talkers.known if each.track_id]
            for old, new in (*named, *talkers.merges):
                self._bearings.rename(old, new)
                self._talkers.rename(old, new)
            self._has_talkers = True
            is_known = truth.turns or point.truth is not None
            self._turns.hear(estimate.time_s, talkers if is_known else None)
            self._true_turns.add(estimate.time_s, {str(each.id) for each in point.truth or ()})
            point.is_scored = bool(truth.turns)
        if point.truth is not None and not (self._is_paper_doa and sample <= DOA_START):
            self._bearings.add(found, point.truth)
            if talkers:
                self._talkers.add([each for each in found if each.id > 0], point.truth)
            point.is_scored = True
        # Every pose counts, as in other tools. Only a missing one is excused at first.
        is_owed = estimate.time_s > self._start_s + _SETTLING_S
        if point.pose and self.has_poses and (step.fix or is_owed):
            self._poses.add(step.fix, point.pose)
            point.is_scored = True
        basis, subspace = truth.basis(stamp), estimate.subspace
        if basis is not None and subspace and subspace.bases.shape[:2] == (1, len(basis)):
            point.sep = sep(subspace.bases[0], basis)
            point.is_scored |= point.truth is None
            if config.simulator.scenario and SEP_WINDOW[0] <= sample <= SEP_WINDOW[1]:
                self._seps.append(point.sep)
        self._times += 1
        self._scored += point.is_scored
        self._reported += bool(estimate.bearings)
        self._rows += len(estimate.bearings)
        self.history.add(point, estimate)
