import http.client
import socket
import tracemalloc
from contextlib import closing
from urllib.parse import urlsplit

import pytest

from aopit_ros import AopitError
from aopit_ros.config.sections import ViewConfig
from aopit_ros.view.playback import Playback
from aopit_ros.view.server import PageServer

pytest.importorskip("aiohttp")


@pytest.fixture
def server():
    with closing(PageServer(ViewConfig(port=0))) as server:
        yield server


def status(server, path="/", method="GET", **headers):
    with closing(http.client.HTTPConnection(urlsplit(server.url).netloc, timeout=60)) as connection:
        connection.request(method, path, headers=headers)
        return connection.getresponse().status


def test_only_its_own_address_may_read_and_nobody_may_write(server):
    assert server.url.startswith("http://127.0.0.1:")
    assert status(server) == status(server, "/events", Origin=server.url[:-1]) == 200
    assert status(server, Host="localhost:9000") == 200
    assert status(server, Host="other.example") == 403
    assert status(server, "/events", Origin="http://other.example") == 403
    assert status(server, method="POST") == 405
    assert status(server, "/../server.py") == 404


def test_another_site_may_link_to_the_page_but_not_read_or_steer_it():
    with closing(PageServer(ViewConfig(port=0), playback := Playback(1))) as server:
        foreign = {"Sec-Fetch-Site": "cross-site"}
        assert status(server, **foreign) == 200
        assert (
            status(server, "/events", **foreign)
            == status(server, "/pause", "POST", **foreign)
            == 403
        )
        assert not playback.is_paused
        assert status(server, "/pause", "POST") == 204
        assert playback.is_paused


def test_an_oversized_request_is_refused_without_a_traceback(server, caplog):
    assert status(server, Filler="x" * 20_000) == 400
    assert not caplog.records


def test_a_taken_port_is_named(server):
    with pytest.raises(AopitError, match="--port"):
        PageServer(ViewConfig(port=urlsplit(server.url).port))


def test_a_browser_that_never_reads_holds_nothing_up_and_takes_no_memory(server):
    address = urlsplit(server.url)
    with socket.create_connection((address.hostname, address.port)) as stalled:
        stalled.sendall(f"GET /events HTTP/1.1\r\nHost: {address.netloc}\r\n\r\n".encode())
        assert stalled.recv(12) == b"HTTP/1.1 200"
        tracemalloc.start()
        try:
            sizes = []
            for _ in range(5):
                for index in range(3000):
                    server.send("estimate", {"time": index, "filler": "x" * 4000})
                assert status(server) == 200
                sizes.append(tracemalloc.get_traced_memory()[0])
        finally:
            tracemalloc.stop()
    # 60 MB were sent.
    assert max(sizes) < 4e6
