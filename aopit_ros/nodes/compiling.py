"""Lets a node start at once on NumPy, while another process compiles the kernels for it.

Run as a module, this is that process. It reads the parameters from its standard input.
"""

import os
import subprocess
import sys
from collections.abc import Callable

from ..config import Config, build_config, dump_config
from ..config.file import parse_values
from ..core import runtime
from ..stream.warmup import warm_up


class Compiler:
    """If the cache has every kernel, they are loaded at once. Otherwise `poll` switches later."""

    def __init__(self, config: Config, say: Callable[[str], object]) -> None:
        self._config, self._say = config, say
        self._process: subprocess.Popen[bytes] | None = None
        if runtime.load_cached(lambda: warm_up(config)):
            return
        say("Compiling in the background, which can take a minute. NumPy does the work until then.")
        # In a session of its own, so that Ctrl-C reaches only the node, which then ends it.
        self._process = subprocess.Popen(
            [sys.executable, "-m", __name__], stdin=subprocess.PIPE, start_new_session=True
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


if __name__ == "__main__":
    text = sys.stdin.read()
    os.nice(5)
    warm_up(build_config(parse_values(text, "the node's parameters")[0]))
