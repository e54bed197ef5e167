import json

import numpy as np
import pytest

from aopit_ros.cli.main import main
from aopit_ros.nodes.launch_plan import plan_launch
from support.bags import write_driver_bag
from support.ros import START_NS, message_rows
from support.scenes import rows
from support.simulated import talkers

pytest.importorskip("rosbags")


def start_planned(graph, **arguments):
    plan = plan_launch({name: str(value) for name, value in arguments.items()})
    flags, nodes = ("-p", f"use_sim_time:={plan.use_sim_time}", "-r", "/clock:=clock"), {}
    for name in ("recorder", "tracker", "player"):
        if name in plan.nodes:
            nodes[name] = graph.start(name, plan.nodes[name], *flags)
            if name != "player":
                graph.meet(name)
    return nodes


@pytest.mark.parametrize("speed", [1, 10])
@pytest.mark.long(but=1)
def test_a_replayed_bag_loses_nothing_and_gives_the_offline_bearings(graph, tmp_path, speed):
    clip = talkers(180, -100, seconds=4)
    bag = write_driver_bag(
        tmp_path / "bag", ("mgonzs13", "AudioStamped", 8), clip.samples, START_NS
    )
    found, expected = graph.listen("doa", wait=False), clip.track()
    nodes = start_planned(graph, bag=bag, params_file=clip.config_path, speed=speed)
    graph.until(lambda: nodes["player"].process.poll() == 0 and len(found) == len(expected))
    np.testing.assert_allclose(message_rows(found), rows(expected), atol=1e-9)
    status = graph.fresh_status()
    assert (status["samples lost"], status["frames shed"], status["frames used"]) == (
        "0",
        "0",
        str(-(-len(clip.samples) // 512)),
    )


def test_a_recorded_run_scores_like_the_offline_one(graph, tmp_path):
    assert (
        main(["simulate", "--scenario", "talkers", "--duration", "3", "-o", str(tmp_path / "bag")])
        == 0
    )
    nodes = start_planned(graph, bag=tmp_path / "bag", record=tmp_path / "run", speed=10)
    graph.until(lambda: nodes["player"].process.poll() == 0)
    assert nodes["recorder"].stop() == 0
    scores = []
    for name in ("bag", "run"):
        assert main(["evaluate", str(tmp_path / name), "-o", str(tmp_path / "report")]) == 0
        scores.append(json.loads((tmp_path / "report/metrics.json").read_text()))
    assert scores[1]["hits"] == scores[0]["hits"] > 50
    assert scores[1]["doa_rmse_deg"] == pytest.approx(scores[0]["doa_rmse_deg"])
