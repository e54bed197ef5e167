"""`make train`: simulates scenes, fits the detector, and writes its weights into the package."""

import argparse
from functools import partial
from multiprocessing import get_context
from typing import Any

from aopit_ros.core.runtime import limit_blas_threads

_SCENES = {"plain": range(12000), "crowded": range(12000, 15000), "bench": range(15000, 18000)}
_HELD_OUT = 200
# The second round has this share of the first one's steps, and this many of its scenes.
_LATER_STEPS, _LATER_PLAIN = 0.25, 5000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=6000)
    options = parser.parse_args()
    limit_blas_threads()
    import numpy as np
    from tqdm import tqdm

    from aopit_ros.sound.detector import WEIGHTS_PATH

    from .examples import make_example
    from .fitting import fit

    with get_context("spawn").Pool() as pool:
        # The hard scenes are simulated while the first round is fitted.
        plain, crowded, bench = (
            tqdm(
                pool.imap(
                    partial(make_example, kind=kind), [(options.seed, n) for n in numbers], 20
                ),
                f"{kind} scenes",
                len(numbers),
                mininterval=30,
            )
            for kind, numbers in _SCENES.items()
        )
        scenes = list(plain)
        held_out, scenes = scenes[:_HELD_OUT], scenes[_HELD_OUT:]
        first = fit(scenes, held_out, options.steps, options.seed)
        scenes = [*scenes[:_LATER_PLAIN], *crowded, *bench]
    weights: dict[str, Any] = fit(
        scenes, held_out, round(_LATER_STEPS * options.steps), options.seed, first
    )
    np.savez(WEIGHTS_PATH, **weights)
    print(f"Wrote {sum(values.size for values in weights.values())} weights to {WEIGHTS_PATH}.")


if __name__ == "__main__":
    main()
