import http.client
from contextlib import ExitStack, closing, contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest

from aopit_ros.config import build_config, dump_config, load_config
from aopit_ros.config.sections import ViewConfig
from aopit_ros.pipeline import Estimate
from aopit_ros.stream.frames import Frame
from aopit_ros.stream.inspection import Status
from aopit_ros.stream.problems import Problems
from aopit_ros.stream.session import Session
from aopit_ros.talkers.results import Talker, Talkers
from aopit_ros.tracks.bearing import Bearing
from aopit_ros.view.server import PageServer
from aopit_ros.view.states import States
from support.browser import text_of
from support.commands import aopit, refusal, talker, talker_wav
from support.firefox import Firefox
from support.kraken import FLAGS, MockReceiver, carrier, frame
from support.pages import WATCH_PLAYBACK, drawn_deg, each_width, send, viewing
from support.scenes import CIRCLE, LINE, RATE, SQUARE, sound, source
from support.shared import recordings
from support.simulated import saved

pytest.importorskip("aiohttp")


@pytest.fixture
def piped(browser, tmp_path):
    """Opens the page of a pipe of sound, and gives the pipe."""

    @contextmanager
    def open_page(values, width, *flags):
        (path := tmp_path / "array.yaml").write_text(dump_config(build_config(values)))
        with viewing("-", "--config", path, "--encoding", "f32", "--rate", RATE, *flags) as found:
            browser.show(found[1], width, scheme="dark" if width < 600 else "light")
            browser.until_text("#notice", "Waiting for data")
            yield found[0]
            assert not browser.layout_faults(width)
            assert not browser.errors

    return open_page


def sensor(index):
    return f"#sensors div:nth-child({index + 1})"


@each_width
@pytest.mark.long(but=1)
def test_a_source_is_drawn_then_moves_then_the_input_ends(width, browser, piped):
    samples = sound(CIRCLE, [source(20, 20)], 5)
    with piped(CIRCLE, width) as pipe:
        for part, degrees in ((samples[:16000], 40), (samples[16000:], 120)):
            send(pipe, part)
            browser.until(drawn_deg(), lambda drawn, degrees=degrees: abs(drawn - degrees) < 3)
        browser.until_text("#notice", "The data have stopped.")
        pipe.close()
        browser.until_text("#notice", "The input has ended.")
        assert browser.value("document.querySelectorAll('#sensors div').length") == 8
        assert (
            browser.value("document.querySelector('#plan text').getBoundingClientRect().height")
            > 10
        )


@each_width
@pytest.mark.long(but=1)
def test_a_line_shows_its_mirror_and_what_it_does_not_search(width, browser, piped):
    with piped(LINE, width) as pipe:
        send(pipe, sound(LINE, [source(-150, level=True)], 1.5))
        browser.until(drawn_deg("#plan .alike circle"), lambda drawn: abs(drawn + 150) < 3)
        browser.until_text("#sources .azimuth", "or −1")
        assert int(browser.text("#sources .confidence").strip("%")) > 50
        assert browser.value("document.querySelectorAll('#plan .unsearched').length") == 1
        assert "not searched" in browser.text("#key")


def test_grating_lobes_are_drawn():
    pair = {"array.positions": [[0, 0.2, 0], [0, -0.2, 0]]}
    bearing = Bearing(1, 0, np.nan, (0, 0, 0, 0), band_hz=(1700, 1730), grating_ambiguous=True)
    (shown,) = States(build_config(pair)).estimate(Estimate(0, [bearing]))["sources"]
    assert sorted(a for a in shown["alike"] if abs(a) < 80) == pytest.approx([-30, 30], abs=1.5)


@each_width
@pytest.mark.long(but=1)
def test_each_sensor_shows_its_channel_level_and_state(width, browser, piped):
    values = CIRCLE | {"array.channels": list(range(1, 9)), "input.channel_count": 9}
    samples = 0.01 * sound(CIRCLE, [source(40)], 3)
    samples[:, 2] = 0
    samples[:, 5] = 0.2 * np.random.default_rng(0).standard_normal(len(samples))
    with piped(values, width) as pipe:
        send(pipe, np.pad(samples, ((0, 0), (1, 0))))
        browser.until(text_of(sensor(0)), "Channel 1: −40 dBworking".__eq__)
        browser.until(text_of(sensor(2)), "Channel 3: zerossilent, left out".__eq__)
        browser.until(text_of(sensor(5)), "Channel 6: −14 dBnoisy, left out".__eq__)
        assert browser.value(
            "[...document.querySelectorAll('.sensor.bad')].map(g => g.textContent)"
        ) == ["3", "6"]
        browser.until_text("#warnings", "Channel 3 is silent")
        browser.until_text("#warnings", "Channel 6 is noisy")
        send(pipe, np.zeros((RATE, 9)))
        browser.until_text(sensor(0), "zerossilent")
        browser.until_text("#warnings", "Is the device muted?")


@pytest.mark.parametrize(("hertz", "width"), [(60, 1200), (3000, 320)], ids=["thump", "tap"])
@pytest.mark.long(but=1)
def test_a_blow_stays_marked_for_two_seconds(hertz, width, browser, piped):
    samples, times = 0.01 * sound(SQUARE, [source(40)], 4), np.arange(800) / RATE
    samples[RATE : RATE + 800, 1] += 0.3 * np.sin(2 * np.pi * hertz * times) * np.hanning(800)
    with piped(SQUARE, width) as pipe:
        send(pipe, samples[: round(2.9 * RATE)])
        browser.until_text("#notice", "The data have stopped.")
        browser.until_text(sensor(1), "tapped")
        assert not any("tapped" in browser.text(sensor(n)) for n in (0, 2, 3))
        send(pipe, samples[round(2.9 * RATE) :])
        browser.until_text(sensor(1), "working")


@each_width
@pytest.mark.long(but=1)
def test_a_row_outlasts_a_pause_and_stop_means_stop(width, browser, piped):
    speech, button = sound(SQUARE, [source(40, kind="speech")], 2), "#sources button"
    with piped(SQUARE, width, "--talkers", "--voices") as pipe:
        browser.value(WATCH_PLAYBACK)
        send(pipe, speech)
        browser.until_text("#talkers", "speaking")
        names = "[...document.querySelectorAll('table button')].map(b => b.ariaLabel)"
        assert browser.value(names) == ["Listen to track 1", "Listen to talker 1"]
        assert browser.value("started") == 0
        browser.click(button)
        send(pipe, np.vstack([speech, sound(SQUARE, [source(40, gain=0)], 3)]))
        browser.until_text("#sources", "silent now")
        assert browser.value("peak") > 0.1
        assert browser.value("document.activeElement.ariaLabel") == "Stop listening to track 1"
        browser.value("""window.left = null; window.watch = setInterval(() => {
            if (!sounding.size) return;
            clearInterval(watch);
            document.activeElement.click();
            left = [sounding.size];
        }, 10)""")
        send(pipe, speech)
        assert browser.until("left") == [0]


def test_talkers_alone_let_nobody_listen(browser, piped):
    with piped(SQUARE, 1200, "--talkers") as pipe:
        browser.value(
            "window.kinds = new Set(); const events = new EventSource('events');"
            "for (const kind of ['voice', 'notice'])"
            "  events.addEventListener(kind, () => kinds.add(kind));"
            "new Promise((resolve) => (events.onopen = resolve))"
        )
        send(pipe, sound(SQUARE, [source(40, kind="speech")], 2))
        pipe.close()
        assert browser.until("[...kinds]", lambda kinds: "notice" in kinds) == ["notice"]
        assert not browser.value("document.querySelectorAll('table button').length")


def test_a_voice_plays_and_stops_in_firefox(tmp_path):
    flags = "--config", talker().config_path, "--encoding", "f32", "--rate", RATE, "--voices"
    with Firefox(tmp_path / "profile") as firefox, viewing("-", *flags) as (pipe, url):
        firefox.show(url)
        firefox.value(WATCH_PLAYBACK)
        send(pipe, talker().samples[:RATE])
        firefox.click("#sources button")
        send(pipe, talker().samples[RATE:])
        firefox.until("peak", lambda peak: peak > 0.1)
        firefox.click("#sources button")
        assert (firefox.value("sounding.size"), firefox.text("#sources button")) == (0, "Listen")


@each_width
@pytest.mark.long(but=1)
def test_a_recording_waits_for_its_page_and_can_pause_and_replay(width, browser, tmp_path):
    path = talker_wav(tmp_path / "cut.wav")
    path.write_bytes(path.read_bytes()[:-5000])
    with viewing(path, "--config", talker().config_path, "--voices", "--speed", 0.5) as (_, url):
        browser.show(url, width)
        browser.until_text("#notice", "Playing")
        browser.click("#pause")
        browser.until_text("#notice", "Paused.")
        assert "cut" in browser.until_text("#warnings", "cut")
        browser.value(WATCH_PLAYBACK)
        browser.click("#pause")
        browser.click("#sources button")
        browser.until_text("#notice", "The input has ended.")
        played = browser.until("started")
        browser.click("#replay")
        browser.until_text("#notice", "Playing")
        browser.until_text("#notice", "The input has ended.")
        assert (browser.value("started"), browser.text("#sources button")) == (played, "Listen")
        assert not browser.layout_faults(width)


def test_no_address_is_given_for_a_bad_input(tmp_path, capsys):
    (path := tmp_path / "bad.wav").write_bytes(b"RIFF....")
    assert "bad.wav" in refusal(capsys, "view", path, "--config", talker().config_path, "--port", 0)
    assert "http" not in capsys.readouterr().out


@contextmanager
def serving(bearings, title=""):
    states = States(build_config(CIRCLE))
    with closing(PageServer(ViewConfig(port=0))) as server:
        server.send("setup", states.setup(title, voices=False, simulated=False))
        server.send("estimate", states.estimate(Estimate(0, bearings)))
        yield server


def test_names_stay_text(browser):
    name = "<script>document.title='run'</script>"
    with serving([Bearing(1, 0, 0, (0, 0, 0, 0), beacon=name)], name) as server:
        server.send("warnings", {"warnings": [{"text": name, "current": True}]})
        browser.show(server.url)
        for part in ("#title", "#sources", "#plan", "#warnings"):
            browser.until_text(part, "<script>")
        assert browser.value("[document.scripts.length, document.title]") == [1, "aopit"]


@each_width
def test_clicks_on_every_sensor_neither_read_as_taps_nor_empty_the_bars(width, browser):
    states = States(build_config(CIRCLE))
    with serving([]) as server:
        for step in range(20):
            powers = np.where(np.arange(8) == step - 10, 1e4, 1e-3)
            states.sensors.take(Status(list(range(8)), powers.tolist(), [""] * 8, []))
            state = states.estimate(Estimate(step / 10, []))
            state["sensors"][0]["dropped"] = step == 10
            server.send("estimate", state)
        browser.show(server.url, width)
        browser.until_text(sensor(7), "working, clicks")
        assert "tapped" in browser.text(sensor(0))
        assert browser.value("document.querySelectorAll('#sensors .bad').length") == 1
        assert browser.value("document.querySelector('#sensors i').style.width") == "100%"


@each_width
def test_a_flat_arrays_elevation_names_its_mirror_image(width, browser):
    with serving([Bearing(1, 0, 0.28, (0, 0, 0, 0), mirror_ambiguous=True)]) as server:
        browser.show(server.url, width)
        shown = browser.until("document.querySelector('#sources .elevation')?.innerText")
        assert shown.splitlines() == ["16° ±0", "or −16°"]


def test_a_cut_off_file_stays_a_current_warning(tmp_path, monkeypatch):
    path, sent = talker_wav(tmp_path / "cut.wav"), {}
    path.write_bytes(path.read_bytes()[:20_000])
    monkeypatch.setattr("aopit_ros.stream.problems._CURRENT_S", 0)
    monkeypatch.setattr("aopit_ros.cli.viewing._PAGE_WAIT_S", 0)
    monkeypatch.setattr(PageServer, "send", lambda _, kind, state: sent.update({kind: state}))
    assert aopit("view", path, "--config", talker().config_path, "--port", 0, "--duration", 1) == 0
    warnings = sent["warnings"]["warnings"]
    assert [each["current"] for each in warnings if "cut.wav" in each["text"]] == [True]


@each_width
def test_tracks_1_and_7_differ_in_colour_and_are_named_in_the_history(width, browser):
    with serving([Bearing(number, number, 0, (0, 0, 0, 0)) for number in (1, 7)]) as server:
        browser.show(server.url, width)
        browser.until("document.getElementById('history').ariaLabel", lambda t: t.endswith("1, 7"))
        colours = "[...document.querySelectorAll('.source')].map(g => g.getAttribute('color'))"
        assert len(set(browser.value(colours))) == 2


def test_a_refused_page_says_why_and_tries_again(browser):
    with serving([Bearing(1, 0, 0, (0, 0, 0, 0))]) as server:
        with ExitStack() as others:
            for _ in range(32):
                other = http.client.HTTPConnection(urlsplit(server.url).netloc, timeout=60)
                others.enter_context(closing(other)).request("GET", "/events")
                others.enter_context(other.getresponse())
            browser.show(server.url)
            browser.until_text("#notice", "32 pages are open already")
        browser.until_text("#sources", "0°")


@each_width
@pytest.mark.long(but=1)
def test_a_receiver_shows_its_spectrum_and_a_dead_antenna(width, browser):
    samples = carrier(-135) * [1, 1, 1, 0, 1]
    with MockReceiver([frame(samples)], 0.27) as mock, viewing(mock.address, *FLAGS) as (_, url):
        browser.show(url, width)
        browser.until(drawn_deg(), lambda drawn: abs(drawn + 135) < 2)
        browser.until_text(sensor(3), "silent, left out")
        assert browser.value("document.getElementById('radio').hidden") is False
        assert "299.82" in browser.text("#sources")
        assert not browser.layout_faults(width)


def test_dull_taps_in_a_file_show_in_turn_and_not_before(browser):
    samples, times = 0.01 * sound(SQUARE, [source(40)], 4), np.arange(1600) / RATE
    for channel in range(4):
        start = round((1.5 + 0.45 * channel) * RATE)
        samples[start : start + 1600, channel] += 0.5 * np.sin(377 * times) * np.hanning(1600)
    scene = saved(SQUARE, samples, RATE, [])
    with viewing(scene.path, "--config", scene.config_path) as (_, url):
        browser.show(url)
        browser.until(
            "window.first ??= (new EventSource('events').addEventListener('estimate', ({data}) => {"
            "const {time, sensors} = JSON.parse(data);"
            "sensors.forEach(({leapt}, n) => leapt && (first[n] ??= time)); }), [])",
            lambda first: len(first) == 4,
        )
        assert browser.value("first") == pytest.approx(1.6 + 0.45 * np.arange(4), abs=0.11)
        browser.until(text_of("#sensors"), lambda text: text.count("tapped") >= 3)


def test_one_healthy_microphone_of_two_is_not_tapped(browser, piped):
    pair = {"array.positions": [[0, 0.05, 0], [0, -0.05, 0]]}
    samples = 0.05 * sound(pair, [source(40, kind="speech")], 5, 40, on=(3, 5))
    samples[:, 1] = 1e-6 * np.random.default_rng(0).standard_normal(len(samples))
    with piped(pair, 1200) as pipe:
        send(pipe, samples)
        browser.until_text("#notice", "The data have stopped.")
        assert browser.text(sensor(0)).endswith("working")


@pytest.mark.parametrize("name", ["nao-head4", "surrey-hats2"])
def test_a_head_shades_no_microphone_into_a_tap(name):
    for each in recordings(name):
        config = load_config(each.config_path)
        session, watch = Session(config, Problems(len)), States(config).sensors
        session.with_subspace = True
        for part in np.array_split(each.samples, len(each.samples) * 20 // int(each.rate)):
            for estimate, *_ in session.feed(Frame(part, each.rate)):
                watch.take(session.status())
                states = watch.states(estimate.subspace.sensor_weights)
                assert not any(state["leapt"] or state["dropped"] for state in states), each.path


@each_width
def test_people_are_drawn_by_their_numbers_and_noises_without(width, browser):
    bearings = [
        Bearing(track, angle, 0, (0,) * 4, line_axis=(0, 1, 0))
        for track, angle in ((7, 0.5), (8, 0.53), (9, -1))
    ]
    people = [Talker(n + 1, each.id, each, True, 0) for n, each in enumerate(bearings[:2])]
    states = States(build_config(LINE | {"talkers.enabled": True}))
    with closing(PageServer(ViewConfig(port=0))) as server:
        server.send("setup", states.setup("", voices=True, simulated=False, is_recording=True))
        talkers = Talkers({7: 1, 8: 1, 9: 0}, people, None, [])
        server.send("estimate", states.estimate(Estimate(0, bearings, talkers=talkers)))
        browser.show(server.url, width)
        browser.until_text("#talkers .azimuth", "or 151°")
        labels = "[...document.querySelectorAll('.source text')]"
        assert browser.value(f"{labels}.map(t => t.textContent)") == ["1", "2"]
        one, other = browser.value(f"{labels}.map(t => t.getBoundingClientRect().toJSON())")
        assert (
            max(
                abs(one["x"] - other["x"]) / one["width"],
                abs(one["y"] - other["y"]) / one["height"],
            )
            >= 1
        )
        assert browser.value("document.querySelectorAll('.source.noise').length") == 1
        assert browser.value("document.getElementById('replay').offsetHeight") >= 44
        browser.click("#sources button")
        server.send("notice", {"text": "The input has ended."})
        browser.until_text("#notice", "The input has ended.")
        browser.until_text("#sources button", "Listen")
    browser.until_text("#notice", "The server has stopped.")
    assert browser.until("document.getElementById('replay').disabled")
