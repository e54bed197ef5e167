"""A drive as the commands read it: a recording or a table of bearings, with the robot's poses."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..arrays.configured import geometry_of, mount_of
from ..arrays.directions import DirectionSpace
from ..config import Config, with_values
from ..core import limits
from ..core.errors import AopitError
from ..core.files import protect_inputs
from ..evaluation.replay import Replay, Step, with_odometry
from ..io.bearing_table import is_table, read_bearing_table
from ..io.inputs import Input, Progress
from ..io.pose_table import PoseTable
from ..pipeline import Estimate
from ..radio.chain import RadioChain
from ..stream.session import Session
from ..tracks.bearing import Bearing
from .common import configured_input, need_geometry, progress_bar, warn

# Between a table's bearings, steps come this often.
_STEP_S = 0.1


class Drive(NamedTuple):
    source: Input
    config: Config
    steps: Iterator[Step]
    poses: PoseTable | None
    session: Session | None

    def is_radio(self) -> bool:
        """Once the steps have begun."""
        return bool(self.session and isinstance(self.session.chain, RadioChain))


@contextmanager
def drive_of(options: Namespace, poses: Path | None, *outputs: Path | None) -> Iterator[Drive]:
    """`poses` is the table of the robot's, if there is one."""
    protect_inputs(outputs, [poses, getattr(options, "map", None)])
    table = PoseTable(poses) if poses else None
    for notice in table.notices if table else ():
        warn(notice)
    with (
        configured_input(options, *outputs) as (source, config),
        progress_bar(options.command) as progress,
    ):
        session = None
        if is_table(source.path):
            config, steps = _tabled(source, config, table, progress)
        else:
            need_geometry(config)
            if deaf := [
                each.name for each in config.beacons if not (each.band_hz or each.spectrum)
            ]:
                raise AopitError(f"beacons.{deaf[0]}.band_hz is missing: a recording needs it.")
            config = config if table else with_odometry(source, config)
            replay = Replay(source, config, True, table)
            session = replay.session
            session.with_subspace = bool(getattr(options, "output_bag", None))
            steps = replay.steps(options.topic, progress)
        yield Drive(source, config, _covered(steps, table) if table else steps, table, session)


def _tabled(
    source: Input, config: Config, table: PoseTable | None, progress: Progress
) -> tuple[Config, Iterator[Step]]:
    """A map that is being made takes its beacons' names from the table."""
    geometry = geometry_of(config.array)
    axis = DirectionSpace(geometry, config.doa).line_axis if geometry else (0.0, 0.0, 0.0)
    by_time = read_bearing_table(source.path, axis)
    named = sorted({bearing.beacon for bearings in by_time.values() for bearing in bearings})
    if config.localization.mapping and not config.beacons:
        config = with_values(config, {"beacons.names": named})
    known = [beacon.name for beacon in config.beacons]
    if known and (unknown := [name for name in named if name not in known]):
        text = f"{source.path} names beacons that are not configured: {', '.join(unknown[:8])}."
        if unknown == named:
            raise AopitError(f"{text} Configured are: {', '.join(known)}.")
        warn(f"{text} Their rows are left out.")
    start_s, end_s = min(by_time), max(by_time)
    if table and (table.times[0] > end_s or table.times[-1] < start_s):
        raise table.misses(start_s, end_s)
    if table:
        start_s, end_s = min(start_s, table.times[0]), max(end_s, table.times[-1])
    if end_s - start_s > limits.MAX_TABLE_S:
        raise AopitError(
            f"The tables span {end_s - start_s:g} s; the limit is {limits.MAX_TABLE_S:g}."
        )
    end_s = min(end_s, start_s + source.duration_s)
    return config, _table_steps(by_time, (start_s, end_s), config, table, progress)


def _table_steps(
    by_time: dict[float, list[Bearing]],
    span: tuple[float, float],
    config: Config,
    table: PoseTable | None,
    progress: Progress,
) -> Iterator[Step]:
    marks = sorted({*span, *(time_s for time_s in by_time if time_s < span[1])})
    mount = mount_of(config.array)
    for start_s, end_s in zip(marks, [*marks[1:], span[1] + _STEP_S], strict=True):
        count = max(int(np.ceil((end_s - start_s) / _STEP_S - 1e-6)), 1)
        for index in range(count):
            time_s = start_s + index * (end_s - start_s) / count
            estimate = Estimate(time_s, by_time.get(time_s, []))
            yield Step.of_table(estimate, mount=mount, odometry=table.at(time_s) if table else None)
        progress((start_s - span[0]) / (span[1] - span[0] + _STEP_S))


def _covered(steps: Iterator[Step], table: PoseTable) -> Iterator[Step]:
    count = covered = 0
    time_s = 0.0
    for step in steps:
        count, covered = count + 1, covered + bool(step.odometry)
        time_s = step.stamped.estimate.time_s
        yield step
    if not covered:
        raise table.misses(0, time_s)
    if covered < 0.95 * count:
        warn(f"{table.path} has no pose for {1 - covered / count:.0%} of the input.")
