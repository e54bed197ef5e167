"""`make train`: simulates scenes, fits the detector, and writes its weights into the package."""

import argparse
from functools import partial
from itertools import chain
from multiprocessing import get_context
from typing import Any

from aopit_ros.core.runtime import limit_blas_threads


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--scenes", type=int, default=12000, help="a quarter as many crowded ones follow"
    )
    parser.add_argument("--steps", type=int, default=6000)
    options = parser.parse_args()
    limit_blas_threads()
    import numpy as np
    from tqdm import tqdm

    from aopit_ros.sound.detector import WEIGHTS_PATH

    from .examples import make_example

    seeds = [(options.seed, index) for index in range(options.scenes * 5 // 4)]
    with get_context("spawn").Pool() as pool:
        plain = pool.imap(make_example, seeds[: options.scenes], 20)
        crowded = pool.imap(partial(make_example, crowded=True), seeds[options.scenes :], 20)
        examples = list(tqdm(chain(plain, crowded), "simulating", len(seeds), mininterval=30))
    # The crowded scenes are seen twice as often.
    examples += examples[options.scenes :]

    from .fitting import fit

    weights: dict[str, Any] = fit(examples[200:], examples[:200], options.steps, options.seed)
    np.savez(WEIGHTS_PATH, **weights)
    print(f"Wrote {sum(values.size for values in weights.values())} weights to {WEIGHTS_PATH}.")


if __name__ == "__main__":
    main()
