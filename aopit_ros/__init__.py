"""Robust subspace tracking and direction finding for microphone and antenna arrays."""

from importlib import import_module
from pkgutil import extend_path
from typing import TYPE_CHECKING, Any

# From a source tree, this package would otherwise hide the generated `aopit_ros.msg`.
__path__ = extend_path(__path__, __name__)
__version__ = "0.4.0"

if TYPE_CHECKING:
    from .config import load_config
    from .core.errors import AopitError
    from .pipeline import Pipeline
    from .subspace.alpha_opit import AlphaOpit
    from .subspace.baselines import AlphaFapi, Opit, Robusta, Trpast
    from .subspace.custom import CustomTracker
    from .subspace.esprit import esprit

__all__ = [
    "AlphaFapi",
    "AlphaOpit",
    "AopitError",
    "CustomTracker",
    "Opit",
    "Pipeline",
    "Robusta",
    "Trpast",
    "esprit",
    "load_config",
]

# Loaded on first use, so that commands can limit BLAS threads before NumPy starts.
_HOMES = {
    "AlphaFapi": ".subspace.baselines",
    "AlphaOpit": ".subspace.alpha_opit",
    "AopitError": ".core.errors",
    "CustomTracker": ".subspace.custom",
    "Opit": ".subspace.baselines",
    "Pipeline": ".pipeline",
    "Robusta": ".subspace.baselines",
    "Trpast": ".subspace.baselines",
    "esprit": ".subspace.esprit",
    "load_config": ".config",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)
