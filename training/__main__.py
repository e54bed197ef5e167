"""`make train`: simulates scenes, fits each model, and writes its weights into the package."""

import argparse
from importlib import import_module
from pathlib import Path

from aopit_ros.core.runtime import limit_blas_threads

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
    from aopit_ros.core.weights import save_weights

    from . import recordings

    recordings.prepare(options.work, {"speech": options.speech, "noises": options.noises})
    for name in [options.only] if options.only else _MODELS:
        model = import_module(f".{name}", __package__)
        run = f"{name}-{model.FINGERPRINT:08x}-seed{options.seed}-scale{options.scale:g}"
        weights = model.train(options.seed, options.scale, options.work / run, options.work)
        path = options.output / model.PATH.name if options.output else model.PATH
        save_weights(path, weights, model.FINGERPRINT)
        print(f"Wrote {sum(values.size for values in weights.values())} weights to {path}.")


if __name__ == "__main__":
    main()
