"""`aopit simulate` and `aopit reproduce`."""

from argparse import Namespace

import numpy as np
from tqdm import tqdm

from ..config.file import load_layered
from ..core.errors import AopitError
from ..core.files import protect_inputs
from ..evaluation import plots
from ..evaluation import reproduce as experiments
from ..io.bag_writer import new_bag
from ..io.tables import new_table
from ..stream.simulated import simulated_messages
from .common import overrides_of, progress_bar, protect_recording

# A fixed start, so that a seed always gives the same bag. Zero would read as "no stamp".
_START_NS = 1_700_000_000 * 10**9


def simulate(options: Namespace) -> None:
    protect_inputs([options.output], [options.config])
    config = load_layered({}, options.config, overrides_of(options), options.node)
    settings = config.simulator
    if not settings.scenario:
        raise AopitError("Give --scenario, or a file that sets simulator.scenario.")
    if not settings.duration_s:
        raise AopitError("A bag cannot be endless. Give --duration.")
    protect_recording(options.output, simulating=True)
    with new_bag(options.output) as bag, progress_bar("simulate") as progress:
        bag.write_parameters(_START_NS, config)
        for stamp, messages in simulated_messages(config, bag.messages, _START_NS):
            for topic, message in messages.items():
                bag.write(topic, stamp, message)
            progress((stamp - _START_NS) / 1e9 / settings.duration_s)
    print(
        f"Wrote {settings.duration_s:g} s of {settings.scenario}, seed {settings.seed}, "
        f"to {options.output}."
    )


def reproduce(options: Namespace) -> None:
    if options.seeds < 1 or options.first_seed < 0:
        raise AopitError("--seeds must be at least 1, and --first-seed at least 0.")
    seeds, folder = range(options.first_seed, options.first_seed + options.seeds), options.output
    with new_table(
        folder / "table.csv", ("scenario", "tracker", "step_size", "metric", "value", "published")
    ) as write:
        runs = [experiments.run_seed(seed) for seed in tqdm(seeds, desc="seeds", leave=False)]
        seps, rmse, angles = map(np.array, zip(*runs, strict=True))
        plots.save(experiments.sep_figure(seps), folder / "figure2.png")
        plots.save(experiments.doa_figure(angles[0], seeds[0]), folder / "figure3.png")
        for row in experiments.table(seps, rmse):
            write(row)
            print(
                "{:8} {:18} λ = {:<5} {:14} {:<9.3g} {}".format(
                    *row[:5], row[5] and f"published {row[5]:g}"
                )
            )
    print(f"Wrote figure2.png, figure3.png and table.csv to {folder}.")
