"""Lets a node or a command start at once on NumPy, while another process compiles the kernels.

Run as a module, this is that process. It reads the parameters from its standard input.
"""

import os
import subprocess
import sys
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ..config import Config, build_config, dump_config
from ..config.file import parse_values
from ..core import runtime
from .warmup import warm_up


class Compiler:
    """If the cache has every kernel, they are loaded at once. Otherwise `poll` switches later.

    Unless it is closed, the compiler outlives its parent, so that the next run finds the cache.
    """

    def __init__(self, config: Config, say: Callable[[str], object]) -> None:
        self._config = config
        self._say = say
        self._process: subprocess.Popen[bytes] | None = None
        if runtime.load_cached(lambda: warm_up(config)):
            return
        say("Compiling in the background, which can take a minute. NumPy does the work until then.")
        # In a session of its own, out of Ctrl-C's reach, and holding none of its parent's pipes.
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        assert self._process.stdin
        with self._process.stdin as parameters:
            parameters.write(dump_config(config).encode())

    def poll(self) -> None:
        if self._process and self._process.poll() is not None:
            self._process = None
            if runtime.load_cached(lambda: warm_up(self._config)):
                self._say("Compiled: now running on numba.")
            else:
                self._say(
                    "The compiled code cannot be stored, so NumPy carries on. Set NUMBA_CACHE_DIR."
                )

    def close(self) -> None:
        if self._process:
            self._process.kill()
            self._process.wait()


def _wait_for_other_compilers() -> None:
    """Commands run in a row would otherwise all compile the same code at once."""
    cache = f"{os.getuid()} {__file__} {os.environ.get('NUMBA_CACHE_DIR')}"
    path = Path(tempfile.gettempdir(), f"aopit-compiler-{zlib.crc32(os.fsencode(cache)):x}.lock")
    with suppress(OSError):
        os.lockf(os.open(path, os.O_CREAT | os.O_WRONLY | os.O_NOFOLLOW, 0o600), os.F_LOCK, 0)


if __name__ == "__main__":
    text = sys.stdin.read()
    os.nice(19)
    _wait_for_other_compilers()
    warm_up(build_config(parse_values(text, "the parameters")[0]))
