"""`make train`: simulates scenes, fits each model, and writes its weights into the package."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

from aopit_ros.core.process import limit_blas_threads

_MODELS = ("detector", "voice")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=_MODELS, help="make this model alone")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scale", type=float, default=1.0, help="of the scenes and the steps")
    parser.add_argument(
        "--work",
        type=Path,
        default=Path("output/training"),
        help="where a run is kept, to go on from; delete it after changing the simulation",
    )
    parser.add_argument("--output", type=Path, help="a folder, in place of the package")
    parser.add_argument("--speech", type=Path, help="a clone of Resemblyzer, if you have one")
    parser.add_argument("--noises", type=Path, help="a clone of ESC-10, if you have one")
    options = parser.parse_args()
    limit_blas_threads()
    from . import models, recordings

    recordings.prepare(options.work, {"speech": options.speech, "noises": options.noises})
    # Each model is fitted on one core, so they are made side by side.
    with ProcessPoolExecutor(len(_MODELS), get_context("spawn")) as pool:
        list(pool.map(partial(models.make, options), [options.only] if options.only else _MODELS))


if __name__ == "__main__":
    main()
