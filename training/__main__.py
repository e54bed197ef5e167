"""`make train`: simulates scenes, fits the detector, and writes its weights into the package."""

import argparse
from functools import partial
from multiprocessing import get_context
from typing import Any

from aopit_ros.core.runtime import limit_blas_threads

_SCENES = {"plain": range(10000), "crowded": range(12000, 15000), "bench": range(15000, 18000)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--steps", type=int, default=6000)
    options = parser.parse_args()
    limit_blas_threads()
    import numpy as np
    from tqdm import tqdm

    from aopit_ros.sound.detector import WEIGHTS_PATH

    from .examples import Example, make_example

    examples: list[Example] = []
    with get_context("spawn").Pool() as pool:
        for kind, numbers in _SCENES.items():
            seeds = [(options.seed, number) for number in numbers]
            made = pool.imap(partial(make_example, kind=kind), seeds, 20)
            examples += tqdm(made, f"{kind} scenes", len(seeds), mininterval=30)

    from .fitting import fit

    weights: dict[str, Any] = fit(examples[200:], examples[:200], options.steps, options.seed)
    np.savez(WEIGHTS_PATH, **weights)
    print(f"Wrote {sum(values.size for values in weights.values())} weights to {WEIGHTS_PATH}.")


if __name__ == "__main__":
    main()
