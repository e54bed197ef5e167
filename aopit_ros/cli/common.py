"""What the commands share: parameters from flags, warnings and the progress bar."""

import math
import signal
import sys
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from tqdm import tqdm

from ..arrays.configured import NO_LAYOUT, geometry_of
from ..arrays.geometry import Geometry
from ..config import Config
from ..config.file import load_layered, read_map
from ..config.model import declarations
from ..core.errors import AopitError, suggest
from ..core.files import protect_inputs
from ..core.process import ending_signals
from ..core.text import compose_yaml, plain_value
from ..io.inputs import Input, Progress, open_input
from ..stream.frames import Frame
from ..stream.problems import Problems
from ..stream.session import Session

_FLAGS = {
    "encoding": "input.encoding",
    "channels": "input.channel_count",
    "rate": "input.sample_rate",
    "scenario": "simulator.scenario",
    "host": "view.host",
    "port": "view.port",
    "seed": "simulator.seed",
    "duration": "simulator.duration_s",
}


def warn(text: str) -> None:
    # A terminal that has hung up must not end the work.
    with suppress(OSError):
        tqdm.write(f"aopit: warning: {text}", file=sys.stderr)


def assignments(flag: str, texts: Iterable[str], merge: bool = False) -> dict[str, str]:
    """A name that comes twice is refused, or with `merge` gets both values."""
    found: dict[str, str] = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise AopitError(f"{flag} takes NAME=VALUE, not '{text}'.")
        name, value = name.strip().removesuffix(":").lower(), value.strip()
        if found.setdefault(name, value) != value:
            if not merge:
                raise AopitError(f"{flag} gives {name} twice, as {found[name]} and {value}.")
            found[name] += f",{value}"
    return found


def value_of(text: str, origin: str) -> Any:
    """Text stays text for the parameter's declaration to read, but a list is YAML."""
    root = compose_yaml(text, origin) if text.startswith("[") else None
    return plain_value(root, origin) if root else text


def sweeps_of(options: Namespace) -> dict[str, list[Any]]:
    """Each swept parameter's values. A list's are written [A,B],[C,D]."""
    known, found = declarations(), {}
    if options.jobs < 0:
        raise AopitError("--jobs must be at least 0.")
    for name, text in assignments("--sweep", options.sweep, merge=True).items():
        if name not in known:
            raise AopitError(f"Unknown parameter '{name}' in --sweep. {suggest(name, known)}")
        if name in overrides_of(options):
            raise AopitError(f"--sweep and another flag both give {name}. Give one.")
        if text.startswith("["):
            found[name] = list(value_of(f"[{text}]", f"--sweep {name}"))
        else:
            found[name] = list(dict.fromkeys(value.strip() for value in text.split(",")))
        for value in found[name]:
            known[name].coerce(name, value)
    return found


def overrides_of(options: Namespace) -> dict[str, Any]:
    settings = assignments("--set", options.set)
    found = {name: value_of(text, f"--set {name}") for name, text in settings.items()}
    for flag, name in _FLAGS.items():
        value = getattr(options, flag, None)
        if value is not None and found.setdefault(name, value) != value:
            raise AopitError(f"--{flag} and --set both give {name}. Give one.")
    if options.command == "map":
        found["localization.mapping"] = True
    if getattr(options, "map", None):
        found = read_map(options.map) | found
    return found | ({"talkers.enabled": True} if getattr(options, "talkers", False) else {})


@contextmanager
def configured_input(options: Namespace, *outputs: Path | None) -> Iterator[tuple[Input, Config]]:
    """The input, with the parameters it carries under the file's and the flags'."""
    if options.seconds is not None and not options.seconds > 0:
        raise AopitError("--duration must be above 0.")
    first, *more = options.input
    with open_input(
        first, Problems(warn), [*map(Path, more)], options.seconds or math.inf
    ) as source:
        config = load_layered(
            source.stored_parameters(), options.config, overrides_of(options), options.node
        )
        # These two commands make the stored file anew, and do not read it.
        calibration = config.array.calibration if options.command != "calibrate" else None
        profile = config.frontend.noise_profile if options.command != "learn-noise" else None
        protect_inputs(
            outputs, [*source.files, options.config, calibration, profile, config.array.response]
        )
        if (live := source.live) and options.command != "view":
            source.live = lambda config: _until_interrupted(live(config))
        yield source, config


def _until_interrupted(frames: Iterator[Frame]) -> Iterator[Frame]:
    """Ctrl-C is how a live input ends. One that comes within a frame's work waits for it."""
    caught: list[int] = []
    with suppress(KeyboardInterrupt):
        for frame in frames:
            before = {
                number: signal.signal(number, lambda number, _: caught.append(number))
                for number in ending_signals()
            }
            try:
                yield frame
            finally:
                for number, handler in before.items():
                    signal.signal(number, handler)
            if caught:
                return


def protect_recording(path: Path, simulating: bool) -> None:
    """A bag is replaced only by the command that can make it again."""
    path = path.resolve()
    if not path.exists() or not (any(path.iterdir()) if path.is_dir() else path.stat().st_size):
        return
    stored, samples = {}, False
    with suppress(AopitError), open_input(path, Problems(len)) as old:
        stored, samples = old.stored_parameters(), bool(old.array_topics())
    if not stored or "replay.record" in stored or samples != simulating:
        raise AopitError(
            f"{path} exists, and is no earlier result of this command. Name a new bag."
        )


def echo_summary(session: Session) -> str:
    """A line to add to a summary, where an echo was cancelled."""
    if not (echo := session.echo()) or math.isnan(echo.delay_s):
        return ""
    return (
        f"\nThe loudspeaker's echo comes {abs(echo.delay_s):.3f} s "
        f"{'before' if echo.delay_s < 0 else 'after'} its loopback, and "
        f"{echo.removed_db:.0f} dB of it is removed."
    )


def need_geometry(config: Config) -> Geometry:
    geometry = geometry_of(config.array)
    if geometry is None:
        raise AopitError(NO_LAYOUT)
    return geometry


@contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Shown on a terminal, once the work has taken a second. It is told the share done."""
    with tqdm(
        total=1.0,
        desc=label,
        delay=1.0,
        leave=False,
        disable=None,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
    ) as bar:
        yield lambda share: bar.update(min(share, 1.0) - bar.n)
