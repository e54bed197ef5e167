"""The tracker node in real time: its first start, Ctrl-C, a fast receiver and a stalled browser."""

from measuring import Table, allocated_mb  # isort: skip

import re
import signal
import socket
import time
from contextlib import closing
from pathlib import Path

import numpy as np

from support.kraken import ARRAY, MockReceiver, carrier, frame
from support.ros import FRAME, RELIABLE, Graph, array_frames, message_class
from support.scenes import SQUARE, sound, source

_SECONDS = 30


def _spin(graph: Graph, seconds: float) -> None:
    end = time.monotonic() + seconds
    graph.until(lambda: time.monotonic() > end)


def first_start_rows(table: Table, folder: Path) -> None:
    frames = array_frames(sound(SQUARE, [source(40)], 20).astype("f4"), 16000, 256)
    with closing(Graph(folder)) as graph:
        found = graph.listen("doa", wait=False)
        publisher = graph.probe.create_publisher(message_class(FRAME), "frames", RELIABLE)
        timer = graph.probe.create_timer(0.016, lambda: publisher.publish(next(frames)))
        start, cold = time.monotonic(), {"NUMBA_CACHE_DIR": str(folder / "cold")}
        tracker = graph.start("tracker", SQUARE)
        graph.until(lambda: any(message.doas for message in found))
        table.row(
            "first bearing after a start: seconds", "", "", time.monotonic() - start, at_most=3
        )
        timer.cancel()
        tracker.stop()
        ends = []
        for delay in np.geomspace(0.1, 6, 10):
            tracker = graph.start("tracker", SQUARE, environment=cold)
            _spin(graph, delay)
            start = time.monotonic()
            tracker.process.send_signal(signal.SIGINT)
            ends.append(np.inf if tracker.wait() else time.monotonic() - start)
        table.row(
            "Ctrl-C to status 0 while compiling, worst of 10: seconds",
            "",
            "",
            max(ends),
            at_most=2,
        )


def receiver_rows(table: Table, folder: Path) -> None:
    frames = [frame(carrier(-135, 2**20), rate=2_400_000)]
    with closing(Graph(folder)) as graph, MockReceiver(frames, 2**20 / 2.4e6) as mock:
        graph.start("tracker", ARRAY | {"input.receiver": mock.address})
        found, loads = graph.listen("doa"), []
        while len(loads) < _SECONDS:
            loads.append(float((status := graph.fresh_status())["load"]))
        if not found[-1].doas:
            raise RuntimeError("The tracker found no source, so its time would mean nothing.")
        case = "live receiver, 5 channels at 2.4 MS/s"
        used = f"{status['frames used']} used, load {np.mean(loads):.2f}"
        table.row(f"{case}: frames shed", used, "", int(status["frames shed"]), at_most=0.5)
        table.row(f"{case}: its lag, seconds", "", "", mock.late_s, at_most=0.4)


def stalled_browser_rows(table: Table, folder: Path) -> None:
    values = SQUARE | {"separation.enabled": True, "view.voices": True, "view.port": 0}
    talkers = [source(40, kind="speech"), source(-100, kind="speech")]
    frames = array_frames(np.tile(sound(SQUARE, talkers, 10).astype("f4"), (30, 1)), 16000, 256)
    with closing(Graph(folder)) as graph:
        graph.start("tracker", values)
        viewer, publisher = graph.start("viewer", values), graph.publisher()
        port = int(graph.until(lambda: re.search(r":(\d+)/", viewer.log))[1])
        with socket.socket() as stalled:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
            stalled.connect(("127.0.0.1", port))
            stalled.sendall(b"GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n")
            graph.probe.create_timer(0.016, lambda: publisher.publish(next(frames)))
            sizes = []
            for _ in range(2):
                _spin(graph, 2 * _SECONDS)
                sizes.append(allocated_mb(viewer.process.pid))
            status = graph.fresh_status()
    case = "a browser that never reads"
    table.row(
        f"{case}: frames shed",
        f"{status['frames used']} used",
        "",
        int(status["frames shed"]),
        at_most=0.5,
    )
    table.row(
        f"{case}: the viewer's second minute, memory",
        f"{sizes[1]:.1f} MB",
        f"{sizes[0]:.1f} MB",
        sizes[1] / sizes[0],
        at_most=1.02,
    )


def live_rows(table: Table, folder: Path) -> None:
    for rows in (first_start_rows, receiver_rows, stalled_browser_rows):
        rows(table, folder)
