"""Real Firefox, steered through WebDriver BiDi, with the few calls that its one test needs."""

import itertools
import shutil
import subprocess

import pytest

from .browser import PATIENCE_S, Browser


class Firefox(Browser):
    def __init__(self, profile):
        websocket = pytest.importorskip("websocket")
        if not (program := shutil.which("firefox-esr")):
            pytest.skip("Firefox is not installed")
        profile.mkdir()
        command = program, "--headless", "--profile", profile, "--remote-debugging-port", "0"
        self._process = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        address = next(line for line in self._process.stderr if "ws://" in line).split()[-1]
        self._process.stderr.close()
        self._socket = websocket.create_connection(
            f"{address}/session", PATIENCE_S, suppress_origin=True
        )
        self._numbers, self._session, self.errors = itertools.count(1), {}, []
        self.call("session.new", capabilities={})
        self._tab = {"context": self.call("browsingContext.create", type="tab")["context"]}

    def value(self, expression):
        """Of a number, a text or a truth."""
        answer = self.call(
            "script.evaluate",
            expression=expression,
            target=self._tab,
            awaitPromise=False,
            userActivation=True,
        )
        return answer.get("result", {}).get("value")

    def show(self, url, *_, **__):
        self.call("browsingContext.navigate", url=url, wait="complete", **self._tab)
