"""`aopit view`."""

import json
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from ..config import Config, with_values
from ..config.file import load_layered
from ..core.errors import AopitError
from ..evaluation.replay import Replay
from ..io.inputs import Input
from ..io.sound_card import SoundCard
from ..stream.frames import Frame
from ..stream.problems import Problems
from ..view.server import PageServer
from ..view.states import VoiceEncoder, estimate_state, setup_state
from .common import configured_input, need_geometry, overrides_of, warn


def view(options: Namespace) -> int:
    if options.input and options.device:
        raise AopitError("Give either INPUT or --device.")
    if not options.speed > 0:
        raise AopitError("--speed must be above 0.")
    with ExitStack() as stack:
        if options.input:
            source, config = stack.enter_context(configured_input(options))
        else:
            config = load_layered({}, options.config, overrides_of(options), options.node)
            if not options.device:
                return _view_topics(config, options)
            source = Input(
                Path(options.device),
                Problems(warn),
                live=lambda _: _recorded(options.device, config),
            )
            source.duration_s = options.seconds or source.duration_s
        need_geometry(config)
        config = with_values(config, {"separation.enabled": options.voices or config.view.voices})
        server = stack.enter_context(closing(PageServer(config.view)))
        simulated = "simulator.scenario" in source.stored_parameters()
        server.send(
            "setup", setup_state(source.path.name, config, config.separation.enabled, simulated)
        )
        print(f"The page is at {server.url}  Ctrl-C ends it.", flush=True)
        with suppress(KeyboardInterrupt):
            _show(Replay(source, config), server, options, paced=not source.live)
            server.send("notice", {"text": "The input has ended."})
            # With --duration the command ends by itself, once open pages have heard so.
            threading.Event().wait(options.seconds and 0.5)
    return 0


def _show(replay: Replay, server: PageServer, options: Namespace, paced: bool) -> None:
    replay.session.with_subspace, encoder, due = True, VoiceEncoder(), None
    for (estimate, _, _), _ in replay.steps(options.topic):
        due = due or time.monotonic() - estimate.time_s / options.speed
        time.sleep(max(due + estimate.time_s / options.speed - time.monotonic(), 0) * paced)
        spectrum = replay.session.spectrum()
        server.send(
            "estimate",
            estimate_state(estimate.time_s, estimate.bearings, estimate.subspace, spectrum),
        )
        if voices := estimate.voices:
            for number, samples in voices.samples.items():
                server.send("voice", encoder.state(number, voices.sample_rate, samples))


def _recorded(device: str, config: Config) -> Iterator[Frame]:
    with closing(
        SoundCard(replace(config, capture=replace(config.capture, device=device)))
    ) as card:
        while block := card.read():
            yield Frame(block[0], card.rate)


def _view_topics(config: Config, options: Namespace) -> int:
    from ..nodes.main import running_ros, spin

    values = {
        "host": config.view.host,
        "port": config.view.port,
        "voices": options.voices or config.view.voices,
    }
    arguments = ["--ros-args", "-r", f"__ns:=/{options.namespace.strip('/')}"]
    arguments += [
        part
        for name, value in values.items()
        for part in ("-p", f"view.{name}:={json.dumps(value)}")
    ]
    deadline = time.monotonic() + (options.seconds or float("inf"))
    try:
        with running_ros(arguments) as stopped:
            from ..nodes.viewer import Viewer

            spin(Viewer(), lambda: stopped() or time.monotonic() > deadline)
    except ImportError as error:
        raise AopitError(
            f"Without INPUT or --device, view shows a running tracker, which needs ROS ({error}). "
            "Source your ROS workspace, or name an input."
        ) from error
    return 0
