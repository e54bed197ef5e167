"""Chooses between the NumPy reference code and its compiled twins, and tames BLAS threads."""

import os
import signal
import threading
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from typing import Any, TypeVar, cast

from .. import __version__
from .errors import AopitError, import_extra

Function = TypeVar("Function", bound=Callable[..., Any])
# Set while the kernels are not compiled, and must not be here: the NumPy code stands in.
_held_back = threading.Event()
_pinned = ContextVar("backend", default="")
_compilable: list[Callable[..., Any]] = []


class _NotCached(Exception):
    pass


def limit_blas_threads() -> None:
    """Call before NumPy loads: on matrices this small, worker threads only spin."""
    for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def ending_signals() -> list[signal.Signals]:
    """Those that end a run in good order. Under nohup, a hangup stays ignored."""
    hangup = getattr(signal, "SIGHUP", None)
    hangups = [hangup] if hangup and signal.getsignal(hangup) != signal.SIG_IGN else []
    return [signal.SIGINT, signal.SIGTERM, *hangups]


@cache
def _numba_loads() -> bool:
    try:
        import_module("numba")
    except ImportError:
        return False
    return True


def backend() -> str:
    """'numba' where it is installed, else 'numpy'. AOPIT_BACKEND overrides the choice."""
    wanted = os.environ.get("AOPIT_BACKEND", "").lower()
    if wanted not in ("", "numba", "numpy"):
        raise AopitError(f"AOPIT_BACKEND is '{wanted}'. Set it to numba or numpy, or unset it.")
    if wanted == "numba":
        import_extra("numba", "fast")
    return "numpy" if _held_back.is_set() else wanted or ("numba" if _numba_loads() else "numpy")


def speed_advice() -> str:
    if _held_back.is_set():
        return "It gets faster once the compiled code is ready."
    return (
        "Lower the rate, or narrow doa.band_hz."
        if backend() == "numba"
        else "Install Numba, or lower the rate."
    )


def load_cached(work: Callable[[], object]) -> bool:
    """Do `work` without compiling. If it needs to, hold the kernels back, and return False."""
    _held_back.clear()
    if backend() == "numpy":
        work()
        return True
    events = import_module("numba.core.event")

    class Refusal(events.Listener):  # type: ignore[name-defined]
        def on_start(self, event: Any) -> None:
            raise _NotCached

        def on_end(self, event: Any) -> None:
            pass

    try:
        with events.install_listener("numba:compile", Refusal()):
            work()
    except _NotCached:
        _held_back.set()
    return not _held_back.is_set()


def compilable(function: Function) -> Function:
    """Marks code that Numba can compile as it stands, and that so needs no twin.

    It may call other such functions of its own file: Numba's cache watches no other.
    """
    _compilable.append(function)
    return function


def fastest(reference: Function) -> Function:
    """Under Numba, itself compiled, or else its namesake in `<module>_kernel`."""
    is_compiled = (_pinned.get() or backend()) == "numba"
    return cast(Function, _twin(reference)) if is_compiled else reference


@contextmanager
def one_backend() -> Iterator[None]:
    """Chooses it once for the block: reading the environment takes longer than a small kernel."""
    token = _pinned.set(backend())
    try:
        yield
    finally:
        _pinned.reset(token)


@cache
def _twin(reference: Callable[..., Any]) -> Any:
    if reference not in _compilable:
        return getattr(import_module(reference.__module__ + "_kernel"), reference.__name__)
    for function in _compilable:
        _make_callable_from_kernels(function)
    return _compile(reference)


@cache
def _make_callable_from_kernels(function: Callable[..., Any]) -> None:
    import_module("numba.extending").register_jitable(error_model="numpy")(function)


def _compile(function: Function, **options: Any) -> Function:
    numba = import_module("numba")
    # Sums may be reordered so that they vectorise, but NaN and infinity keep their meaning.
    options.update(fastmath={"reassoc", "contract", "arcp", "nsz"}, error_model="numpy")
    # Numba's cache watches only this function's file, but imported constants are compiled in too.
    constants = {k: v for k, v in function.__globals__.items() if k.isupper()}
    function.__qualname__ += f"_{zlib.crc32(repr((constants, __version__)).encode()):x}"
    try:
        # Numba falls back to the user's cache folder where the install is read-only.
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile with Numba on first call, and cache the machine code."""
    return _compile(function)


def inlined(function: Function) -> Function:
    """Like `kernel`, for helpers so small that a call would cost more than their work."""
    return _compile(function, inline="always")
