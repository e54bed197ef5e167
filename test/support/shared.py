"""Reference data that lies beside the checkout, and is no part of the package."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
import soundfile

from aopit_ros import Pipeline, load_config

REPOSITORY = Path(__file__).resolve().parents[2]
SHARED = REPOSITORY.parent / "shared"


def shared(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"the reference data ../shared/{name} is absent")
    return path


@dataclass
class Recording:
    path: Path
    samples: np.ndarray
    rate: int
    azimuths: list
    scored_s: list

    @property
    def config_path(self):
        return self.path.parent / "config.yaml"

    def track(self, samples=None, **overrides):
        config = load_config(
            self.config_path, {name.replace("__", "."): v for name, v in overrides.items()}
        )
        return Pipeline(config, self.rate).process(self.samples if samples is None else samples)


def recordings(name):
    folder = shared(f"recordings/{name}")
    truth = json.loads((folder / "truth.json").read_text())
    for case in truth["cases"]:
        path = folder / case["file"]
        samples = (
            np.load(path) if truth["kind"] == "iq" else soundfile.read(path, dtype="float32")[0]
        )
        yield Recording(
            path, samples, truth["sample_rate"], case.get("azimuth_deg", []), case["scored_s"]
        )


def recording(name, file):
    return next(found for found in recordings(name) if found.path.name == file)
