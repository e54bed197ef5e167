"""`aopit track`, and the outputs that `aopit locate` shares with it."""

import cmath
import heapq
import itertools
import math
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

from ..config import Config
from ..core.errors import AopitError
from ..evaluation import plots
from ..evaluation.history import History, Point
from ..evaluation.replay import Replay, Step
from ..evaluation.run_charts import bearings_chart
from ..evaluation.turns import TurnLog
from ..io.bag_writer import BagWriter, new_bag
from ..io.field_formats import RTTM, rttm_line
from ..io.inputs import Input
from ..io.tables import new_lines, new_table
from ..stream.messages import POSE_TYPES
from ..stream.talker_messages import merge_messages, talker_array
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

    turns = TurnLog() if options.output and options.output.suffix.lower() == RTTM else None

    def rows(step: Step | None) -> Iterable[Any]:
        found = list(bearing_rows(step)) if step else []
        if turns and step:
            ended = turns.hear(step.stamped.estimate.time_s, step.stamped.estimate.talkers)
            # A file's turns wait, since their talkers may still merge.
            return ended if source.live else []
        if turns:
            last = turns.finish()
            return last if source.live else turns.ended
        return found

    def bearing_rows(step: Step) -> Iterator[list[object]]:
        time_s, talkers = step.stamped.estimate.time_s, step.stamped.estimate.talkers
        for number, into in talkers.merges if talkers else ():
            warn(f"Talker {number} proves to be talker {into}, at {time_s:.1f} s.")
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
                *_talker_cells(talkers, bearing.id),
            ]

    with ExitStack() as stack:
        source, config = stack.enter_context(configured_input(options, *outputs_of(options)))
        if not options.output_bag:
            need_geometry(config)
        replay = Replay(source, config)
        session = replay.session
        session.with_subspace = bool(options.output_bag)
        steps = replay.steps(options.topic, stack.enter_context(progress_bar("track")))
        if turns and not config.talkers.enabled:
            raise AopitError("Turns in RTTM need --talkers.")
        columns = _bearing_columns(config)

        def table(path: Path, live: bool) -> Any:
            return (
                _new_turns(source.path.stem, path, live)
                if turns
                else new_table(path, columns, live)
            )

        run = write_steps(options, source, steps, config, table, rows)
    # Only now, so that a plot that cannot be written does not take the other outputs with it.
    if options.plot:
        plots.save(plots.figure_of(bearings_chart(run.points, session.gaps)), options.plot)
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
    source: Input,
    steps: Iterator[Step],
    config: Config,
    table: Callable[[Path, bool], AbstractContextManager[Callable[[Any], object]]],
    rows: Callable[[Step | None], Iterable[Any]],
) -> Run:
    """To the `table` and the bag that the `options` name. `rows` gets None at the end."""
    history, is_live = History(), bool(source.live)
    if options.output_bag:
        protect_recording(options.output_bag, simulating=False)
    # Live rows are the point of a live input, so without a file they go to the output.
    output = options.output or (Path("-") if is_live and not options.output_bag else None)
    say = partial(print, file=sys.stderr if str(output) == "-" else sys.stdout)
    estimates = written = 0
    with ExitStack() as stack:
        opened = cache(lambda: stack.enter_context(table(output, is_live)) if output else len)
        # Live rows go straight into their file, so an earlier one stays until there is a row.
        is_kept = is_live and output and output.is_file()
        bag = None
        for step in itertools.chain(steps, [None]):
            if not is_kept:
                opened()
            if step and options.output_bag:
                bag = bag or stack.enter_context(new_bag(options.output_bag, is_live, True))
                _record(bag, step, config, first=not estimates)
            if step and options.plot:
                estimate = step.stamped.estimate
                history.add(Point(estimate.time_s, estimate.bearings, fix=step.fix))
            for row in rows(step):
                opened()(row)
                written += 1
            estimates += bool(step)
        if bag:
            _copy_truth(source, bag)
    return Run(estimates, written, history.points, say)


def _copy_truth(source: Input, bag: BagWriter) -> None:
    """So that the results can be scored on their own."""
    topics = [
        topic
        for topic, kind in source.topics.items()
        if "truth/" in topic or (kind in POSE_TYPES and topic.lstrip("/") != "pose")
    ]
    for event in source.bag.messages(topics) if source.bag and topics else ():
        bag.write(event.topic, event.time_ns, event.message)


@contextmanager
def _new_turns(recording: str, path: Path, live: bool) -> Iterator[Callable[[Any], object]]:
    with new_lines(path, live) as file:
        yield lambda turn: print(rttm_line(recording, turn), file=file, flush=live)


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
        for merge in merge_messages(messages, header, talkers):
            bag.write("talker_merges", stamp, merge)
    if step.fix:
        bag.write(
            "pose",
            stamp,
            messages.fix(messages.header(stamp, config.localization.map_frame), step.fix),
        )
