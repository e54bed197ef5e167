"""Serves the page and a stream of events, from a thread of its own."""

import asyncio
import ipaddress
import json
import logging
import socket
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..config.sections import ViewConfig
from ..core.errors import AopitError, import_extra
from .playback import Playback
from .states import State

_FILES = {
    "/": "index.html",
    "/page.css": "page.css",
    "/page.js": "page.js",
    "/plots.js": "plots.js",
    "/tables.js": "tables.js",
    "/listening.js": "listening.js",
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


def _is_our_fault(record: logging.LogRecord) -> bool:
    """A malformed or oversized request gets its refusal, and needs no traceback."""
    malformed = import_extra("aiohttp.http", "view").HttpProcessingError
    return not (record.exc_info and isinstance(record.exc_info[1], malformed))


class PageServer:
    """`send` never waits, whatever the browsers do. They can steer a `playback`, and no more."""

    def __init__(self, settings: ViewConfig, playback: Playback | None = None) -> None:
        self.page_opened = threading.Event()
        self._playback = playback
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
        """Pages that open later get recent `estimate`s, and the newest of each lasting kind."""
        event = f"event: {kind}\ndata: {json.dumps(state, allow_nan=False)}\n\n".encode()
        with self._lock:
            if event == self._lasting.get(kind) and kind != "setup":
                return
            if kind == "setup":
                self._history.clear()
                self._lasting.clear()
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
        for name in Playback.COMMANDS if self._playback else ():
            application.router.add_post(f"/{name}", self._answer)
        logger = logging.getLogger(__name__)
        logger.addFilter(_is_our_fault)
        runner = self._web.AppRunner(
            application, access_log=None, handle_signals=False, logger=logger
        )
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
        # A link from elsewhere may lead to the page, but only the page may ask for the rest.
        if request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
            return self._web.Response(status=403, text="Only the page itself may ask for this.\n")
        if self._playback and request.method == "POST":
            self._playback.command(request.path[1:])
            self.send("playback", {"paused": self._playback.is_paused})
            return self._web.Response(status=204)
        return await self._serve_events(request)

    async def _serve_events(self, request: Any) -> Any:
        if len(self._pages) >= _MOST_PAGES:
            refusal = f"{_MOST_PAGES} pages are open already, which is the limit.\n"
            return self._web.Response(status=503, text=refusal)
        response = self._web.StreamResponse(
            headers=_HEADERS | {"Content-Type": "text/event-stream"}
        )
        with self._lock:
            lasting = list(self._lasting.values())
            # The setup is always the first of them.
            start = [*lasting[:1], *self._history, *lasting[1:]]
            self._pages.append(page := deque([b"".join(start)], _BACKLOG))
        self.page_opened.set()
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
