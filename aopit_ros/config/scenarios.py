"""The parameters that make up each scenario. The files in config/ are written from these."""

from typing import Any

_SUBSPACE = {
    "input.sample_rate": 100.0,
    "tracker.rank": 5,
    "tracker.step_size": 0.01,
    "tracker.sparsity": 0.8,
}
_SOUND = {
    "input.sample_rate": 16000.0,
    "array.shape": "circle",
    "array.count": 8,
    "array.radius": 0.05,
    "simulator.delta": 0.01,
    "simulator.gamma": 3.0,
}


def _noise(law: str, sigma: float, gamma: float) -> dict[str, Any]:
    return {"simulator.noise": law, "simulator.sigma": sigma, "simulator.gamma": gamma}


SCENARIO_VALUES: dict[str, dict[str, Any]] = {
    "laplace": _SUBSPACE | _noise("laplace", 0.8, 0.8),
    "cauchy": _SUBSPACE | _noise("cauchy", 0.05, 0.01),
    "mixed": _SUBSPACE | _noise("mixed", 0.05, 0.02),
    "harsh": _SUBSPACE | _noise("cauchy", 0.1, 1.0),
    "doa": _noise("cauchy", 1.0, 0.1)
    | {
        "simulator.duration_s": 10.0,
        "input.sample_rate": 100.0,
        "array.shape": "line",
        "array.count": 20,
        "array.spacing": 0.5,
        "array.carrier_hz": 299792458.0,
        "tracker.rank": 3,
        "tracker.step_size": 0.2,
        "doa.sources": 3,
        "output.rate_hz": 50.0,
    },
    "talkers": _SOUND | {"simulator.duration_s": 10.0},
    "machines": _SOUND
    | {
        "simulator.duration_s": 60.0,
        "simulator.delta": 0.0,
        "simulator.wall_reflection": 0.5,
        "simulator.reverberation_s": 0.4,
        "input.odometry_topic": "odom",
    },
    "beacons": _SOUND
    | {
        "simulator.duration_s": 40.0,
        "simulator.snr_db": 10.0,
        "beacons.names": ("south_west", "south_east", "north_east", "north_west"),
        "beacons.south_west.position": (0.5, 0.5, 1.0),
        "beacons.south_west.band_hz": (2300.0, 2700.0),
        "beacons.south_east.position": (9.5, 0.6, 1.0),
        "beacons.south_east.band_hz": (3300.0, 3700.0),
        "beacons.north_east.position": (9.4, 7.5, 1.0),
        "beacons.north_east.band_hz": (4300.0, 4700.0),
        "beacons.north_west.position": (0.6, 7.4, 1.0),
        "beacons.north_west.band_hz": (5300.0, 5700.0),
    },
}
