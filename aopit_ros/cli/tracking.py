"""`aopit track`, and the outputs that `aopit locate` shares with it."""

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
from typing import NamedTuple

from ..config import Config
from ..evaluation import plots
from ..evaluation.history import History, Point
from ..evaluation.replay import Replay, Step
from ..io.bag_writer import BagWriter, new_bag
from ..io.tables import new_table
from ..stream.talker_messages import talker_array
from ..talkers.results import Talkers
from .common import (
    configured_input,
    echo_summary,
    need_geometry,
    progress_bar,
    protect_recording,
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
_LISTED_TRACKS = 10


class Run(NamedTuple):
    estimates: int
    rows: int
    # For a plot, if one was asked for.
    points: list[Point]
    # Where a summary goes.
    say: Callable[[str], None]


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

    with ExitStack() as stack:
        source, config = stack.enter_context(configured_input(options, *outputs_of(options)))
        if not options.output_bag:
            need_geometry(config)
        replay = Replay(source, config)
        session = replay.session
        session.with_subspace = bool(options.output_bag)
        steps = replay.steps(options.topic, stack.enter_context(progress_bar("track")))
        run = write_steps(options, steps, config, _bearing_columns(config), rows, bool(source.live))
    # Only now, so that a plot that cannot be written does not take the other outputs with it.
    if options.plot:
        plots.save(plots.bearings_figure(run.points, session.gaps), options.plot)
    say = run.say
    say(
        f"{session.elapsed_s:.1f} s of input, {run.estimates} estimates, "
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


def outputs_of(options: Namespace) -> list[Path | None]:
    plots.check_image_name(options.plot)
    return [options.output, options.plot, options.output_bag]


def write_steps(
    options: Namespace,
    steps: Iterator[Step],
    config: Config,
    columns: tuple[str, ...],
    rows: Callable[[Step, Config], Iterator[list[object]]],
    is_live: bool,
) -> Run:
    """To the table and the bag that the `options` name."""
    history = History()
    if options.output_bag:
        protect_recording(options.output_bag, simulating=False)
    with ExitStack() as stack:
        # Live rows are the point of a live input, so without a file they go to the output.
        output = options.output or (Path("-") if is_live and not options.output_bag else None)
        # Live rows go straight into their file, which must outlast an input that never starts.
        first = list(itertools.islice(steps, 1))
        write = stack.enter_context(new_table(output, columns, is_live)) if output else len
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
    return Run(estimates, written, history.points, say)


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
