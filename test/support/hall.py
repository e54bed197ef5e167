"""Variations of the beacons scenario."""

import numpy as np

from aopit_ros.config import build_config, with_values
from aopit_ros.config.scenarios import SCENARIO_VALUES

NAMES = (*SCENARIO_VALUES["beacons"]["beacons.names"], "fifth")
FIFTH = {
    "beacons.names": NAMES,
    "beacons.fifth.position": [5.0, 7.6, 1.0],
    "beacons.fifth.band_hz": [2800, 3200],
}


def hall(seed=0, **values):
    return build_config(
        {"simulator.scenario": "beacons", "simulator.seed": seed}
        | {k.replace("__", "."): v for k, v in values.items()}
    )


def moved(config, name):
    """The hall as it really is, with one beacon 2 m along its wall."""
    place = np.array(next(beacon.position for beacon in config.beacons if beacon.name == name))
    return with_values(
        config,
        {
            f"beacons.{name}.position": (
                place + np.array([2 if place[0] < 6 else -2, 0, 0])
            ).tolist()
        },
    )
