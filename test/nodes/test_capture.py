import os
import threading
from unittest.mock import Mock

import numpy as np
import pytest
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState

from aopit_ros import AopitError
from aopit_ros.config import build_config
from aopit_ros.io import sound_card
from aopit_ros.stream.frames import stamp_of
from support.ros import FRAME
from support.scenes import ANTENNA_CIRCLE, SQUARE, gaussian, snapshots, sound, source

ALSA = """pcm.array {{
    type file; slave.pcm "null"; file "/dev/null"; infile "{path}"; format "raw"; hint.show on
}}"""


# Runs the node as where rosdep alone has installed things.
WITHOUT_SOUNDDEVICE = (
    "import runpy, sys; sys.modules['sounddevice'] = None; "
    "runpy.run_module('aopit_ros.nodes', run_name='__main__')"
)


@pytest.mark.parametrize(
    ("library", "reader"), [("sounddevice", "capture"), ("pyaudio", "tracker")]
)
def test_a_portaudio_device_feeds_the_tracker(library, reader, graph, tmp_path):
    pytest.importorskip(library)
    try:
        sound_card.describe_devices()
    except AopitError as error:
        pytest.skip(str(error))
    # ALSA's file device reads from a named pipe, which also paces it.
    pipe = tmp_path / "sound"
    os.mkfifo(pipe)
    (tmp_path / ".asoundrc").write_text(ALSA.format(path=pipe))
    descriptor, done = os.open(pipe, os.O_RDWR | os.O_NONBLOCK), threading.Event()
    data = memoryview((0.1 * sound(SQUARE, [source(125)], 4)).astype("<f4").tobytes())

    def play():
        position = 0
        while not done.wait(0.016):
            try:
                position = (
                    position + os.write(descriptor, data[position : position + 4096])
                ) % len(data)
            except BlockingIOError:
                continue

    threading.Thread(target=play, daemon=True).start()
    try:
        values = SQUARE | {"capture.device": "array", "input.sound_card": reader == "tracker"}
        if reader == "capture":
            graph.start("tracker", values)
        python = {"python": ("-c", WITHOUT_SOUNDDEVICE)} if library == "pyaudio" else {}
        node = graph.start(reader, values, environment={"HOME": str(tmp_path)}, **python)
        found = graph.listen("doa")
        graph.until(lambda: sum(bool(message.doas) for message in found) > 10)
        frames = graph.listen("frames", FRAME, wait=False)
        graph.until(lambda: len(frames) > 20)
        if reader == "tracker":
            for step in (Transition.TRANSITION_DEACTIVATE, Transition.TRANSITION_ACTIVATE):
                change = Transition(id=step)
                assert graph.call("tracker/change_state", ChangeState, transition=change).success
            graph.until(lambda: any(doa.id > 1 for doa in found[-1].doas))
        assert node.stop() == 0
    finally:
        done.set()
    assert np.degrees(
        [message.doas[0].azimuth for message in found if message.doas][-1]
    ) == pytest.approx(125, abs=2)
    assert (frames[0].channels, frames[0].sample_rate) == (4, 16000)
    assert np.median(np.diff([frame.first_sample for frame in frames])) == 256
    assert np.median(np.diff([stamp_of(frame) for frame in frames])) == pytest.approx(
        16e6, rel=0.003
    )


def test_a_card_tells_of_lost_frames_and_of_its_end(monkeypatch):
    audio = Mock(
        errors=(OSError,), **{"devices.return_value": [sound_card._Device(0, "a", 4, 16e3)]}
    )
    monkeypatch.setattr(sound_card, "_port_audio", lambda: audio)
    monkeypatch.setattr(sound_card, "_SILENCE_S", 0.03)
    card = sound_card.SoundCard(build_config(SQUARE | {"capture.device": "0"}))
    take = audio.open.call_args.args[-1]
    for _ in range(130):
        take(bytes(4096), False)
    assert [(len(samples), lost) for samples, lost in card.read_all(512)] == [(125 * 256, False)]
    take(bytes(4096), False)
    assert card.read()[1]
    with pytest.raises(AopitError, match="unplugged"):
        card.read_all(1)


def test_kraken_iq_through_a_pipe_is_shifted_decimated_and_tracked(graph, tmp_path):
    pipe, rate, count = tmp_path / "iq", 2_400_000, 240_000
    os.mkfifo(pipe)
    # The wanted transmitter is 300 kHz up; a stronger one elsewhere must be filtered out.
    tones = np.exp(2j * np.pi * np.outer(np.arange(count) / rate, [305_000, -500_000])) * [1, 10]
    block = snapshots(
        ANTENNA_CIRCLE,
        [-135, 20],
        count,
        0,
        amplitudes=tones * gaussian(np.random.default_rng(0), 1, 1),
    ).astype("<c8")
    values = ANTENNA_CIRCLE | {
        "input.sample_rate": rate,
        "input.reliable": True,
        "capture.pipe": str(pipe),
        "capture.shift_hz": 300_000,
    }
    graph.start("tracker", values)
    found, frames = graph.listen("doa"), graph.listen("frames", FRAME, wait=False)
    capture = graph.start("capture", values)
    with pipe.open("wb") as file:
        # The pipe never waits for subscribers, so it is fed until they have had enough.
        graph.until(lambda: file.write(block.tobytes()) and frames and len(found) >= 15)
    graph.until(lambda: capture.process.poll() == 0)
    assert [np.degrees(doa.azimuth) for doa in found[-1].doas] == pytest.approx([-135], abs=1)
    assert (frames[0].sample_rate, frames[0].center_frequency) == (
        50_000,
        ANTENNA_CIRCLE["array.carrier_hz"] + 300_000,
    )
    assert len(frames[0].data) < 100_000
