"""`python -m aopit_ros.stream.precompile` compiles all kernels for this processor."""

import logging
import sys
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from ..config import build_config
from ..core.compiled import import_numba
from ..core.errors import AopitError

_ARRAY = {"array.preset": "ps3_eye"}
# Each list is one process's work. They share few kernels.
_PARTS: tuple[list[dict[str, Any]], ...] = (
    [
        _ARRAY
        | {"array.loopback_channels": [4], "talkers.enabled": True, "localization.mapping": True}
    ],
    [_ARRAY | {"array.carrier_hz": 1e9}, {}, {"tracker.weighting": "paper"}],
)


def _compile(part: list[dict[str, Any]]) -> None:
    from ..simulation.scenarios import simulate
    from .warmup import warm_up, warm_up_localization

    logging.disable()
    for values in part:
        warm_up(build_config(values))
    if part == _PARTS[-1]:
        next(simulate(build_config({"simulator.scenario": "beacons"})))
        warm_up_localization()


if __name__ == "__main__":
    try:
        import_numba()
    except AopitError as error:
        sys.exit(str(error))
    with ProcessPoolExecutor(len(_PARTS)) as pool:
        list(pool.map(_compile, _PARTS))
