"""Serves the page and a stream of events, read-only, from a thread of its own."""

import asyncio
import ipaddress
import json
import socket
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..config.sections import ViewConfig
from ..core.errors import AopitError, import_extra
from .states import State

_FILES = {
    "/": "index.html",
    "/page.css": "page.css",
    "/page.js": "page.js",
    "/plots.js": "plots.js",
}
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "connect-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
}
# Events kept for a page that opens late, and for one that reads slowly: older ones are dropped.
_HISTORY, _BACKLOG, _MOST_PAGES = 300, 400, 32
_POLL_S, _KEEP_ALIVE_S = 0.03, 5.0


class PageServer:
    """`send` never waits, whatever the browsers do."""

    def __init__(self, settings: ViewConfig) -> None:
        self._web = import_extra("aiohttp.web", "view")
        try:
            family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
            self._socket = socket.create_server(
                (settings.host or "127.0.0.1", settings.port), family=family
            )
        except (OSError, TypeError) as error:
            raise AopitError(
                f"Cannot listen on {settings.host}, port {settings.port}: "
                f"{getattr(error, 'strerror', error)}. "
                "Set another view.port (--port) or view.host."
            ) from error
        address, port = self._socket.getsockname()[:2]
        self._public = not ipaddress.ip_address(address).is_loopback
        self._names = {"localhost", settings.host.lower()}
        if self._public:
            self._names |= {name := socket.gethostname().lower(), f"{name}.local"}
        shown = socket.gethostname() if ipaddress.ip_address(address).is_unspecified else address
        self.url = f"http://{f'[{shown}]' if ':' in shown else shown}:{port}/"
        self._lock, self._stop = threading.Lock(), threading.Event()
        self._lasting: dict[str, bytes] = {}
        self._history: deque[bytes] = deque(maxlen=_HISTORY)
        self._pages: list[deque[bytes]] = []
        self._thread = threading.Thread(target=lambda: asyncio.run(self._serve()), daemon=True)
        self._thread.start()

    def send(self, kind: str, state: State) -> None:
        """Pages that open later get the newest `setup` and `notice`, and recent `estimate`s."""
        event = f"event: {kind}\ndata: {json.dumps(state, allow_nan=False)}\n\n".encode()
        with self._lock:
            if kind == "estimate":
                self._history.append(event)
            elif kind != "voice":
                self._lasting[kind] = event
            for page in self._pages:
                page.append(event)

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    async def _serve(self) -> None:
        application = self._web.Application()
        for path in (*_FILES, "/events"):
            application.router.add_get(path, self._answer, allow_head=path in _FILES)
        runner = self._web.AppRunner(application, access_log=None, handle_signals=False)
        await runner.setup()
        await self._web.SockSite(runner, self._socket).start()
        while not self._stop.is_set():
            await asyncio.sleep(_POLL_S)
        # A page that reads nothing would hold a graceful end up for ever.
        for handler in runner.server.connections:
            if handler.transport:
                handler.transport.abort()
        await runner.cleanup()

    def _trusted(self, request: Any) -> bool:
        """Another site must reach the page neither by a name of its own nor from its scripts."""
        host = request.headers.get("Host", "").lower()
        name = host.partition("]")[0][1:] if host.startswith("[") else host.partition(":")[0]
        try:
            known = ipaddress.ip_address(name).is_loopback or self._public
        except ValueError:
            known = name in self._names
        return known and request.headers.get("Origin", f"http://{host}").lower() == f"http://{host}"

    async def _answer(self, request: Any) -> Any:
        if not self._trusted(request):
            return self._web.Response(status=403, text="Open this page by its own address.\n")
        if request.path in _FILES:
            path = Path(__file__).with_name("page") / _FILES[request.path]
            kind = _TYPES[path.suffix]
            return self._web.Response(
                body=path.read_bytes(), content_type=kind, charset="utf-8", headers=_HEADERS
            )
        if len(self._pages) >= _MOST_PAGES:
            return self._web.Response(status=503, text="Too many pages are open.\n")
        response = self._web.StreamResponse(
            headers=_HEADERS | {"Content-Type": "text/event-stream"}
        )
        with self._lock:
            start = [
                self._lasting.get("setup", b""),
                *self._history,
                self._lasting.get("notice", b""),
            ]
            self._pages.append(page := deque([b"".join(start)], _BACKLOG))
        try:
            with suppress(ConnectionError):
                await response.prepare(request)
                await self._stream(response, page)
        finally:
            with self._lock:
                self._pages = [other for other in self._pages if other is not page]
        return response

    async def _stream(self, response: Any, page: deque[bytes]) -> None:
        idle_s = 0.0
        while not self._stop.is_set():
            if page or idle_s > _KEEP_ALIVE_S:
                await response.write(page.popleft() if page else b":\n\n")
                idle_s = 0.0
            else:
                await asyncio.sleep(_POLL_S)
                idle_s += _POLL_S
