"""People who move and take turns, and their voices, under the scorers that come with them."""

import runpy

import numpy as np
import pytest

from support.scenes import run
from support.shared import shared


@pytest.fixture
def script(monkeypatch):
    def load(name):
        monkeypatch.syspath_prepend(shared(name).parent)
        return runpy.run_path(str(shared(name)))

    return load


@pytest.mark.long
def test_people_keep_their_tracks_and_their_numbers(script, figure):
    scorer, scores = script("people/score.py"), {"tracks": [], "talkers": []}
    for name, samples, truth in scorer["all_scenes"](shared("people"), 0):
        estimates = run({"array.positions": truth["positions"], "talkers.enabled": True}, samples)
        found = [(each, b) for each in estimates for b in each.bearings]
        tracks = [(each.time_s, b.id, np.degrees(b.azimuth)) for each, b in found]
        talkers = [
            (each.time_s, number, np.degrees(b.azimuth))
            for each, b in found
            if (number := each.talkers.number_of(b.id))
        ]
        for kind, rows in (("tracks", tracks), ("talkers", talkers)):
            scores[kind].append(figure(f"{name} {kind}", scorer["identity_f1"](rows, truth, kind)))
    for kind, (mean, least) in scorer["TARGETS"].items():
        assert round(np.mean(scores[kind]), 2) >= mean
        assert round(min(scores[kind]), 2) >= least


@pytest.mark.long
def test_voices_come_soon_through_a_turn_and_from_a_fixed_beam(script):
    assert not script("voices/live.py")["report"](shared("people/dry"))
