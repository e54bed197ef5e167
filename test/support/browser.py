"""Real Chromium, steered through its DevTools protocol."""

import base64
import itertools
import json
import os
import shutil
import subprocess
import time

import pytest

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-port=0"
)
PATIENCE_S = 120
_BROKEN_WORDS = """(() => {
    const walker = document.createTreeWalker(document.body, NodeFilter.SHOW_TEXT), found = [];
    while (walker.nextNode()) {
        const words = walker.currentNode.data.matchAll(/(?<![\\w./-])[\\w.]{2,24}(?![\\w.])/g);
        for (const { 0: word, index } of words) {
            const range = new Range();
            range.setStart(walker.currentNode, index);
            range.setEnd(walker.currentNode, index + word.length);
            const tops = [...range.getClientRects()].map(({ top }) => top);
            if (new Set(tops).size > 1) found.push(word);
        }
    }
    return found;
})()"""


def text_of(selector):
    return f"document.querySelector({json.dumps(selector)})?.textContent"


class Browser:
    def __init__(self, profile):
        websocket = pytest.importorskip("websocket")
        program = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
        if not program:
            pytest.skip("Chromium is not installed")
        flags = [
            *_FLAGS.split(),
            f"--user-data-dir={profile}",
            *["--no-sandbox"] * (not os.geteuid()),
        ]
        self._process = subprocess.Popen([program, *flags], stderr=subprocess.PIPE, text=True)
        address = next(line for line in self._process.stderr if "ws://" in line).split()[-1]
        self._process.stderr.close()
        self._socket = websocket.create_connection(address, PATIENCE_S, suppress_origin=True)
        self._numbers, self._session, self.errors = itertools.count(1), {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        for domain in ("Runtime", "Log"):
            self.call(f"{domain}.enable")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._socket.close()
        self._process.terminate()
        self._process.wait()

    def call(self, method, **parameters):
        number = next(self._numbers)
        request = {"id": number, "method": method, "params": parameters}
        self._socket.send(json.dumps(request | self._session))
        while (answer := json.loads(self._socket.recv())).get("id") != number:
            if answer.get("method") in ("Runtime.exceptionThrown", "Log.entryAdded"):
                self.errors.append(answer["params"])
        # A link that is being followed cuts an evaluation off, and `until` then asks again.
        if "navigated" in answer.get("error", {}).get("message", ""):
            return {"result": {}}
        assert "result" in answer, answer
        return answer["result"]

    def value(self, expression):
        answer = self.call(
            "Runtime.evaluate",
            expression=expression,
            returnByValue=True,
            userGesture=True,
            awaitPromise=True,
        )
        return answer["result"].get("value")

    def until(self, expression, condition=bool):
        deadline = time.monotonic() + PATIENCE_S
        while (found := self.value(expression)) is None or not condition(found):
            assert time.monotonic() < deadline, f"{expression} is still {found}. {self.errors}"
            time.sleep(0.02)
        return found

    def show(self, url, width=1200, height=800, scheme="light"):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 600}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.call(
            "Emulation.setEmulatedMedia",
            features=[{"name": "prefers-color-scheme", "value": scheme}],
        )
        self.call("Page.navigate", url=url)

    def text(self, selector):
        return self.value(text_of(selector))

    def until_text(self, selector, words):
        return self.until(text_of(selector), lambda text: words in text)

    def click(self, selector):
        element = f"document.querySelector({json.dumps(selector)})"
        self.until(f"Boolean({element})")
        self.value(f"{element}.focus(); {element}.click()")

    def layout_faults(self, width):
        """The page's overhang, and the numbers and short words that break across lines."""
        overhang = self.value("document.documentElement.scrollWidth") - width
        return self.value(_BROKEN_WORDS) + [f"{overhang} px too wide"] * (overhang > 0)

    def screenshot(self):
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])
