"""`make soak`: the live tracker in real time, with every stream fault injected in turn."""

from measuring import Table, resident_mb  # isort: skip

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
    start, sent, settled_mb, rounds, recovered = time.monotonic(), 0, 0.0, 0, 0
    for inject, _ in itertools.cycle(FAULTS.values()):
        stream.side ^= 1
        for message in as_messages([*inject(stream), *stream.take(2)]):
            publisher.publish(message)
            sent += 1
            while (left := start + sent * SIZE / RATE - time.monotonic()) > 0:
                graph.spin(left)
        rounds, recovered = rounds + 1, recovered + bool(found and found[-1].doas)
        found.clear()
        if not settled_mb and time.monotonic() - start > min(_SETTLED_S, seconds / 2):
            settled_mb = resident_mb(tracker.process.pid)
        if time.monotonic() - start > seconds:
            break
    graph.fresh_status()
    status, final_mb, table = graph.fresh_status(), resident_mb(tracker.process.pid), Table()
    change, fates = 100 * abs(final_mb / settled_mb - 1), accounted(status)
    table.row("memory change, %", f"{final_mb:.1f} MB", f"{settled_mb:.1f} MB", change, at_most=5)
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
