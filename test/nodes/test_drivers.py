import sys

import numpy as np
import pytest

from aopit_ros import load_config
from support.drivers import CASES, DRIVERS, tolerance_deg
from support.interfaces import built
from support.ros import message_rows
from support.scenes import rows
from support.shared import recording

from lifecycle_msgs.srv import GetState  # isort: skip


@pytest.mark.parametrize("driver", DRIVERS)
def test_every_encoding_gives_the_bearings_of_the_file(graph, tmp_path, driver):
    package, definitions = DRIVERS[driver]
    environment = built(package, {name: text for name, (text, _) in definitions.items()})
    clip = recording("respeaker-square4", "az180_50cm.wav")
    samples = clip.samples[15360:46080]
    samples = samples * 2 ** np.floor(-np.log2(np.abs(samples).max()))
    np.save(tmp_path / "samples.npy", samples)
    expected, numbers = (
        clip.track(samples),
        [number for number, case in enumerate(CASES) if case[0] == driver],
    )
    config = load_config(clip.config_path, {"input.topic": "audio", "input.reliable": True})
    sender = [
        sys.executable,
        "-m",
        "support.driver_node",
        driver,
        str(tmp_path / "samples.npy"),
        graph.namespace,
    ]
    for number in numbers:
        graph.listen(f"case{number}/doa", wait=False)
    graph.run(sender, environment)
    for number in numbers:
        tracker, found = (
            graph.start("tracker", config, namespace=f"/case{number}", environment=environment),
            graph.received[f"case{number}/doa"],
        )
        graph.call(f"case{number}/tracker/get_state", GetState)
        graph.listen(f"go{number}", wait=False)
        graph.until(lambda found=found: len(found) == len(expected), f"for {CASES[number]}")
        assert tracker.stop() == 0
        own, wanted = message_rows(found[5:]), rows(expected[5:])
        np.testing.assert_allclose(
            np.exp(1j * own[:, 2]),
            np.exp(1j * wanted[:, 2]),
            atol=np.radians(tolerance_deg(CASES[number][2])),
            err_msg=str(CASES[number]),
        )
        if CASES[number][1] != "AudioData":
            np.testing.assert_allclose(own[:, 0], wanted[:, 0], atol=1e-6)
