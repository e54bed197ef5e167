"""Real recordings with known directions, under the scorer and the targets that come with them."""

import json
import runpy
from dataclasses import astuple

import numpy as np
import pytest

from aopit_ros import Pipeline, load_config
from support.scenes import ANTENNA_CIRCLE, snapshots
from support.shared import SHARED, recordings, shared
from support.simulated import saved, talkers

SOME_SETS = "respeaker-square4", "r3vival-3d7", "tudelft-ula6", "powder-ula4"
ROWS = [
    (path.parent.name, count, condition)
    for path in sorted(SHARED.glob("recordings/*/truth.json"))
    for condition, targets in json.loads(path.read_text())["target_f1"].items()
    for count in targets
]


@pytest.fixture(scope="module")
def scorer():
    return runpy.run_path(str(shared("recordings/score.py")))


@pytest.mark.parametrize(("name", "count", "condition"), ROWS)
@pytest.mark.long(but=7)
def test_f1_meets_its_target(name, count, condition, scorer, figure):
    folder = shared(f"recordings/{name}")
    truth, scores = json.loads((folder / "truth.json").read_text()), []
    for case in scorer["groups"](truth)[count]:
        samples, rate = scorer["read"](folder / case["file"], truth)
        samples = scorer["corrupt"](samples, rate, condition)
        estimates = Pipeline(load_config(folder / "config.yaml"), rate).process(samples)
        rows = [(e.time_s, np.degrees(b.azimuth)) for e in estimates for b in e.bearings]
        scores.append(scorer["score"](rows, case))
    f1, error = np.mean(scores, axis=0)
    figure("error", error)
    # The targets are stated to two places, and the scorer rounds likewise.
    assert round(figure("F1", f1), 2) >= truth["target_f1"][condition][count]


def every_field(estimates):
    return [(e.time_s, *astuple(bearing)) for e in estimates for bearing in e.bearings]


@pytest.fixture(scope="module", params=[*SOME_SETS, "simulated sound", "simulated IQ"])
def whole(request):
    if request.param == "simulated sound":
        recording = talkers(180, -100, seconds=4)
    elif request.param == "simulated IQ":
        recording = saved(ANTENNA_CIRCLE, snapshots(ANTENNA_CIRCLE, [40, -70], 15000), 5000, [])
    else:
        *_, recording = recordings(request.param)
    estimates = recording.track()
    assert len(every_field(estimates)) > 10
    return recording, estimates


@pytest.mark.parametrize("size", [7, 160, 4099])
@pytest.mark.long(but=3)
def test_block_size_changes_nothing(whole, size):
    recording, expected = whole
    pipeline, estimates = Pipeline(load_config(recording.config_path), recording.rate), []
    for start in range(0, len(recording.samples), size):
        estimates += pipeline.process(recording.samples[start : start + size])
    np.testing.assert_equal(every_field(estimates), every_field(expected))


@pytest.mark.parametrize("share", [0.43, 0.81])
def test_cutting_short_changes_no_earlier_row(whole, share):
    recording, estimates = whole
    length = round(share * len(recording.samples))
    expected = every_field(e for e in estimates if e.time_s <= length / recording.rate)
    assert expected
    np.testing.assert_equal(every_field(recording.track(recording.samples[:length])), expected)
