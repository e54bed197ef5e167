import sys

import numpy as np
import pytest

from aopit_ros import load_config
from support.drivers import CASES, DRIVERS, encodings_of, tolerance_deg
from support.interfaces import built
from support.ros import message_rows
from support.scenes import rows
from support.simulated import talkers

from std_srvs.srv import Trigger  # isort: skip


@pytest.mark.parametrize(("driver", "kind"), list(dict.fromkeys(case[:2] for case in CASES)))
@pytest.mark.long(but=1)
def test_every_encoding_gives_the_bearings_of_the_file(graph, tmp_path, driver, kind):
    package, definitions = DRIVERS[driver]
    environment = built(package, {name: text for name, (text, _) in definitions.items()})
    clip, path = talkers(180), str(tmp_path / "samples.npy")
    samples = clip.samples[:30720]
    samples = samples * 2 ** np.floor(-np.log2(np.abs(samples).max()))
    np.save(path, samples)
    expected = clip.track(samples)
    config = load_config(clip.config_path, {"input.topic": "audio", "input.reliable": True})
    graph.start("tracker", config, environment=environment)
    command = [sys.executable, "-m", "support.driver_node", driver, kind, path, graph.namespace]
    sender, found = graph.run(command, environment), graph.listen("doa")
    for number, encoding in enumerate(encodings_of(driver, kind)):
        graph.listen(f"describe{number}", wait=False)
        graph.until(lambda number=number: f"described {number}." in sender.log)
        assert graph.call("tracker/reset", Trigger).success
        found.clear()
        graph.listen(f"send{number}", wait=False)
        graph.until(lambda: len(found) == len(expected), f"for {encoding}")
        own, wanted = message_rows(found[5:]), rows(expected[5:])
        np.testing.assert_allclose(
            np.exp(1j * own[:, 2]),
            np.exp(1j * wanted[:, 2]),
            atol=np.radians(tolerance_deg(encoding)),
            err_msg=str(encoding),
        )
        if kind != "AudioData":
            np.testing.assert_allclose(own[:, 0], wanted[:, 0], atol=1e-6)
