import signal
import subprocess
import sys
from contextlib import closing, contextmanager

import pytest

from aopit_ros.config import build_config, dump_config
from aopit_ros.config.sections import ViewConfig
from aopit_ros.tracks.bearing import Bearing
from aopit_ros.view.server import PageServer
from aopit_ros.view.states import estimate_state, setup_state
from support.browser import Browser
from support.commands import talker
from support.kraken import FLAGS, MockReceiver, carrier, frame
from support.scenes import CIRCLE, sound, source

pytest.importorskip("aiohttp")

# From where the source's dot is on the screen: +x is up, and +y is left.
DRAWN_DEG = """(() => {
    const middle = (selector) => {
        const { x, y, width, height } = document.querySelector(selector).getBoundingClientRect();
        return [x + width / 2, y + height / 2];
    };
    const [[x, y], [cx, cy]] = [middle("#plan .source circle"), middle("#plan circle.rule")];
    return Math.atan2(cx - x, cy - y) * 180 / Math.PI;
})()"""
NOTICE = "document.getElementById('notice').textContent"


@pytest.fixture
def browser(tmp_path):
    with Browser(tmp_path / "profile") as browser:
        yield browser


@contextmanager
def viewing(*arguments):
    command = [sys.executable, "-m", "aopit_ros.cli", "view", "--port", "0", *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield process.stdin, process.stdout.readline().split()[4].decode()
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0


@pytest.mark.parametrize(("width", "scheme"), [(1200, "light"), (360, "dark")])
def test_a_source_is_drawn_then_moves_then_the_input_ends(width, scheme, browser, tmp_path):
    (path := tmp_path / "array.yaml").write_text(dump_config(build_config(CIRCLE)))
    samples = sound(CIRCLE, [source(20, 20)], 5).astype("<f4")
    with viewing("-", "--config", path, "--encoding", "f32", "--rate", 16000) as (pipe, url):
        browser.show(url, width, scheme=scheme)
        for part, degrees in ((samples[:16000], 40), (samples[16000:], 120)):
            pipe.write(part.tobytes())
            pipe.flush()
            browser.until(DRAWN_DEG, lambda drawn, degrees=degrees: abs(drawn - degrees) < 3)
        browser.until(NOTICE, "The data have stopped.".__eq__)
        pipe.close()
        browser.until(NOTICE, "The input has ended.".__eq__)
        assert browser.value("document.querySelectorAll('#sensors div').length") == 8
        assert browser.value("document.documentElement.scrollWidth") <= width
        assert not browser.errors


def test_names_stay_text(browser):
    name = "<script>document.title='run'</script>"
    with closing(PageServer(ViewConfig(port=0))) as server:
        server.send("setup", setup_state(name, build_config(CIRCLE), False, False))
        server.send(
            "estimate", estimate_state(0, [Bearing(1, 0, 0, (0, 0, 0, 0), beacon=name)], None, None)
        )
        browser.show(server.url)
        for part in ("title", "sources", "plan"):
            browser.until(
                f"document.getElementById('{part}').textContent", lambda t: "<script>" in t
            )
        assert browser.value("[document.scripts.length, document.title]") == [1, "aopit"]


def test_a_voice_plays(browser):
    flags = "--config", talker().config_path, "--encoding", "f32", "--rate", 16000, "--voices"
    with viewing("-", *flags) as (pipe, url):
        browser.show(url)
        pipe.write(talker().samples[:16000].tobytes())
        pipe.flush()
        browser.until("document.querySelector('td:not([hidden]) button').click() || true")
        browser.value(
            "const { start } = AudioBufferSourceNode.prototype; window.peak = 0;"
            "AudioBufferSourceNode.prototype.start = function (when) {"
            "  peak = Math.max(peak, ...this.buffer.getChannelData(0)); start.call(this, when); }"
        )
        pipe.write(talker().samples[16000:].tobytes())
        pipe.flush()
        browser.until("peak", lambda peak: peak > 0.1)


def test_a_receiver_shows_its_spectrum(browser):
    with (
        MockReceiver([frame(carrier(-135))], 0.27) as mock,
        viewing(mock.address, *FLAGS) as (_, url),
    ):
        browser.show(url)
        browser.until(DRAWN_DEG, lambda drawn: abs(drawn + 135) < 2)
        assert browser.value("document.getElementById('radio').hidden") is False
        assert "299.82" in browser.value("document.getElementById('sources').textContent")
