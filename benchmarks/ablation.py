"""`make ablation`: the reference scorers without the subspace's memory, and without α."""

import measuring  # noqa: F401  # isort: skip

import json
import runpy
import sys
import tempfile
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from aopit_ros import Pipeline, load_config
from support.scenes import run
from support.shared import shared

Changes = dict[str, Any]
_SETTINGS: dict[str, Changes] = {
    "default": {},
    "`tracker.step_size: 1`, no memory": {"tracker.step_size": 1.0},
    "`tracker.alpha: 1`, no rejection": {"tracker.alpha": 1.0},
}


@cache
def _scorer(folder: str) -> dict[str, Any]:
    sys.path.append(str(shared(folder)))
    return runpy.run_path(str(shared(f"{folder}/score.py")))


def _recordings(sets: str, kind: str, condition: str, changes: Changes) -> float:
    scorer, rows = _scorer("recordings"), []
    for path in sorted(shared("recordings").glob(f"{sets}/truth.json")):
        truth = json.loads(path.read_text())
        config = load_config(path.with_name("config.yaml"), changes)
        is_chosen = (truth["kind"] == "iq") == (kind == "iq")
        for count in truth["target_f1"].get(condition, ()) if is_chosen else ():
            scores = []
            for case in scorer["groups"](truth)[count]:
                samples, rate = scorer["read"](path.parent / case["file"], truth)
                found = Pipeline(config, rate).process(scorer["corrupt"](samples, rate, condition))
                azimuths = [(e.time_s, np.degrees(b.azimuth)) for e in found for b in e.bearings]
                scores.append(scorer["score"](azimuths, case)[0])
            rows.append(np.mean(scores))
    return float(np.mean(rows))


@cache
def _people_scenes() -> list[Any]:
    return list(_scorer("people")["all_scenes"](shared("people"), 0))


def _people(only: str, changes: Changes) -> float:
    scores = []
    for name, samples, truth in _people_scenes():
        if only in ("", name):
            found = run({"array.positions": truth["positions"]} | changes, samples)
            rows = [(e.time_s, b.id, np.degrees(b.azimuth)) for e in found for b in e.bearings]
            scores.append(_scorer("people")["identity_f1"](rows, truth, "tracks"))
    return float(np.mean(scores))


def _steady(changes: Changes) -> float:
    scorer, scores = _scorer("scenes"), []
    for scene in scorer["steady_scenes"].SCENES:
        samples, rate, values, truth = scene(np.random.default_rng(1))
        with tempfile.TemporaryDirectory() as folder:
            config = load_config(scorer["save"](Path(folder), samples, rate, values)[1], changes)
        rows = [
            {
                "time_s": each.time_s,
                "id": bearing.id,
                "azimuth_deg": np.degrees(bearing.azimuth),
                "elevation_deg": np.degrees(bearing.elevation),
                "frequency_hz": sum(bearing.band_hz) / 2,
            }
            for each in Pipeline(config, rate).process(samples)
            for bearing in each.bearings
        ]
        hits, *faults = scorer["tally_ticks"](rows, truth["sources"], truth["seconds"])
        scores.append(2 * hits / (2 * hits + sum(faults)))
    return float(np.mean(scores))


if __name__ == "__main__":
    print("| mean score |", " | ".join(_SETTINGS), "|\n" + "| --- " * 4 + "|")
    for case, score in {
        "Clean sound recordings": partial(_recordings, "*", "sound", "clean"),
        "Sound recordings with bursts": partial(_recordings, "*", "sound", "bursts"),
        "People, tracks": partial(_people, ""),
        "`leaning`, tracks": partial(_people, "leaning"),
        "Steady sources": _steady,
        "`powder-ula4`, radio": partial(_recordings, "powder-ula4", "iq", "clean"),
    }.items():
        print(f"| {case} |", *(f"{score(each):.2f} |" for each in _SETTINGS.values()), flush=True)
