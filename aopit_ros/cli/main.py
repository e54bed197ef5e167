"""Parses the command line. Commands are imported only when run, so that --help is quick."""

import argparse
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any

from .. import __version__
from ..core.errors import AopitError
from ..core.process import interrupt_on_signals, limit_blas_threads

_USER_ERROR, _INTERRUPTED = 2, 130


class _Once(argparse.Action):
    """Stores a value, where argparse's own action would let a second one replace it in silence."""

    def __call__(self, parser: Any, options: Any, value: Any, flag: str | None = None) -> None:
        given = vars(options).setdefault("given", {})
        if given.setdefault(self.dest, value) != value:
            parser.error(f"{flag} is given twice, as {given[self.dest]} and {value}. Give one.")
        setattr(options, self.dest, value)


def _add_talkers(command: argparse.ArgumentParser, effect: str) -> None:
    command.add_argument(
        "--talkers", action="store_true", help=f"tell speech from noise, and who speaks: {effect}"
    )


def _add_parameters(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--config", type=Path, metavar="FILE", help="parameter file, as for the nodes"
    )
    command.add_argument(
        "--node",
        default="",
        metavar="NAME",
        help="whose sections of that file, such as /left/tracker",
    )
    command.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="one parameter, over the file's",
    )


def _add_input(
    command: argparse.ArgumentParser, several: bool = False, optional: bool = False
) -> None:
    command.add_argument(
        "input",
        type=Path if several else str,
        nargs="*" if optional else "+",
        metavar="INPUT",
        help="WAV, FLAC, .npy, SigMF, .iqf, raw samples or a bag"
        + "; one file for each sensor; - for standard input; or kraken://HOST:PORT" * (not several),
    )
    if not several:
        command.add_argument(
            "--duration", dest="seconds", type=float, metavar="S", help="end after this much input"
        )
    _add_parameters(command)
    command.add_argument("--topic", default="", help="the array topic, if a bag has several")
    raw = command.add_argument_group("for input that does not state its format")
    raw.add_argument("--encoding", help="such as s16, s24, f32, or cf32 for IQ")
    raw.add_argument("--channels", metavar="N", help="number of interleaved channels")
    raw.add_argument("--rate", metavar="HZ", help="samples a second")


def _add_bearing(command: argparse.ArgumentParser, required: bool) -> None:
    command.add_argument(
        "--azimuth-deg",
        type=float,
        required=required,
        metavar="DEG",
        help="true bearing of the recording's one source",
    )
    command.add_argument(
        "--elevation-deg", type=float, metavar="DEG", help="its elevation, if known"
    )


def _add_evaluate(command: argparse.ArgumentParser) -> None:
    _add_input(command, several=True)
    command.add_argument(
        "--recorded",
        action="store_true",
        help="score the bag's own outputs; do not run the pipeline",
    )
    command.add_argument(
        "--odas-hop-s",
        type=float,
        default=0.008,
        metavar="S",
        help="of an INPUT that is ODAS' JSON (default: 0.008)",
    )
    truth = command.add_argument_group("truth (default: the simulator's topics)")
    truth.add_argument(
        "--truth",
        type=Path,
        action="append",
        default=[],
        metavar="FILE",
        help="bearings as CSV or DCASE's table, poses as CSV or TUM, or turns as RTTM; one of each",
    )
    truth.add_argument(
        "--source-topic",
        action="append",
        default=[],
        metavar="TOPIC",
        help="a source's pose; may be repeated",
    )
    truth.add_argument(
        "--robot-topic", default="", metavar="TOPIC", help="the robot's pose, in the same frame"
    )
    truth.add_argument(
        "--gate-deg",
        type=float,
        default=15.0,
        metavar="DEG",
        help="largest error of a hit (default: 15)",
    )
    command.add_argument(
        "--voices", action="store_true", help="let the report play each track's voice"
    )
    _add_talkers(command, "the report shows them")
    limits = command.add_argument_group("limits (exit status 1 if one is broken)")
    limits.add_argument(
        "--max", action="append", default=[], metavar="METRIC=VALUE", help="such as doa_rmse_deg=2"
    )
    limits.add_argument(
        "--min", action="append", default=[], metavar="METRIC=VALUE", help="such as f1=0.9"
    )
    _add_sweep(command)


def _add_sweep(command: argparse.ArgumentParser, jobs: int = 1) -> None:
    compare = command.add_argument_group("comparing")
    compare.add_argument(
        "--sweep",
        action="append",
        default=[],
        metavar="NAME=A,B",
        help="try each value of a parameter; a list's values are written [A,B],[C,D]",
    )
    _add_workers(compare, jobs)


def _add_workers(compare: Any, jobs: int) -> None:
    compare.add_argument(
        "--jobs", type=int, default=jobs, metavar="N", help="local processes; 0 uses every core"
    )
    compare.add_argument(
        "--scheduler",
        default="",
        metavar="ADDRESS",
        help="a Dask scheduler whose workers see the same files",
    )


def _add_view(command: argparse.ArgumentParser) -> None:
    _add_input(command, optional=True)
    command.add_argument(
        "--device", default="", help="a sound card to listen to, in place of INPUT"
    )
    command.add_argument(
        "--namespace", default="", help="with neither: that of the running tracker"
    )
    command.add_argument(
        "--voices", action="store_true", help="let the page play each track's voice"
    )
    _add_talkers(command, "the page shows them")
    command.add_argument(
        "--speed", type=float, default=1.0, metavar="N", help="pace of a recording"
    )
    command.add_argument("--host", help="address to listen on (default: 127.0.0.1)")
    command.add_argument("--port", help="default: 8642; 0 takes a free one")


def _add_measure_response(command: argparse.ArgumentParser) -> None:
    _add_input(command)
    command.add_argument(
        "--directions", type=Path, metavar="CSV", help="the source's azimuth_deg over time_s"
    )
    command.add_argument(
        "--azimuth-deg",
        type=float,
        action="extend",
        nargs="+",
        metavar="DEG",
        help="or its first azimuth in a bag with an IMU, odometry or tf; or one for each INPUT",
    )
    command.add_argument(
        "--elevation-deg", type=float, default=0.0, metavar="DEG", help="its elevation (default: 0)"
    )
    command.add_argument(
        "--plot", type=Path, metavar="IMAGE", help="of the errors (default: beside the output)"
    )


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="aopit",
        allow_abbrev=False,
        description="Bearings and poses from microphone and antenna arrays.",
    )
    parser.add_argument("--version", action="version", version=f"aopit_ros {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def add(
        name: str, module: str, summary: str, output: str = "", required: bool = True
    ) -> argparse.ArgumentParser:
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        command.set_defaults(module=module)
        command.register("action", None, _Once)
        if output:
            command.add_argument(
                "--output", "-o", type=Path, required=required, metavar="PATH", help=output
            )
        return command

    track = add(
        "track",
        "tracking",
        "Find the bearings in a recording or a bag.",
        "CSV of bearings, or with --talkers a .rttm of turns",
        required=False,
    )
    locate = add(
        "locate",
        "locating",
        "Find the robot's pose from beacons or a map.",
        "CSV of poses, or a .tum file",
        required=False,
    )
    for command in (track, locate):
        _add_input(command)
        command.add_argument(
            "--plot", type=Path, metavar="IMAGE", help="a .png, .svg or .pdf of the result"
        )
        command.add_argument(
            "--output-bag",
            type=Path,
            metavar="BAG",
            help="the results as a new bag: a folder or a .mcap file",
        )

    locate.add_argument("--map", type=Path, metavar="FILE", help="a map that `aopit map` made")
    mapping = add("map", "mapping", "Map the beacons or machines that a drive hears.", "the map")
    _add_input(mapping)
    mapping.add_argument("--path", type=Path, metavar="CSV", help="also write the smoothed path")
    mapping.add_argument(
        "--plot", type=Path, metavar="IMAGE", help="a .png, .svg or .pdf of the map"
    )
    motion = mapping.add_mutually_exclusive_group()
    for group in (locate, motion):
        group.add_argument(
            "--odometry",
            type=Path,
            metavar="CSV",
            help="time_s, x_m, y_m and yaw_deg, from any origin",
        )
    motion.add_argument(
        "--poses", type=Path, metavar="CSV", help="or exact poses, whose frame the map then has"
    )
    _add_talkers(track, "adds the columns speech and talker")
    separate = add(
        "separate", "separating", "Write each track's sound.", "folder for WAV files and clips.csv"
    )
    _add_input(separate)
    _add_talkers(separate, "writes each utterance, named by its talker")

    triangulate = add(
        "triangulate",
        "triangulating",
        "Place each source, from a moving array.",
        "CSV of places",
        required=False,
    )
    _add_input(triangulate)
    triangulate.add_argument(
        "--poses",
        type=Path,
        required=True,
        metavar="CSV",
        help="time_s, and x_m, y_m, yaw_deg or latitude, longitude, heading_deg",
    )
    triangulate.add_argument(
        "--geojson", type=Path, metavar="FILE", help="also write the places as GeoJSON"
    )
    _add_view(add("view", "viewing", "Show an input, or a running tracker, on a live page."))
    odas = add(
        "import-odas",
        "importing",
        "Turn an ODAS configuration into a parameter file.",
        "the parameter file",
    )
    odas.add_argument("file", type=Path, metavar="FILE.cfg")

    simulate = add(
        "simulate",
        "simulating",
        "Write a scenario with its ground truth.",
        "a new bag: a folder or a .mcap file",
    )
    simulate.add_argument(
        "--scenario",
        metavar="NAME",
        help="laplace, cauchy, mixed, harsh, doa, talkers, beacons or machines",
    )
    simulate.add_argument("--seed", metavar="N", help="default: 0")
    simulate.add_argument("--duration", metavar="SECONDS", help="default: the scenario's")
    _add_parameters(simulate)
    _add_evaluate(
        add(
            "evaluate",
            "evaluating",
            "Score or compare runs, or tables, RTTM or ODAS' JSON of results, and write a report.",
            "folder for report.html and metrics.json",
        )
    )
    reproduce = add(
        "reproduce",
        "experimenting",
        "Redraw the paper's figures beside every baseline.",
        "folder for the figures and the table",
    )
    _add_workers(reproduce, 1)
    experiment = add(
        "experiment",
        "experimenting",
        "Plot each method's error against one parameter of a scenario.",
        "folder for plot.png and table.csv",
    )
    experiment.add_argument("--scenario", metavar="NAME", help="as for `aopit simulate`")
    experiment.add_argument("--duration", metavar="SECONDS", help="of a scenario of sound")
    experiment.add_argument(
        "--methods",
        default="aopit,paper,opit,afapi,trpast,robusta",
        metavar="A,B",
        help="default: %(default)s; paper is αOPIT as printed, and yours is my_module:MyTracker",
    )
    _add_parameters(experiment)
    _add_sweep(experiment, jobs=0)
    for command in (reproduce, experiment):
        command.add_argument("--seeds", type=int, default=10, metavar="N", help="default: 10")
        command.add_argument(
            "--first-seed",
            type=int,
            default=100,
            metavar="N",
            help="default: 100, past those used in tuning",
        )

    check = add(
        "check", "commissioning", "Draw the array, and name what looks wrong in a recording."
    )
    _add_input(check)
    _add_bearing(check, required=False)
    check.add_argument(
        "--plot", type=Path, metavar="IMAGE", help="also draw the array into a .png, .svg or .pdf"
    )
    calibrate = add(
        "calibrate",
        "commissioning",
        "Measure each channel's gain and phase or delay.",
        "file for array.calibration",
    )
    _add_input(calibrate)
    _add_bearing(calibrate, required=True)
    _add_input(
        add(
            "learn-noise",
            "commissioning",
            "Learn the robot's own noise from a recording of it.",
            "file for frontend.noise_profile",
        )
    )
    _add_measure_response(
        add(
            "measure-response",
            "measuring",
            "Measure the response of an array on a body, from one source and a turn.",
            "SOFA file for array.response",
        )
    )
    add("presets", "commissioning", "List the known arrays.")
    add("devices", "commissioning", "List the sound cards that can record.")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = build_parser().parse_args(arguments)
    limit_blas_threads()
    # As an exception, a kill also removes half-written results.
    interrupt_on_signals()
    for stream in (sys.stdout, sys.stderr):
        getattr(stream, "reconfigure", dict)(errors="replace")
    try:
        command = getattr(
            import_module(f".{options.module}", __package__), options.command.replace("-", "_")
        )
        return int(command(options) or 0)
    except AopitError as error:
        _complain(str(error))
        return _USER_ERROR
    except BrokenPipeError:
        return _INTERRUPTED
    except OSError as error:
        _complain(f"Cannot write {error.filename or 'the output'}: {error.strerror or error}.")
        return _USER_ERROR
    except KeyboardInterrupt as interruption:
        _complain(f"interrupted; earlier results are untouched. {interruption}".strip())
        return _INTERRUPTED


def _complain(text: str) -> None:
    # The terminal may be gone, or its log may be on the disk that is full.
    with suppress(OSError):
        print(f"aopit: {text}", file=sys.stderr)
