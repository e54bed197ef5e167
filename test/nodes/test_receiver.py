import os

import numpy as np
import pytest

from support.kraken import ARRAY, CARRIER, RATE, MockReceiver, carrier, frame


def newest_deg(found):
    return [round(np.degrees(doa.azimuth)) for message in found[-1:] for doa in message.doas]


def test_the_tracker_reads_a_receiver_through_its_faults_and_its_restart(graph):
    frames = [
        frame(carrier(-135)),
        frame(carrier(20), aligned=0),
        frame(carrier(-135), overdrive=1),
    ]
    with MockReceiver(frames, 0.27) as mock:
        graph.start("tracker", ARRAY | {"input.receiver": mock.address})
        found = graph.listen("doa")
        graph.until(lambda: newest_deg(found) == [-135])
        (doa,) = found[-1].doas
        assert np.mean(doa.band) == pytest.approx(CARRIER + RATE / 8, abs=2000)
        for words in ("lost their alignment", "overdriven on channels 0"):
            graph.until(lambda words=words: words in graph.status()["message"])
    graph.until(lambda: "No frames come from" in graph.status()["message"])
    with MockReceiver([frame(carrier(60))], 0.27, mock.port):
        graph.until(lambda: newest_deg(found) == [60])


def test_the_tracker_reads_a_pipe_at_its_full_rate(graph, tmp_path):
    os.mkfifo(pipe := tmp_path / "iq")
    values = {"input.receiver": str(pipe), "input.sample_rate": RATE, "array.carrier_hz": CARRIER}
    tracker, found = (
        graph.start("tracker", ARRAY | values | {"input.reliable": True}),
        graph.listen("doa"),
    )
    with pipe.open("wb") as file:
        file.write(carrier(-135, 2**17).astype("<c8").tobytes())
    graph.until(lambda: len(found) == 5)
    assert newest_deg(found) == [-135]
    assert tracker.wait() == 0


def test_frequency_and_gain_change_live(graph):
    with MockReceiver([frame(carrier(-135))], 0.1) as mock:
        graph.start("tracker", ARRAY | {"input.receiver": mock.address})
        found = graph.listen("doa")
        graph.until(lambda: mock.gains == [157] * 5)
        assert graph.set_parameter("receiver.gain_db", 40.0).successful
        assert graph.set_parameter("receiver.frequencies_hz", [3.01e8]).successful
        graph.until(lambda: any(doa.band[0] > 3.01e8 for m in found[-1:] for doa in m.doas))
        assert mock.gains == [402] * 5
