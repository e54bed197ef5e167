"""`aopit track` and `aopit locate`."""

import cmath
import heapq
import itertools
import math
import sys
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from ..config import Config
from ..evaluation import plots
from ..evaluation.history import History, Point
from ..evaluation.replay import Replay, Step
from ..io.bag_writer import BagWriter, new_bag
from ..io.tables import new_table
from ..stream.session import Session
from ..stream.talker_messages import talker_array
from ..talkers.results import Talkers
from .common import (
    configured_input,
    echo_summary,
    need_geometry,
    progress_bar,
    protect_recording,
    warn,
)

BEARING_COLUMNS = (
    "time_s",
    "id",
    "azimuth_deg",
    "elevation_deg",
    "azimuth_std_deg",
    "elevation_std_deg",
    "confidence",
    "ambiguous",
)
_SIGNAL_COLUMNS = ("frequency_hz", "bandwidth_hz", "power_db")
_TALKER_COLUMNS = ("speech", "talker")
POSE_COLUMNS = ("time_s", "x_m", "y_m", "yaw_deg", "x_std_m", "y_std_m", "yaw_std_deg")
_LISTED_TRACKS = 10


@dataclass
class _TrackSummary:
    start_s: float
    end_s: float = 0.0
    rows: int = 0
    heading: complex = 0j


def track(options: Namespace) -> None:
    tracks: dict[int, _TrackSummary] = {}

    def rows(step: Step, config: Config) -> Iterator[list[object]]:
        time_s = step.stamped.estimate.time_s
        for bearing in step.stamped.estimate.bearings:
            summary = tracks.setdefault(bearing.id, _TrackSummary(time_s))
            summary.end_s, summary.rows = time_s, summary.rows + 1
            summary.heading += cmath.rect(1, bearing.azimuth)
            angles = bearing.azimuth, bearing.elevation, bearing.azimuth_std, bearing.elevation_std
            yield [
                round(time_s, 6),
                bearing.id,
                *(round(math.degrees(angle), 4) for angle in angles),
                round(bearing.confidence, 3),
                int(bearing.ambiguous),
                *[bearing.beacon] * bool(config.beacons),
                round(sum(bearing.band_hz) / 2, 1),
                round(bearing.band_hz[1] - bearing.band_hz[0], 1),
                round(10 * math.log10(bearing.power or 1e-300), 2),
                *_talker_cells(step.stamped.estimate.talkers, bearing.id),
            ]

    session, estimates, _, say = _run(options, rows, locating=False)
    say(
        f"{session.elapsed_s:.1f} s of input, {estimates} estimates, "
        f"{len(tracks)} track{'s' * (len(tracks) != 1)}.{echo_summary(session)}"
    )
    for number, summary in heapq.nlargest(
        _LISTED_TRACKS, tracks.items(), key=lambda entry: entry[1].rows
    ):
        say(
            f"  track {number}: mean azimuth {math.degrees(cmath.phase(summary.heading)):.1f}°, "
            f"from {summary.start_s:.1f} to {summary.end_s:.1f} s"
        )


def _talker_cells(talkers: Talkers | None, track_id: int) -> list[object]:
    if not talkers:
        return []
    return [round(talkers.speech.get(track_id, 0.0), 3), talkers.number_of(track_id) or ""]


def locate(options: Namespace) -> None:
    def rows(step: Step, _: Config) -> Iterator[list[object]]:
        if fix := step.fix:
            x, y, yaw = np.sqrt(np.diag(fix.covariance)).tolist()
            values = fix.x, fix.y, math.degrees(fix.yaw), x, y, math.degrees(yaw)
            yield [round(step.stamped.estimate.time_s, 6), *(round(value, 5) for value in values)]

    session, estimates, poses, say = _run(options, rows, locating=True)
    say(f"{session.elapsed_s:.1f} s of input, with a pose at {poses} of {estimates} times.")
    if not poses:
        warn(
            "No pose. At least three beacons must be heard at once: "
            "see which are with `aopit track`."
        )


def _run(
    options: Namespace, rows: Callable[[Step, Config], Iterator[list[object]]], locating: bool
) -> tuple[Session, int, int, Callable[[str], None]]:
    """Returns the session, the counts of estimates and rows, and where a summary goes."""
    plots.check_image_name(options.plot)
    with ExitStack() as stack:
        source, config = stack.enter_context(
            configured_input(options, options.output, options.plot, options.output_bag)
        )
        if locating or not options.output_bag:
            need_geometry(config)
        if options.output_bag:
            protect_recording(options.output_bag, simulating=False)
        replay, history = Replay(source, config, locating), History()
        replay.session.with_subspace = bool(options.output_bag)
        columns = POSE_COLUMNS if locating else _bearing_columns(config)
        # Live rows are the point of a live input, so without a file they go to the output.
        output = options.output or (Path("-") if source.live and not options.output_bag else None)
        steps = replay.steps(options.topic, stack.enter_context(progress_bar(options.command)))
        # Live rows go straight into their file, which must outlast an input that never starts.
        first = list(itertools.islice(steps, 1))
        write = (
            stack.enter_context(new_table(output, columns, bool(source.live))) if output else len
        )
        say = partial(print, file=sys.stderr if str(output) == "-" else sys.stdout)
        bag = stack.enter_context(new_bag(options.output_bag)) if options.output_bag else None
        estimates = written = 0
        for step in itertools.chain(first, steps):
            if bag:
                _record(bag, step, config, first=not estimates)
            if options.plot:
                history.add(
                    Point(
                        step.stamped.estimate.time_s, step.stamped.estimate.bearings, fix=step.fix
                    )
                )
            for row in rows(step, config):
                write(row)
                written += 1
            estimates += 1
    # Only now, so that a plot that cannot be written does not take the other outputs with it.
    if options.plot:
        figure = (
            plots.path_figure(history.points, config.beacons)
            if locating
            else plots.bearings_figure(history.points, replay.session.gaps)
        )
        plots.save(figure, options.plot)
    return replay.session, estimates, written, say


def _bearing_columns(config: Config) -> tuple[str, ...]:
    beacon = ("beacon",) if config.beacons else ()
    talkers = _TALKER_COLUMNS if config.talkers.enabled else ()
    return BEARING_COLUMNS + beacon + _SIGNAL_COLUMNS + talkers


def _record(bag: BagWriter, step: Step, config: Config, first: bool) -> None:
    (estimate, stamp, frame_id), messages = step.stamped, bag.messages
    header = messages.header(stamp, frame_id)
    if first:
        bag.write_parameters(stamp, config)
    bag.write("doa", stamp, messages.doa_array(header, estimate.bearings))
    if estimate.subspace:
        bag.write("subspace", stamp, messages.subspace(header, estimate.subspace))
    if talkers := estimate.talkers:
        message = talker_array(messages, header, talkers, {}, config.localization.map_frame)
        bag.write("talkers", stamp, message)
    if step.fix:
        bag.write(
            "pose",
            stamp,
            messages.fix(messages.header(stamp, config.localization.map_frame), step.fix),
        )
