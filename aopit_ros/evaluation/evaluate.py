"""One evaluation: an input and its parameters in, metrics and a history out."""

import math
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from ..arrays.configured import NO_LAYOUT, geometry_of
from ..config import Config
from ..config.file import load_layered
from ..core.errors import AopitError, remarks
from ..io.clips import Clip, ClipWriter
from ..io.field_formats import read_rttm
from ..io.inputs import Input, Progress, open_input
from ..localization.localizer import Localizer
from ..stream.messages import DOA_ARRAY
from ..stream.odas_sources import HOP_S
from ..stream.problems import Problems
from ..stream.warmup import warm_up
from .file_kinds import POSES, TURNS, is_output, kind_of
from .history import History
from .metrics import GATE_DEG
from .outputs import output_steps
from .recorded import recorded_steps
from .replay import Replay, Step, located, with_odometry
from .scoring import Scoring
from .truth import Truth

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
    truth_files: tuple[Path, ...] = ()
    source_topics: tuple[str, ...] = ()
    robot_topic: str = ""
    gate_deg: float = GATE_DEG
    # Metric name to its lowest and highest allowed value.
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    node: str = ""
    # In a comparison: its setting in words.
    setting: str = ""
    odas_hop_s: float = HOP_S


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

    # What the run was compared with.
    truth: str = ""

    @property
    def failures(self) -> list[str]:
        found = []
        for name, (low, high) in self.job.limits.items():
            if name not in self.metrics:
                found.append(f"{name} has a limit, but could not be measured.")
            elif not low <= (value := self.metrics[name]) <= high:
                side, limit = ("above", high) if value > high else ("below", low)
                digits = next(n for n in range(3, 18) if f"{value:.{n}g}" != f"{limit:.{n}g}")
                found.append(f"{name} is {value:.{digits}g}, {side} {limit:g}.")
        return found


def is_recorded(source: Input, job: Job) -> bool:
    """Whether the input holds results, so that no pipeline runs."""
    has_results = DOA_ARRAY in source.topics.values() and not source.array_topics()
    return job.recorded or has_results or is_output(source.path)


def evaluate(job: Job, progress: Progress = float) -> Evaluation:
    warnings: list[str] = []
    # Each run reads its files anew, and its report tells what was assumed in that.
    remarks.clear()
    with open_input(job.path, Problems(warnings.append)) as source:
        config = load_layered(source.stored_parameters(), job.config_path, job.overrides, job.node)
        given = [*source.stored_parameters(), *job.overrides]
        recorded = is_recorded(source, job)
        blind = not recorded and geometry_of(config.array) is None
        if blind and (job.truth_files or job.source_topics):
            raise AopitError(NO_LAYOUT)
        locates = len(config.beacons) > 1 and all(beacon.position for beacon in config.beacons)
        # The truth is never taken for odometry.
        if locates and not job.robot_topic:
            config = with_odometry(source, config)
        replay = Replay(source, config, locates)
        truth = Truth(source, config, job.truth_files, job.source_topics, job.robot_topic)
        scoring = Scoring(truth, config, replay.mounts, math.radians(job.gate_deg), locates)
        clips: list[tuple[Clip, bytes]] = []
        turns = None
        if is_output(job.path):
            kind, steps = kind_of(job.path), output_steps(job.path, truth.span_s, job.odas_hop_s)
            scoring.has_poses, scoring.has_bearings = kind == POSES, kind != POSES
            turns = read_rttm(job.path) if kind == TURNS else None
        elif recorded:
            replay.read_mounts()
            steps = recorded_steps(source, job.topic)
        else:
            replay.session.with_subspace = replay.session.with_map = True
            if job.setting or job.limits.keys() & {"core_share", "processing_time_s"}:
                # Loading or compiling the kernels must not count.
                warm_up(config)
            steps = replay.steps(job.topic, progress)
            steps = located(steps, Localizer(config), source.problems) if locates else steps
            if config.separation.enabled:
                steps = _keeping_clips(steps, replay, clips, warnings)
        metrics = scoring.run(steps, turns)
    if blind and "sep" not in metrics:
        warnings.append(f"Only the subspace was tracked. {NO_LAYOUT}")
    if (job.truth_files or job.source_topics) and not (metrics["scored"] or "der" in metrics):
        warnings.append(
            "The truth covers none of the input's time, or is of another kind. A table's time_s "
            "counts from the first sample, and poses must be stamped on the array's clock."
        )
    elif truth.turns and "der" not in metrics:
        warnings.append(
            "The true turns are not used, since the run names no talkers: give --talkers."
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
    channels = replay.session.channels
    return Evaluation(
        job, config, metrics, scoring.history, gaps, warnings, clips, given, channels, truth.name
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
