"""`make train`: simulates scenes, fits the detector, and writes its weights into the package."""

import argparse
from functools import partial
from itertools import islice
from multiprocessing import get_context
from typing import Any

from aopit_ros.core.runtime import limit_blas_threads

_SCENES = {
    "plain": range(12000),
    "crowded": range(12000, 15000),
    "bench": range(15000, 18000),
    "walled": range(18000, 19200),
}
_HELD_OUT = 200
# Each round goes on from the last: its share of the steps, and its scenes of each kind.
_ROUNDS = (
    (1.0, {"plain": 11800}),
    (0.25, {"plain": 5000, "crowded": 3000, "bench": 3000}),
    (0.4, {"plain": 3000, "crowded": 3000, "bench": 2000, "walled": 1200}),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=6000, help="of the first round")
    options = parser.parse_args()
    limit_blas_threads()
    import numpy as np
    from tqdm import tqdm

    from aopit_ros.sound.detector import WEIGHTS_PATH

    from .examples import make_example
    from .fitting import fit

    weights: dict[str, Any] = {}
    with get_context("spawn").Pool() as pool:
        # The hard scenes are simulated while the first round is fitted.
        coming = {
            kind: pool.imap(
                partial(make_example, kind=kind), [(options.seed, n) for n in numbers], 20
            )
            for kind, numbers in _SCENES.items()
        }
        held_out, scenes = list(islice(coming["plain"], _HELD_OUT)), {}
        for share, counts in _ROUNDS:
            for kind in counts:
                if kind not in scenes:
                    scenes[kind] = list(
                        tqdm(coming[kind], f"{kind} scenes", counts[kind], mininterval=30)
                    )
            chosen = [scene for kind, count in counts.items() for scene in scenes[kind][:count]]
            weights = fit(chosen, held_out, round(share * options.steps), options.seed, weights)
    np.savez(WEIGHTS_PATH, **weights)
    print(f"Wrote {sum(values.size for values in weights.values())} weights to {WEIGHTS_PATH}.")


if __name__ == "__main__":
    main()
