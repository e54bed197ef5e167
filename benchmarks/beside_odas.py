"""CPU time over ODAS', on two people's real speech in a room: through the commands, and live."""

from measuring import AOPIT, Table, cpu_s, usage_of  # isort: skip

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import odas
import pyroomacoustics
import soundfile

from aopit_ros.config import build_config, dump_config
from aopit_ros.core.numeric import Reals
from support.people import dry, toward
from support.ros import Graph, array_frames
from support.scenes import CIRCLE, RATE, SQUARE, positions_of

# Start-up is the time for the short recording, and is taken off that for the long one.
_SHORT_S, _LONG_S, _ROUNDS = 10, 250, 3
_SETTLE_S, _LIVE_S, _FRAME = 4, 20, 256
_ALSA = """pcm.array {{
    type file; slave.pcm "null"; file "/dev/null"; infile "{}"; format "raw"; hint.show on
}}"""


def two_talkers(layout: dict[str, Any], seconds: int) -> Reals:
    """They hardly pause, in an office with 0.35 s of reverberation."""
    size, centre = [6.0, 5.0, 2.8], np.array([2.9, 2.4, 1.0])
    absorption, order = pyroomacoustics.inverse_sabine(0.35, size)
    walls = pyroomacoustics.Material(absorption)
    room = pyroomacoustics.ShoeBox(size, RATE, materials=walls, max_order=order)
    for reader, azimuth_deg in enumerate((40, -80)):
        speech = np.resize(dry(reader), seconds * RATE)
        room.add_source(centre + np.multiply(toward(azimuth_deg), 0.5), speech / speech.std())
    room.add_microphone_array((centre + positions_of(layout)).T)
    room.simulate(snr=30)
    samples = room.mic_array.signals.T[: seconds * RATE]
    return (0.03 * samples / samples.std()).astype(np.float32)


def command_rows(table: Table, folder: Path, odaslive: Path) -> None:
    for layout in (SQUARE, CIRCLE):
        samples, positions = two_talkers(layout, _LONG_S), positions_of(layout)
        (config := folder / "array.yaml").write_text(dump_config(build_config(layout)))
        for seconds in (_SHORT_S, _LONG_S):
            soundfile.write(folder / f"{seconds}.wav", samples[: seconds * RATE], RATE)

        def ours(seconds: int, *command: str, config: Path = config) -> float:
            output = folder / ("rows.csv" if command == ("track",) else "clips")
            flags = folder / f"{seconds}.wav", "--config", config, "--output", output
            return usage_of([*AOPIT, *command, *flags]).cpu_s

        def theirs(seconds: int, separates: bool, both: Any = (positions, samples)) -> float:
            run = odas.run(odaslive, both[0], both[1][: seconds * RATE], separates=separates)
            if not run.tracks.any():
                raise RuntimeError("ODAS tracked no source, so its time would mean nothing.")
            return run.cpu_s

        runs: list[Callable[[int], float]] = [
            partial(theirs, separates=False),
            lambda seconds: ours(seconds, "track"),
            partial(theirs, separates=True),
            lambda seconds: ours(seconds, "separate"),
            lambda seconds: ours(seconds, "separate", "--talkers"),
        ]
        # They take turns, since a shared machine's speed changes from one second to the next.
        times = [[(run(_SHORT_S), run(_LONG_S)) for run in runs] for _ in range(_ROUNDS)]
        shares = np.diff(np.min(times, axis=0))[:, 0] / (_LONG_S - _SHORT_S)
        cases = ("finding", 1, 0, 0.5), ("separating", 3, 2, 0.5), ("talkers", 4, 2, 0.75)
        for name, own, other, limit in cases:
            case = f"{name}, {len(positions)} microphones, over ODAS"
            both = f"{shares[own]:.4f} s/s", f"{shares[other]:.4f} s/s"
            table.row(case, *both, shares[own] / shares[other], limit)


def _shares_while_fed(
    process_ids: list[int], feeders: list[Callable[[int], object]], wait: Callable[[float], None]
) -> list[float]:
    """Each process's share of a core, while each feeder gets the frames' numbers in real time."""
    start = time.monotonic()
    for frame in range((_SETTLE_S + _LIVE_S) * RATE // _FRAME):
        if frame == _SETTLE_S * RATE // _FRAME:
            before = np.array([cpu_s(each) for each in process_ids])
        while (left := start + frame * _FRAME / RATE - time.monotonic()) > 0:
            wait(left)
        for feed in feeders:
            feed(frame)
    return ((np.array([cpu_s(each) for each in process_ids]) - before) / _LIVE_S).tolist()


def _piped(path: Path, samples: Any, period: int = 1) -> Callable[[int], object]:
    """It writes so many frames at a time."""
    os.mkfifo(path)
    pipe = os.open(path, os.O_RDWR | os.O_NONBLOCK)

    def feed(frame: int) -> None:
        with suppress(BlockingIOError):
            if frame % period == 0:
                os.write(pipe, samples[frame * _FRAME :][: period * _FRAME].tobytes())

    return feed


def _found(messages: Iterable[Any]) -> None:
    if not any(len(message.doas) == 2 for message in messages):
        raise RuntimeError("The tracker found no two sources, so its time would mean nothing.")


def _odas_share(folder: Path, samples: Reals, odaslive: Path) -> float:
    feed = _piped(folder / "in.raw", odas.words_of(samples))
    with subprocess.Popen(
        odas.command(odaslive, positions_of(SQUARE), folder), stdout=subprocess.DEVNULL
    ) as peer:
        (share,) = _shares_while_fed([peer.pid], [feed], time.sleep)
        peer.kill()
    return share


def _card_share(folder: Path, samples: Reals) -> float:
    with closing(Graph(folder)) as graph:
        # ALSA's file device pads a short read, so it gets whole periods, as a card gives them.
        feed = _piped(folder / "card", samples, 5)
        (folder / ".asoundrc").write_text(_ALSA.format(folder / "card"))
        values = SQUARE | {"capture.device": "array", "input.sound_card": True}
        tracker = graph.start("tracker", values, environment={"HOME": str(folder)})
        graph.until(lambda: "Ready" in tracker.log)
        found = graph.listen("doa")
        (share,) = _shares_while_fed([tracker.process.pid], [feed], graph.spin)
        # This card's read returns only with samples.
        tracker.process.send_signal(signal.SIGINT)
        graph.until(lambda: feed(0) or tracker.process.poll() == 0)
        _found(found)
    return share


def live_rows(table: Table, folder: Path, odaslive: Path) -> None:
    """One after another, each with a reader of its results."""
    samples = two_talkers(SQUARE, _SETTLE_S + _LIVE_S)
    rounds = [
        (_odas_share(own, samples, odaslive), _card_share(own, samples))
        for own in (Path(tempfile.mkdtemp(dir=folder)) for _ in range(_ROUNDS))
    ]
    theirs, ours = np.median(rounds, axis=0)
    case = "live from a sound card, over ODAS live"
    table.row(case, f"{ours:.4f} s/s", f"{theirs:.4f} s/s", ours / theirs, 0.5)

    with closing(Graph(folder)) as graph:
        arguments = "--ros-args", "-r", f"__ns:={graph.namespace}"
        bare = graph.run(
            [sys.executable, Path(__file__).with_name("bare_node.py"), "sink", *arguments]
        )
        tracker = graph.start("tracker", SQUARE)
        found = graph.listen("doa")
        ids = [bare.process.pid, tracker.process.pid]
        idle = _shares_while_fed(ids[1:], [], graph.spin)[0]
        frames, shares = list(array_frames(samples, RATE, _FRAME)), []
        for process_id, topic in zip(ids, ("echo_in", "frames"), strict=True):
            publisher = graph.publisher(topic)
            feeders = [lambda frame, publisher=publisher: publisher.publish(frames[frame])]
            shares += _shares_while_fed([process_id], feeders, graph.spin)
        _found(found)
    case = "live on 16 ms frames, less a bare subscriber, over ODAS live"
    both = f"{shares[1]:.4f} less {shares[0]:.4f} s/s", f"{theirs:.4f} s/s"
    table.row(case, *both, (shares[1] - shares[0]) / theirs, 0.4)
    table.row("idle tracker: share of a core", "", "", idle)
