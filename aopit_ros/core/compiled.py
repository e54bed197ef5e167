"""Marks functions for Numba, and keeps its cache of machine code true to the source."""

import logging
import pickle
import sys
import zlib
from collections.abc import Callable
from functools import cache, partial
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from .errors import import_extra, remark

Function = TypeVar("Function", bound=Callable[..., Any])
# Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
_OPTIONS = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}
_digests: dict[str, int] = {}
# Numba is imported with the first kernel, so that a process without any stays small.
_unregistered: list[Callable[[], object]] = []


def kernel(function: Function) -> Function:
    """Compiled at its first call, and cached on disk. Nothing in it checks an index."""
    numba = import_numba()
    while _unregistered:
        _unregistered.pop()()
    function.__qualname__ += f"_{_digest(function.__module__):x}"
    try:
        # Numba falls back to the user's cache folder where the install is read-only.
        return cast(Function, numba.njit(cache=True, no_cfunc_wrapper=True, **_OPTIONS)(function))
    except RuntimeError:
        remark("No folder can store the compiled code. Set NUMBA_CACHE_DIR to one that can.")
        return cast(Function, numba.njit(**_OPTIONS)(function))


def helper(function: Function) -> Function:
    """Compiled into the kernels that call it. To other callers it stays plain Python."""
    return _register(function)


def inlined(function: Function) -> Function:
    """A `helper` in a hot loop, where a call and its counting of references would cost too much."""
    return _register(function, forceinline=True)


def _register(function: Function, **options: bool) -> Function:
    _digest(function.__module__)
    if import_numba.cache_info().currsize:
        import_module("numba.extending").register_jitable(**_OPTIONS, **options)(function)
    else:
        _unregistered.append(partial(_register, function, **options))
    return function


@cache
def _tell_of_compiling() -> None:
    """It is no `remark`: those are about the input, and go into reports."""
    text = "aopit: Compiling for this processor. That is done once, and can take minutes."
    logging.getLogger("aopit_ros").warning(text)


@cache
def import_numba() -> Any:
    numba = import_extra("numba", "")
    events = import_module("numba.core.event")

    class Notice(events.Listener):  # type: ignore[name-defined]
        def on_start(self, event: Any) -> None:
            if event.data["dispatcher"].py_func.__module__ in _digests:
                _tell_of_compiling()

        def on_end(self, event: Any) -> None:
            pass

    events.register("numba:compile", Notice())
    return numba


def _digest(module: str) -> int:
    """Numba watches only a kernel's own file, but compiles in what that imports as well."""
    if module not in _digests:
        names = vars(sys.modules[module])
        digest = zlib.crc32(Path(names["__file__"]).read_bytes())
        for name, value in names.items():
            if name.isupper() and isinstance(value, int | float | tuple | np.ndarray):
                digest = zlib.crc32(pickle.dumps(value), digest)
            elif isinstance(value, ModuleType) or callable(value):
                home = value.__name__ if isinstance(value, ModuleType) else value.__module__
                if home in _digests:
                    digest = zlib.crc32(_digests[home].to_bytes(4, "big"), digest)
        _digests[module] = digest
    return _digests[module]
