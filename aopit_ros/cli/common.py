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

from ..arrays.geometry import NO_LAYOUT, Geometry, geometry_of
from ..config import Config
from ..config.file import load_layered
from ..core.errors import AopitError
from ..core.files import protect_inputs
from ..core.text import compose_yaml, plain_value
from ..io.inputs import Input, Progress, open_input
from ..stream.frames import Frame
from ..stream.problems import Problems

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
    tqdm.write(f"aopit: warning: {text}", file=sys.stderr)


def assignments(flag: str, texts: Iterable[str]) -> dict[str, str]:
    found = {}
    for text in texts:
        name, equals, value = text.partition("=")
        if not equals:
            raise AopitError(f"{flag} takes NAME=VALUE, not '{text}'.")
        found[name.strip().removesuffix(":").lower()] = value.strip()
    return found


def overrides_of(options: Namespace) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name, text in assignments("--set", options.set).items():
        root = compose_yaml(text, f"--set {name}") if text.startswith("[") else None
        found[name] = plain_value(root, f"--set {name}") if root else text
    return found | {
        name: getattr(options, flag)
        for flag, name in _FLAGS.items()
        if getattr(options, flag, None) is not None
    }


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
                for number in (signal.SIGINT, signal.SIGTERM)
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
