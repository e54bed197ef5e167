"""`aopit simulate`."""

from argparse import Namespace

from ..config.file import load_layered
from ..core.errors import AopitError
from ..core.files import protect_inputs
from ..io.bag_writer import new_bag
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
