"""`make train`: simulates scenes, fits the detector, and writes its weights into the package."""

import argparse
from multiprocessing import get_context
from typing import Any

from aopit_ros.core.runtime import limit_blas_threads


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--scenes", type=int, default=12000)
    parser.add_argument("--steps", type=int, default=6000)
    options = parser.parse_args()
    limit_blas_threads()
    import numpy as np
    from tqdm import tqdm

    from aopit_ros.sound.detector import WEIGHTS_PATH

    from .examples import make_example

    seeds = [(options.seed, index) for index in range(options.scenes)]
    with get_context("spawn").Pool() as pool:
        made = pool.imap(make_example, seeds, 20)
        examples = list(tqdm(made, "simulating", len(seeds), mininterval=30))

    from .fitting import fit

    weights: dict[str, Any] = fit(examples[200:], examples[:200], options.steps, options.seed)
    np.savez(WEIGHTS_PATH, **weights)
    print(f"Wrote {sum(values.size for values in weights.values())} weights to {WEIGHTS_PATH}.")


if __name__ == "__main__":
    main()
