"""Sends ODAS' JSON to the listeners of `output.odas_tracks` and `output.odas_potentials`."""

import socket
import threading
import time
from collections import deque
from contextlib import suppress
from urllib.parse import urlsplit

from ..config import Config
from ..core.errors import AopitError
from ..pipeline import Estimate
from ..stream.odas_sources import HOP_S, Slots, json_objects, potential_entries, potentials
from ..stream.problems import Problems

# What has waited this long for its listener is dropped, so that he gets the present.
_STALE_S = 2.0
_RETRY_S = 0.5
_CONNECT_S = 2.0
# A listener that has read nothing for this long is taken to be gone.
_STALLED_S = 10.0
# Of a longer gap in the input, only the last second's hops are sent.
_MOST_HOPS = 125
# So many may wait for a listener before a file does.
_MOST_BLOCKS = 50


class OdasFeed:
    """`send` never waits, whatever the listeners do, unless the input `can_wait`, as a file can."""

    def __init__(self, config: Config, problems: Problems, can_wait: bool = False) -> None:
        self.slot_count = config.output.odas_slots or config.doa.sources_per_band
        self._problems = problems
        self._slots = Slots(self.slot_count)
        self._hop = 0
        self._tracks, self._potentials = (
            _Client(name, address, problems, can_wait) if address else None
            for name, address in (
                ("output.odas_tracks", config.output.odas_tracks),
                ("output.odas_potentials", config.output.odas_potentials),
            )
        )

    @property
    def wants_map(self) -> bool:
        return self._potentials is not None

    def send(self, estimate: Estimate) -> None:
        """It stands for every hop since the last one."""
        last = int(estimate.time_s / HOP_S + 1e-6)
        hops = range(max(self._hop, last - _MOST_HOPS) + 1, last + 1)
        self._hop = last
        if self._tracks:
            if len(estimate.bearings) > self.slot_count:
                self._problems.report(
                    "ODAS' JSON has no slot for a source. Raise output.odas_slots."
                )
            self._tracks.send(json_objects(hops, self._slots.entries(estimate.bearings)))
        if self._potentials:
            entries = potential_entries(potentials(estimate, self.slot_count))
            self._potentials.send(json_objects(hops, entries))

    def close(self) -> None:
        for client in filter(None, (self._tracks, self._potentials)):
            client.close()


class _Client:
    """A TCP client on a thread of its own. Each connection starts with a whole object."""

    def __init__(self, name: str, address: str, problems: Problems, can_wait: bool) -> None:
        self._can_wait = can_wait
        self._peer = _peer_of(name, address)
        self._name = f"{name} at {address}"
        self._problems = problems
        # When each block was made, and its bytes.
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._changed = threading.Condition()
        self._closed = threading.Event()
        self._is_connected = self._has_failed = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def send(self, block: bytes) -> None:
        now = time.monotonic()
        with self._changed:
            if self._can_wait:
                self._changed.wait_for(
                    lambda: len(self._waiting) < _MOST_BLOCKS or self._has_failed
                )
            self._waiting.append((now, block))
            while not self._is_patient and now - self._waiting[0][0] > _STALE_S:
                self._waiting.popleft()
                if self._is_connected:
                    self._problems.report(f"A slow listener misses data: {self._name}.")
            self._changed.notify_all()

    @property
    def _is_patient(self) -> bool:
        return self._can_wait and not self._has_failed

    def close(self) -> None:
        """Gives a listener a moment to take the rest."""
        with self._changed:
            self._closed.set()
            self._changed.notify_all()
        self._thread.join(None if self._is_patient else _STALE_S)

    def _run(self) -> None:
        while True:
            # A host name that cannot be encoded raises UnicodeError.
            with (
                suppress(OSError, UnicodeError),
                socket.create_connection(self._peer, _CONNECT_S) as connection,
            ):
                connection.settimeout(_STALLED_S)
                self._is_connected, self._has_failed = True, False
                while (block := self._next_block()) is not None:
                    connection.sendall(block)
                return
            cause = (
                "A listener has stopped reading, and misses"
                if self._is_connected
                else "Nobody listens to"
            )
            self._problems.report(f"{cause} {self._name}. Trying again.")
            with self._changed:
                self._is_connected, self._has_failed = False, True
                self._changed.notify_all()
            if self._closed.wait(_RETRY_S):
                return
            with self._changed:
                self._waiting.clear()

    def _next_block(self) -> bytes | None:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._closed.is_set())
            self._changed.notify_all()
            return self._waiting.popleft()[1] if self._waiting else None


def _peer_of(name: str, address: str) -> tuple[str, int]:
    with suppress(ValueError):
        parts = urlsplit(f"//{address}")
        if parts.hostname and parts.port and parts.netloc == address:
            return parts.hostname, parts.port
    raise AopitError(f"{name} must be HOST:PORT, such as 127.0.0.1:9000, not '{address}'.")
