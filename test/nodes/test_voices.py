import sys

import numpy as np
import pytest
import soundfile

from aopit_ros import load_config
from aopit_ros.stream.frames import stamp_of
from aopit_ros.stream.messages import VOICE
from support.commands import aopit
from support.drivers import DRIVERS
from support.interfaces import built
from support.ros import START_NS, array_frames
from support.simulated import talkers

from std_srvs.srv import Trigger  # isort: skip

SEPARATING = {"separation.enabled": True, "input.reliable": True}


def test_live_voices_equal_the_files_at_any_frame_size(graph, tmp_path):
    scene = talkers(180, -70, seconds=3)
    assert aopit("separate", scene.path, "--config", scene.config_path, "-o", tmp_path / "out") == 0
    clips = [
        soundfile.read(path, dtype="float32")[0] for path in sorted(tmp_path.glob("out/*.wav"))
    ]
    graph.start("tracker", load_config(scene.config_path, SEPARATING))
    voices, bearings, frames = graph.listen("voices", VOICE), graph.listen("doa"), graph.publisher()
    for size in (97, 256, 5000):
        assert graph.call("tracker/reset", Trigger).success
        voices.clear(), bearings.clear()
        graph.send(frames, array_frames(scene.samples, 16000, size))
        graph.until(
            lambda: len(bearings) == 31 and len(voices) == sum(len(m.doas) for m in bearings)
        )
        ids = sorted({message.id for message in voices})
        assert len(ids) == len(clips) == 2
        for number, clip in zip(ids, clips, strict=True):
            blocks = [message for message in voices if message.id == number]
            starts = np.array([(stamp_of(block) - START_NS) / 62_500 for block in blocks])
            np.testing.assert_allclose(
                np.diff(starts), [len(b.samples) for b in blocks[:-1]], atol=0.01
            )
            live = np.concatenate([block.samples for block in blocks])[max(-round(starts[0]), 0) :]
            assert len(live) > len(scene.samples) - 0.5 * 16000
            np.testing.assert_allclose(live, clip[: len(live)], atol=2e-3 * np.abs(clip).max())


@pytest.mark.parametrize("driver", ["ros-drivers", "mgonzs13"])
@pytest.mark.long(but=1)
def test_the_chosen_voice_comes_unbroken_in_either_form(graph, tmp_path, driver):
    package, definitions = DRIVERS[driver]
    environment = built(package, {name: text for name, (text, _) in definitions.items()})
    scene = talkers(180, -70, seconds=3)
    graph.start("tracker", load_config(scene.config_path, SEPARATING), environment=environment)
    command = [sys.executable, "-m", "support.recogniser_node", graph.namespace]
    listener, frames = graph.run(command, environment), graph.publisher()
    graph.until(lambda: "listening" in listener.log)
    assert graph.set_parameter("separation.azimuth_deg", 40.0).successful
    graph.send(frames, array_frames(scene.samples, 16000, 1600))
    graph.until(lambda: listener.log.count("chunk") == 93)
    assert graph.fresh_status()["voice of track"] == "0"
    assert graph.set_parameter("separation.azimuth_deg", -70.0).successful
    graph.send(frames, array_frames(scene.samples, 16000, 1600, first=48000))
    graph.until(lambda: listener.log.count("chunk") == 186)
    stamps, sizes, peaks = np.array(
        [line.split()[1:] for line in listener.lines if "chunk" in line], int
    ).T
    assert set(sizes) == {512}
    np.testing.assert_allclose(np.diff(stamps), 32e6, atol=10)
    assert not peaks[:93].any()
    assert np.median(peaks[93:]) > 100
