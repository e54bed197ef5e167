import re

import numpy as np
import pytest

from support.pages import drawn_deg, each_width
from support.ros import array_frames
from support.scenes import RATE, SQUARE, sound, source
from support.simulated import saved

pytest.importorskip("aiohttp")


@each_width
@pytest.mark.long(but=1)
def test_the_page_shows_a_running_tracker_with_its_warnings(width, graph, browser):
    values = {"input.reliable": True, "talkers.enabled": True, "input.imu_topic": "imu"}
    graph.start("tracker", SQUARE | values)
    viewer, frames = graph.start("viewer", {"view.port": 0}), graph.publisher()
    browser.show(graph.until(lambda: re.search(r"http://\S+", viewer.log))[0], width)
    browser.until_text("#warnings", "Nothing arrives on")
    graph.until(lambda: graph.status()["doa subscribers"] == "1")
    samples, found = (
        sound(SQUARE, [source(40, kind="speech")], 6) * [1, 1, 0, 1],
        graph.listen("doa"),
    )
    for count, frame in enumerate(array_frames(samples, RATE, 1536)):
        frames.publish(frame)
        graph.until(lambda count=count: len(found) >= count)
        browser.value("new Promise(requestAnimationFrame)")
    browser.until(drawn_deg(), lambda drawn: abs(drawn - 40) < 4)
    browser.until_text("#sensors div:nth-child(3)", "Channel 2: zerossilent, left out")
    browser.until_text("#warnings", "Channel 2 is silent")
    browser.until_text("#talkers", "speaking")
    assert not browser.layout_faults(width)


def test_taps_in_a_wav_file_reach_the_page_through_a_running_tracker(graph, browser):
    graph.start("tracker", SQUARE | {"input.reliable": True})
    viewer = graph.start("viewer", {"view.port": 0})
    browser.show(graph.until(lambda: re.search(r"http://\S+", viewer.log))[0])
    graph.until(lambda: graph.status()["doa subscribers"] == "1")
    browser.until("""window.marked ??= (new MutationObserver(() =>
        document.querySelectorAll('#sensors > div').forEach((sensor, n) =>
            /tapped|clicks/.test(sensor.textContent) && !marked.includes(n) && marked.push(n))
        ).observe(document.querySelector('#sensors'),
            {subtree: true, childList: true, characterData: true}), []), true""")
    order, times = [2, 0, 3], np.arange(1600) / RATE
    for count, channel in enumerate(order, 1):
        samples = 0.01 * sound(SQUARE, [source(40)], 3)
        samples[-8000:-6400, channel] += 0.5 * np.sin(377 * times) * np.hanning(1600)
        values = {"replay.bag": str(saved(SQUARE, samples, RATE, []).path), "simulator.speed": 3.0}
        assert graph.start("player", SQUARE | values | {"input.reliable": True}).wait() == 0
        assert browser.until("marked", lambda now, n=count: len(now) >= n) == order[:count]
