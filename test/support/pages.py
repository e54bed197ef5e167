"""Runs `aopit view`, and asks its page what it shows."""

import signal
import subprocess
import sys
from contextlib import contextmanager

import pytest

each_width = pytest.mark.parametrize("width", [1200, 320])
# Notes the loudest sample that was queued, and the buffers that are neither over nor stopped.
WATCH_PLAYBACK = """
    const { start, stop } = AudioBufferSourceNode.prototype;
    Object.assign(window, { peak: 0, sounding: new Set(), started: 0 });
    AudioBufferSourceNode.prototype.start = function (when) {
        peak = Math.max(peak, ...this.buffer.getChannelData(0));
        started += 1;
        sounding.add(this);
        this.addEventListener("ended", () => sounding.delete(this));
        start.call(this, when);
    };
    AudioBufferSourceNode.prototype.stop = function () {
        sounding.delete(this);
        stop.call(this);
    };
"""


def drawn_deg(selector="#plan .source circle"):
    """From where a dot is on the screen: +x is up, and +y is left."""
    return f"""(() => {{
        const middle = (selector) => {{
            const box = document.querySelector(selector).getBoundingClientRect();
            return [box.x + box.width / 2, box.y + box.height / 2];
        }};
        const [[x, y], [cx, cy]] = [middle("{selector}"), middle("#plan circle.rule")];
        return Math.atan2(cx - x, cy - y) * 180 / Math.PI;
    }})()"""


@contextmanager
def viewing(*arguments):
    """Gives the command's standard input, and the page's address."""
    command = [sys.executable, "-m", "aopit_ros.cli", "view", "--port", "0", *map(str, arguments)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        try:
            yield process.stdin, process.stdout.readline().split()[4].decode()
        finally:
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0


def send(pipe, samples):
    pipe.write(samples.astype("<c8" if samples.dtype.kind == "c" else "<f4").tobytes())
    pipe.flush()
