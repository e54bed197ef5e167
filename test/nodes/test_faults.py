import re
import signal
import sys
from dataclasses import replace

import numpy as np
import pytest

from aopit_ros.stream.frames import stamp_of
from support.faults import AZIMUTHS, FAULTS, Stream, accounted, as_messages
from support.scenes import SQUARE


@pytest.fixture
def live(graph):
    class Live:
        stream, sent = Stream(), 0

        def start(self, **values):
            self.tracker = graph.start(
                "tracker",
                SQUARE | {name.replace("__", "."): value for name, value in values.items()},
            )
            self.found, self.publisher = graph.listen("doa"), graph.publisher()
            return self

        def send(self, items, publisher=None):
            graph.send(publisher or self.publisher, as_messages(items))
            self.sent += len(items)

        def recovers(self, what):
            """After one second of good input from the other side, only that source is reported."""
            self.stream.side ^= 1
            self.found.clear()
            self.send(self.stream.take(1.12))
            last = graph.until(
                lambda: next(
                    (m for m in self.found if 0 <= self.stream.now_ns - stamp_of(m) < 10**8), None
                ),
                what,
            )
            assert [np.degrees(doa.azimuth) for doa in last.doas] == pytest.approx(
                [AZIMUTHS[self.stream.side]], abs=3
            ), what

    return Live()


def test_the_node_outlives_each_fault_says_so_once_and_recovers(graph, live):
    live.start(input__reliable=True).recovers("the start")
    for name, (inject, words) in FAULTS.items():
        earlier = max(len(graph.statuses()) - 1, 0)
        live.send(inject(live.stream))
        live.recovers(name)
        graph.until(lambda words=words: words in live.tracker.log, f"for word of {name}")
        graph.until(
            lambda words=words, earlier=earlier: words in str(graph.statuses()[earlier:]),
            f"for diagnostics of {name}",
        )
    graph.until(lambda: int(graph.status()["frames received"]) >= live.sent)
    assert int(graph.status()["frames received"]) == accounted(graph.status()) == live.sent
    # A warning is rightly said again after a minute.
    said = {}
    for time_s, text in re.findall(r"\[WARN\] \[(\S+)\] (.*)", live.tracker.log):
        assert float(time_s) - said.get(text, 0) > 60
        said[text] = float(time_s)
    assert len(said) > 5


def test_a_second_publisher_is_named_and_ignored(graph, live):
    live.start(input__reliable=True).recovers("the start")
    other, stranger = graph.publisher(), Stream()
    stranger.index = 512 * 10**6
    for frame, intruder in zip(live.stream.take(1), stranger.take(1), strict=True):
        live.send([frame])
        live.send([replace(intruder, frame_id="other")], other)
    graph.until(
        lambda: "2 publishers" in live.tracker.log and "2 publishers" in graph.status()["message"]
    )
    graph.probe.destroy_publisher(other)
    live.recovers("a second publisher")


def test_a_publisher_can_be_replaced(graph, live):
    live.start(input__reliable=True).recovers("the start")
    graph.probe.destroy_publisher(live.publisher)
    live.publisher = graph.publisher()
    FAULTS["restart"][0](live.stream)
    live.recovers("a new publisher")


def test_a_backlog_is_shed_oldest_first_and_counted(graph, live):
    live.start(input__max_backlog_s=60.0, doa__max_sources=1, tracker__rank=2)
    live.send(live.stream.take(0.2))
    graph.until(lambda: live.found)
    assert graph.set_parameter("input.max_backlog_s", 0.05).successful
    # At rank 2 the tracker is slow, so that this burst is far more than it can do in time.
    live.send(live.stream.take(10))
    graph.until(
        lambda: any(int(s["frames shed"]) and "shed" in s["message"] for s in graph.statuses())
    )
    status = graph.fresh_status()
    assert int(status["frames received"]) == accounted(status)
    assert int(status["frames shed"]) > int(status["frames used"]) > 0
    assert graph.set_parameter("input.max_backlog_s", 60.0).successful
    live.found.clear()
    live.send(live.stream.take(1))
    graph.until(
        lambda: any(0 <= live.stream.now_ns - stamp_of(m) < 10**8 and m.doas for m in live.found)
    )


def test_a_stalled_subscriber_holds_nothing_up(graph, live):
    live.start(input__reliable=True)
    stalled = graph.run(
        [
            sys.executable,
            "-m",
            "aopit_ros.nodes",
            "monitor",
            "--ros-args",
            "-r",
            f"__ns:={graph.namespace}",
        ]
    )
    graph.until(lambda: graph.probe.count_subscribers(f"{graph.namespace}/subspace"))
    live.recovers("the start")
    stalled.process.send_signal(signal.SIGSTOP)
    for _ in range(15):
        live.recovers("a stalled subscriber")
