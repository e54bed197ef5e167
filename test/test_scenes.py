"""Situations from users' reports, under the simulator and the scorer that come with them."""

import csv
import runpy

import numpy as np
import pytest

from support.commands import aopit
from support.shared import shared


@pytest.mark.parametrize("kind", ["sound", "radio", "steady", "upset"])
@pytest.mark.long
def test_every_scene_meets_its_target(kind, tmp_path, monkeypatch, figure):
    monkeypatch.syspath_prepend(shared("scenes"))
    scorer, output, short = runpy.run_path(str(shared("scenes/score.py"))), tmp_path / "out.csv", []
    for scene in scorer[f"{kind}_scenes"].SCENES:
        samples, rate, config, truth = scene(np.random.default_rng(1))
        path, parameters = scorer["save"](tmp_path, samples, rate, config)
        assert aopit("track", path, "--config", parameters, "--output", output) == 0
        names = "time_s", "id", "azimuth_deg", "elevation_deg", "frequency_hz"
        table = csv.DictReader(output.read_text().splitlines())
        rows = [{name: float(row[name]) for name in names if name in row} for row in table]
        if truth["events"]:
            hits, *faults = scorer["tally_events"](rows, truth["sources"])
        else:
            hits, *faults = scorer["tally_ticks"](rows, truth["sources"], truth["seconds"])
        f1 = figure(scene.__name__, 2 * hits / (2 * hits + sum(faults)) if sum(faults) else 1.0)
        short += [scene.__name__] * int(round(f1, 2) < scorer["TARGET"])
    assert not short
