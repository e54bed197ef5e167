"""The one error type that bad input raises, and helpers that word its messages."""

import difflib
import logging
import sys
from collections.abc import Iterable
from importlib import import_module
from typing import Any

# All that `remark` has said in this process.
remarks: list[str] = []


class AopitError(ValueError):
    """A mistake in a parameter, a file or a message. The text names the cause and the fix."""


def explained(error: Exception) -> str:
    return str(error) if isinstance(error, AopitError) else f"{type(error).__name__}: {error}"


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to a misspelt one, or lists a short choice."""
    names = list(known)
    same_leaf = [other for other in names if other.rsplit(".")[-1] == name.rsplit(".")[-1]]
    close = difflib.get_close_matches(name, same_leaf, n=1, cutoff=0.0)
    close = close or difflib.get_close_matches(name, names, n=1)
    if close:
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {', '.join(names)}." if len(names) <= 24 else "See docs/parameters.md."


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except (ImportError, OSError, AttributeError) as error:
        package = module.partition(".")[0]
        raise AopitError(
            f"This needs the '{package}' package ({error}). {install_advice(package, extra)}"
        ) from error


def install_advice(package: str, extra: str) -> str:
    """Debian's and Ubuntu's own Python refuse a plain `pip install`."""
    if package == "pyaudio":
        in_venv = "`apt install libportaudio2` and `pip install sounddevice`"
    elif package == "numba":
        in_venv = "`pip install numba`"
    else:
        in_venv = f'`pip install ".[{extra}]"` in the aopit_ros source folder'
    if sys.prefix != sys.base_prefix:
        return f"Install it with {in_venv}."
    if package == "numba":
        # Ubuntu 24.04 has no package. Its own `coverage` is too old for Numba to import beside it.
        return (
            "Install it with `sudo apt install python3-numba`, or on Jazzy and Kilted with "
            "`python3 -m pip install --user --break-system-packages "
            'numba "numpy<2" "coverage>=7.6.1"`.'
        )
    if package == "rosbags":
        return (
            "Install it with `PIP_BREAK_SYSTEM_PACKAGES=1 python3 -m pip install --user "
            '"rosbags>=0.11,<0.12"`, which touches only your home folder.'
        )
    return f"Install it with `sudo apt install python3-{package.lower()}`."


def remark(text: str) -> None:
    """Say once, on stderr, what was assumed in reading a file."""
    if text not in remarks:
        remarks.append(text)
        logging.getLogger("aopit_ros").warning("aopit: %s", text)
