"""`aopit view`."""

import itertools
import json
import re
import threading
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path

from ..config import Config, with_values
from ..config.file import load_layered
from ..core.errors import AopitError, remarks
from ..evaluation.replay import Replay, Step
from ..io.inputs import Input
from ..io.sound_card import SoundCard
from ..stream.frames import Frame
from ..stream.problems import Problems
from ..view.playback import Playback
from ..view.server import PageServer
from ..view.states import States, VoiceEncoder, warnings_state
from .common import configured_input, need_geometry, overrides_of, warn

# Levels are measured on blocks of at most this length.
_BLOCK_S = 0.05
# A live input that has neither failed nor given an estimate after this long may be waiting for us.
_PATIENCE_S = 3.0
# With --duration the command ends by itself: it waits this long for a page, and then for a replay.
_PAGE_WAIT_S = 10.0
_REPLAY_WAIT_S = 0.5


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
        voices = options.voices or config.view.voices
        config = with_values(config, {"separation.enabled": voices, "view.voices": voices})
        source.longest_block_s = _BLOCK_S
        playback = None if source.live else Playback(options.speed)
        server = stack.enter_context(closing(PageServer(config.view, playback)))
        with suppress(KeyboardInterrupt):
            _Show(source, config, server, playback).run(options.topic, bool(options.seconds))
    return 0


class _Show:
    """Sends an input's estimates to the pages. A recording has a `playback`."""

    def __init__(
        self, source: Input, config: Config, server: PageServer, playback: Playback | None
    ) -> None:
        self._source = source
        self._config = config
        self._server = server
        self._playback = playback
        self._unannounced = threading.Lock()
        name = re.escape(source.path.name or str(source.path))
        self._names_the_file = re.compile(rf"(?<!\w){name}(?!\w)")

    def run(self, topic: str, ends_by_itself: bool) -> None:
        playback = self._playback
        replay, states = self._start()
        steps = self._checked(replay.steps(topic))
        if playback:
            self._server.page_opened.wait(_PAGE_WAIT_S if ends_by_itself else None)
        wait_s = _REPLAY_WAIT_S if ends_by_itself else None
        self._play(steps, replay, states)
        while playback and playback.wait_for_replay(wait_s):
            playback.rewind()
            replay, states = self._start()
            self._play(replay.steps(topic), replay, states)
        if not playback:
            threading.Event().wait(wait_s)

    def _start(self) -> tuple[Replay, States]:
        source, config = self._source, self._config
        replay, states = Replay(source, config), States(config)
        replay.session.with_subspace = True
        simulated = "simulator.scenario" in source.stored_parameters()
        setup = states.setup(source.path.name, config.view.voices, simulated, not source.live)
        self._server.send("setup", setup)
        return replay, states

    def _checked(self, steps: Iterator[Step]) -> Iterator[Step]:
        """Gives the page's address once the input has proved good."""
        timer = threading.Timer(_PATIENCE_S, self._announce)
        if self._source.live:
            timer.start()
        try:
            first = list(itertools.islice(steps, 1))
        finally:
            timer.cancel()
        self._announce()
        return itertools.chain(first, steps)

    def _announce(self) -> None:
        self._send_warnings()
        if self._unannounced.acquire(blocking=False):
            print(f"The page is at {self._server.url}  Ctrl-C ends it.", flush=True)

    def _play(self, steps: Iterator[Step], replay: Replay, states: States) -> None:
        server, playback, encoder = self._server, self._playback, VoiceEncoder()
        for (estimate, _, _), *_ in steps:
            if playback:
                playback.wait_until(estimate.time_s)
                if playback.wants_replay:
                    return
            states.sensors.take(replay.session.status())
            server.send("estimate", states.estimate(estimate, replay.session.spectrum()))
            self._send_warnings()
            # Talkers need voices too, but nobody may listen unless that was asked for.
            if self._config.view.voices and (voices := estimate.voices):
                for number, samples in voices.samples.items():
                    server.send("voice", encoder.state(number, voices.sample_rate, samples))
        self._send_warnings()
        server.send("notice", {"text": "The input has ended."})

    def _send_warnings(self) -> None:
        problems = self._source.problems
        # What is wrong with a file itself, such as a cut-off end, is said once and never passes.
        faults = filter(self._names_the_file.search, problems.past() if self._playback else ())
        self._server.send("warnings", warnings_state(problems, [*remarks, *faults]))


def _recorded(device: str, config: Config) -> Iterator[Frame]:
    with closing(
        SoundCard(replace(config, capture=replace(config.capture, device=device)))
    ) as card:
        while True:
            yield Frame(card.read()[0], card.rate)


def _view_topics(config: Config, options: Namespace) -> int:
    from ..nodes.main import running_ros, spin

    if options.talkers:
        warn("A running tracker's own talkers.enabled decides on talkers, and not --talkers.")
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
