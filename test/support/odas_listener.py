"""A program as ODAS' users write them: a TCP server that splits on ODAS' layout of lines."""

import re
import socket
import threading
from contextlib import suppress

_NUMBER = r"(-?\d+\.\d{3})"
_DIRECTION = rf'"x": {_NUMBER}, "y": {_NUMBER}, "z": {_NUMBER}'
_IDENTITY = r'"id": (\d+), "tag": "(?:dynamic|)"'
_TRACK = re.compile(rf' {{8}}{{ {_IDENTITY}, {_DIRECTION}, "activity": {_NUMBER} }}')
_POTENTIAL = re.compile(rf' {{8}}{{ {_DIRECTION}, "E": {_NUMBER} }}')


def parsed(text):
    """Each whole object's time stamp, and its sources' numbers."""
    found = []
    for body in text.split("\n    ]\n}\n")[:-1]:
        head, sources = body.split(',\n    "src": [\n')
        entries = [
            _TRACK.fullmatch(each) or _POTENTIAL.fullmatch(each) for each in sources.split(",\n")
        ]
        stamp = int(re.fullmatch(r'{\n    "timeStamp": (\d+)', head)[1])
        found.append((stamp, [[float(value) for value in entry.groups()] for entry in entries]))
    return found


class Listener:
    """Takes one connection. `ended` is set once the sender has closed it."""

    def __init__(self, port=0):
        self._server = socket.create_server(("127.0.0.1", port))
        self.port = self._server.getsockname()[1]
        self.address = f"127.0.0.1:{self.port}"
        self.ended = threading.Event()
        self._data, self._client = bytearray(), None
        threading.Thread(target=self._read, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for each in filter(None, (self._server, self._client)):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()

    def objects(self):
        return parsed(self._data.decode())

    def _read(self):
        with suppress(OSError):
            self._client = self._server.accept()[0]
            while data := self._client.recv(2**16):
                self._data += data
        self.ended.set()
