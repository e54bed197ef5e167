"""`make soak`: the live tracker in real time, with every stream fault injected in turn."""

from measuring import Table, allocated_mb, resident_mb  # isort: skip

import argparse
import itertools
import sys
import tempfile
import time

from support.faults import FAULTS, SIZE, Stream, accounted, as_messages
from support.ros import Graph
from support.scenes import RATE, SQUARE

_SETTLED_S = 300


def soak(graph: Graph, seconds: float) -> int:
    tracker = graph.start("tracker", SQUARE)
    found, publisher, stream = graph.listen("doa"), graph.publisher(), Stream()
    # Frames sent before the subscriber's side has matched would never reach it.
    graph.fresh_status()
    start, sent, rounds, recovered = time.monotonic(), 0, 0, 0
    pid, own_before, all_before = tracker.process.pid, 0.0, 0.0
    for inject, _ in itertools.cycle(FAULTS.values()):
        stream.side ^= 1
        for message in as_messages([*inject(stream), *stream.take(2)]):
            publisher.publish(message)
            sent += 1
            while (left := start + sent * SIZE / RATE - time.monotonic()) > 0:
                graph.spin(left)
        rounds, recovered = rounds + 1, recovered + bool(found and found[-1].doas)
        found.clear()
        if not own_before and time.monotonic() - start > min(_SETTLED_S, seconds / 2):
            own_before, all_before = allocated_mb(pid), resident_mb(pid)
        if time.monotonic() - start > seconds:
            break
    graph.fresh_status()
    fates, table = accounted(graph.fresh_status()), Table()
    own, every = allocated_mb(pid), resident_mb(pid)
    change, growth = 100 * abs(own / own_before - 1), 100 * (every / all_before - 1)
    table.row("allocated memory: change, %", f"{own:.1f} MB", f"{own_before:.1f} MB", change, 5)
    table.row("resident memory: growth, %", f"{every:.1f} MB", f"{all_before:.1f} MB", growth, 5)
    table.row("frames accounted for", str(fates), f"{sent} sent", fates / sent, at_least=1)
    table.row("faults followed by a bearing", str(recovered), str(rounds), recovered / rounds)
    return int(table.missed > 0)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    with tempfile.TemporaryDirectory() as folder:
        nodes = Graph(folder)
        try:
            sys.exit(soak(nodes, 60 * parser.parse_args().minutes))
        finally:
            nodes.close()
