"""One evaluation: an input and its parameters in, metrics and a history out."""

import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.configured import NO_LAYOUT, geometry_of
from ..config import Config
from ..config.file import load_layered
from ..core.errors import AopitError, remarks
from ..core.poses import Pose
from ..io.clips import Clip, ClipWriter
from ..io.inputs import Progress, open_input
from ..localization.localizer import Localizer
from ..stream.messages import DOA_ARRAY
from ..stream.problems import Problems
from ..stream.warmup import warm_up
from .history import History, Point
from .metrics import BearingScore, PoseScore, sep
from .replay import Replay, Step, located, recorded_steps
from .truth import Truth

# The paper's windows, in samples counted from 1.
SEP_WINDOW = (1600, 2000)
DOA_START = 200
_SETTLING_S = 1.0
# The report holds the voices of the input's start, up to this many bytes.
_MOST_CLIP_BYTES = 2**25


@dataclass(frozen=True)
class Job:
    """Plain values only, so that it can travel to another process or host."""

    path: Path
    config_path: Path | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    topic: str = ""
    recorded: bool = False
    truth_table: Path | None = None
    source_topics: tuple[str, ...] = ()
    robot_topic: str = ""
    gate_deg: float = 15.0
    # Metric name to its lowest and highest allowed value.
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    node: str = ""
    # In a comparison: its setting in words.
    setting: str = ""


@dataclass
class Evaluation:
    job: Job
    config: Config
    metrics: dict[str, float]
    history: History
    gaps: list[tuple[float, float]]
    warnings: list[str]
    # With `separation.enabled`: each clip, and its sound as a WAV file.
    clips: list[tuple[Clip, bytes]] = field(default_factory=list)
    # The parameters that the input or the job sets. A file must list them to give this run again.
    given: list[str] = field(default_factory=list)
    # Each sensor's input channel. Recorded outputs do not tell.
    channels: list[int] = field(default_factory=list)

    @property
    def failures(self) -> list[str]:
        found = []
        for name, (low, high) in self.job.limits.items():
            if name not in self.metrics:
                found.append(f"{name} has a limit, but could not be measured.")
            elif not low <= self.metrics[name] <= high:
                bound = f"above {high:g}" if self.metrics[name] > high else f"below {low:g}"
                found.append(f"{name} is {self.metrics[name]:.3g}, {bound}.")
        return found


def evaluate(job: Job, progress: Progress = float) -> Evaluation:
    warnings: list[str] = []
    # Each run reads its files anew, and its report tells what was assumed in that.
    remarks.clear()
    with open_input(job.path, Problems(warnings.append)) as source:
        config = load_layered(source.stored_parameters(), job.config_path, job.overrides, job.node)
        given = [*source.stored_parameters(), *job.overrides]
        recorded = job.recorded or (
            DOA_ARRAY in source.topics.values() and not source.array_topics()
        )
        blind = not recorded and geometry_of(config.array) is None
        if blind and (job.truth_table or job.source_topics):
            raise AopitError(NO_LAYOUT)
        locates = len(config.beacons) > 1 and all(beacon.position for beacon in config.beacons)
        replay = Replay(source, config, locates)
        replay.session.with_subspace = replay.session.with_map = True
        if recorded:
            replay.read_mounts()
        elif job.limits.keys() & {"core_share", "processing_time_s"}:
            # Loading or compiling the kernels must not count.
            warm_up(config)
        steps = recorded_steps(source, job.topic) if recorded else replay.steps(job.topic, progress)
        if locates and not recorded:
            steps = located(steps, Localizer(config), source.problems)
        clips: list[tuple[Clip, bytes]] = []
        if config.separation.enabled and not recorded:
            steps = _keeping_clips(steps, replay, clips, warnings)
        truth = Truth(source, config, job.truth_table, job.source_topics, job.robot_topic)
        metrics, history = _score(steps, truth, replay, config, math.radians(job.gate_deg))
    if blind and "sep" not in metrics:
        warnings.append(f"Only the subspace was tracked. {NO_LAYOUT}")
    if (job.truth_table or job.source_topics) and "f1" not in metrics:
        warnings.append(
            "The truth covers none of the input's time. A table's time_s counts from the first "
            "sample, and poses must be stamped on the array's clock."
        )
    if not recorded:
        counts, seconds = replay.session.counts, replay.session.elapsed_s
        metrics |= {
            "duration_s": seconds,
            "processing_time_s": replay.cpu_s,
            "core_share": replay.cpu_s / seconds,
            "samples_lost": counts["samples lost"],
        }
    gaps, warnings = list(replay.session.gaps), list(dict.fromkeys([*remarks, *warnings]))
    return Evaluation(
        job, config, metrics, history, gaps, warnings, clips, given, replay.session.channels
    )


def _keeping_clips(
    steps: Iterable[Step], replay: Replay, clips: list[tuple[Clip, bytes]], warnings: list[str]
) -> Iterator[Step]:
    config = replay.session.config
    with tempfile.TemporaryDirectory() as folder:
        writer = ClipWriter(Path(folder), config.talkers.enabled)
        shortfall = ""

        def keep(write: Callable[[], None]) -> None:
            """The scores are worth having without the voices."""
            nonlocal shortfall
            if 2 * writer.samples >= _MOST_CLIP_BYTES:
                shortfall = "`aopit separate` writes all."
            try:
                if not shortfall:
                    write()
            except (OSError, AopitError) as error:
                cause = getattr(error, "strerror", error)
                shortfall = f"Cannot write the rest in {tempfile.gettempdir()}: {cause}."

        for step in steps:
            keep(partial(writer.add, step.stamped.estimate, config.separation.beams_deg))
            yield step
        keep(partial(writer.add_last, replay.session))
        with suppress(OSError, AopitError):
            writer.close()
        if shortfall:
            warnings.append(f"The report has only the first voices. {shortfall}")
        clips += [(clip, writer.playable(clip)) for clip in writer.clips]


def _score(
    steps: Iterable[Step], truth: Truth, replay: Replay, config: Config, gate: float
) -> tuple[dict[str, float], History]:
    paper_doa = config.simulator.scenario == "doa"
    # The paper's RMSE counts every error, however large.
    bearings = BearingScore(math.pi if paper_doa else gate)
    poses, history = PoseScore(), History()
    window: list[float] = []
    times = reported = rows = 0
    for (estimate, stamp, frame_id), fix, *_ in steps:
        point, sample = Point.of(estimate), round(estimate.time_s * config.input.sample_rate)
        point.truth = truth.bearings(
            estimate.time_s, stamp, replay.mounts.array_pose(frame_id, stamp / 1e9) or Pose()
        )
        point.fix, point.pose = fix, truth.pose(stamp)
        if point.truth is not None and not (paper_doa and sample <= DOA_START):
            bearings.add(estimate.bearings, point.truth)
        if point.pose and config.beacons and estimate.time_s > _SETTLING_S:
            poses.add(fix, point.pose)
        basis, subspace = truth.basis(stamp), estimate.subspace
        if basis is not None and subspace and subspace.bases.shape[:2] == (1, len(basis)):
            point.sep = sep(subspace.bases[0], basis)
            if config.simulator.scenario and SEP_WINDOW[0] <= sample <= SEP_WINDOW[1]:
                window.append(point.sep)
        times, reported, rows = (
            times + 1,
            reported + bool(estimate.bearings),
            rows + len(estimate.bearings),
        )
        history.add(point)
    metrics = bearings.metrics() | poses.metrics()
    if not truth.has_ids:
        metrics.pop("idf1", None)
    seps = [point.sep for point in history.points if point.sep is not None]
    if seps:
        metrics["sep"] = float(np.median(window or seps[len(seps) * 4 // 5 :]))
    return metrics | {
        "estimates": times,
        "share_with_source": reported / max(times, 1),
        "mean_sources": rows / max(times, 1),
    }, history
