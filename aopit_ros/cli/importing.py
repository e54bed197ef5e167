"""`aopit import-odas`."""

from argparse import Namespace

from ..commissioning import odas
from ..config import dump_config
from ..config.model import flatten
from ..core.files import protect_inputs, write_text


def import_odas(options: Namespace) -> None:
    protect_inputs([options.output], [options.file])
    config, notes = odas.import_odas(options.file)
    comments = "".join(f"# - {note}\n" for note in notes)
    write_text(
        options.output, f"# From an ODAS configuration. Left out:\n{comments}{dump_config(config)}"
    )
    print(f"Wrote {options.output}, with {len(config.array.channels)} microphones.")
    values = flatten(config)
    for (stage, name), parameter in odas.SOCKETS.items():
        if values[parameter]:
            print(f"{stage}.{name} still goes to {values[parameter]}, as {parameter}.")
    print("Left out:")
    print("\n".join(f"- {note}" for note in notes))
