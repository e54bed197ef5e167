"""Makes one model, and writes its weights."""

from argparse import Namespace
from importlib import import_module

from aopit_ros.core.weights import save_weights


def make(options: Namespace, name: str) -> None:
    """`options` are the command's, and `name` is that of the model's module."""
    model = import_module(f".{name}", __package__)
    run = f"{name}-{model.FINGERPRINT:08x}-seed{options.seed}-scale{options.scale:g}"
    weights = model.train(options.seed, options.scale, options.work / run, options.work)
    path = options.output / model.PATH.name if options.output else model.PATH
    save_weights(path, weights, model.FINGERPRINT)
    print(f"Wrote {sum(values.size for values in weights.values())} weights to {path}.")
