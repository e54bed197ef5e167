import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pytest

from aopit_ros import Pipeline, load_config
from aopit_ros.config import build_config
from aopit_ros.evaluation import run_charts
from aopit_ros.evaluation.charts import even_ticks
from aopit_ros.evaluation.evaluate import Evaluation, Job, evaluate
from aopit_ros.evaluation.history import MAP_SECTORS, History, Point
from aopit_ros.evaluation.report import run_report
from aopit_ros.io.bag_reader import BagReader
from aopit_ros.io.bag_writer import new_bag
from aopit_ros.simulation.sound import Emitter, babble
from aopit_ros.stream.problems import Problems
from aopit_ros.tracks.bearing import Bearing
from support.commands import aopit, evaluated, talker
from support.scenes import LINE, RATE, SQUARE, sound
from support.simulated import saved

pytest.importorskip("rosbags")

MARKUP = "<img src=x onerror=console.error(1)><script>{{7*7}}&amp;\"'$_^$"
FLAGS = (
    "--no-sandbox --headless --disable-gpu --disable-quic --no-first-run "
    "--disable-background-networking --disable-component-update --disable-sync "
    "--enable-logging=stderr --dump-dom"
)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(html)
        self.figures = [tag["aria-label"] for name, tag in self.tags if name == "figure"]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    """The doa scenario with a gap, and with markup for a file name and a topic."""
    folder = tmp_path_factory.mktemp("report")
    assert aopit("simulate", "--scenario", "doa", "--duration", 3, "-o", folder / "whole") == 0
    reader = BagReader(folder / "whole", Problems(len))
    with new_bag(folder / f"{MARKUP}.mcap") as writer:
        for topic, _, time, message in reader.messages(reader.topics):
            if not 100 <= getattr(message, "first_sample", 0) < 120:
                writer.write(topic.replace("frames", f"topic{MARKUP}"), time, message)
    reader.close()
    return folder / f"{MARKUP}.mcap"


@pytest.fixture(scope="module")
def report(bag):
    assert evaluated(bag.parent / "r", bag, "--topic", f"topic{MARKUP}")["samples_lost"] == 20
    return bag.parent / "r" / "report.html"


def opened(path, profile):
    """The page as Chromium builds it, and its console's lines."""
    browser = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if not browser:
        pytest.skip("Chromium is not installed")
    command = [browser, *FLAGS.split(), f"--user-data-dir={profile}", path.as_uri()]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    return Page(done.stdout), [line for line in done.stderr.splitlines() if ":CONSOLE" in line]


def test_chromium_shows_the_figures_without_a_console_error(report, tmp_path):
    page, console = opened(report, tmp_path / "profile")
    assert not console
    assert page.figures == [
        "Bearings over time",
        "Direction-time map",
        "Subspace error (SEP)",
        "α weights per sensor",
    ]
    images = [tag["href"] for name, tag in page.tags if name == "image"]
    assert [href[:27] for href in images] == ["data:image/png;base64,iVBOR"] * 2
    assert sum(tag.get("class") == "solid" for name, tag in page.tags if name == "path") >= 4
    assert f"{MARKUP}.mcap, topic topic{MARKUP}" in page.text
    order = ["RMSE", *page.figures, "Gaps in the input", "1.0000.200", "step_size"]
    places = [page.text.index(text) for text in order]
    assert places == sorted(places)


def test_the_console_check_sees_a_page_that_needs_another_file(report, tmp_path):
    broken = tmp_path / "broken.html"
    broken.write_bytes(report.read_bytes().replace(b"<h1>", b'<img alt="" src="absent.png"><h1>'))
    assert opened(broken, tmp_path / "profile")[1]


def test_markup_stays_text_in_a_run_and_in_a_comparison(bag, report, tmp_path):
    evaluated(tmp_path, bag, bag.with_name(f"absent{MARKUP}"), status=1)
    for path in (report, tmp_path / "report.html"):
        page = Page(path.read_text(encoding="utf-8"))
        assert MARKUP in page.text
        assert not [tag for name, tag in page.tags if name == "script" or "onerror" in tag]


def test_the_report_plays_the_voices(browser, tmp_path):
    evaluated(tmp_path / "out", talker().path, "--config", talker().config_path, "--voices")
    browser.show((tmp_path / "out/report.html").as_uri())
    browser.until("(window.audio = document.querySelector('audio')).load() || true")
    assert browser.until("audio.duration || 0") == pytest.approx(2, abs=0.1)
    assert not browser.errors


def test_many_tracks_have_a_legend_and_angles_are_named_as_in_the_tables():
    angles = np.radians([180, -170, -90, 170, 150, -140, -110])
    bearings = [Bearing(n, angle, 0, (0, 0, 0, 0)) for n, angle in enumerate(angles, 1)]
    chart = run_charts.bearings_chart([Point(time_s, bearings) for time_s in (1, 2)])
    assert [line.label for line in chart.lines] == [f"track {n}" for n in range(1, 8)]
    assert (chart.y_ticks[270], chart.y_ticks[180]) == ("−90", "180")


@pytest.mark.parametrize(("layout", "has_doubt"), [(LINE, True), (SQUARE, False)])
def test_a_mirror_image_at_another_azimuth_is_told_of(layout, has_doubt):
    history = History([Point(1, [Bearing(1, 0, 0, (0, 0, 0, 0), mirror_ambiguous=True)])])
    metrics = {"estimates": 1, "scored": 0, "share_with_source": 1.0}
    page = run_report(Evaluation(Job(Path("a")), build_config(layout), metrics, history, [], []))
    assert ("mirror image" in page) == has_doubt


def test_weights_are_named_by_channel_and_a_faint_map_is_dark():
    points = [Point(1, [], weights=np.ones(3), sectors=np.full(MAP_SECTORS, 0.01))]
    assert run_charts.weights_chart(points, [4, 1, 2]).y_ticks == {0: "4", 1: "1", 2: "2"}
    assert run_charts.evidence_chart(points).image.top == 1


def test_the_map_is_not_cut_at_a_source():
    history, pipeline = History(), Pipeline(load_config(talker().config_path), 16000)
    for estimate in pipeline.process(talker().samples, direction_map=True):
        history.add(Point(estimate.time_s, estimate.bearings), estimate)
    chart = run_charts.evidence_chart(history.points)
    values = chart.image.values.mean(axis=0)
    assert chart.y_span == (0, 360)
    assert (values.argmax() + 0.5) / len(values) * 360 == pytest.approx(180, abs=8)


def test_a_talkers_lane_names_his_track():
    chart = run_charts.talkers_chart([Point(1, [], speech={2: (0.9, 1)})])
    assert chart.y_ticks == {0: "talker 1\n(track 2)"}


@pytest.mark.parametrize("width", [320, 1280])
def test_a_line_is_drawn_at_its_ticks(browser, tmp_path, width):
    points = [Point(time_s, [Bearing(1, np.pi / 5, 0, (0, 0, 0, 0))]) for time_s in (2, 4, 6)]
    metrics = {"estimates": 3, "scored": 0, "share_with_source": 1.0}
    run = Evaluation(Job(Path("a")), build_config(SQUARE), metrics, History(points), [], [])
    (tmp_path / "a.html").write_text(run_report(run), encoding="utf-8")
    browser.show((tmp_path / "a.html").as_uri(), width)
    browser.until_text("figure", "track 1")
    line, azimuth, time = browser.value("""[
        document.querySelector('path.solid'),
        ...[['.y-ticks span', '36'], ['.x-tick', '2']].map(([kind, text]) =>
            [...document.querySelectorAll(kind)].find(tick => tick.textContent == text)),
    ].map(each => each.getBoundingClientRect().toJSON())""")
    assert line["y"] == pytest.approx(azimuth["y"] + azimuth["height"] / 2, abs=2)
    assert line["x"] == pytest.approx(time["x"] + time["width"] / 2, abs=2)
    assert not browser.layout_faults(width)


def test_a_gap_in_the_input_shifts_no_later_weight():
    points = [Point(t, [], weights=np.array([t != 15])) for t in (*range(1, 6), *range(14, 21))]
    values = run_charts.weights_chart(points).image.values[:, 0]
    times = (np.arange(len(values)) + 0.5) * 20 / len(values)
    assert times[values == 0] == pytest.approx([14.5], abs=0.5)
    assert np.isnan(values[(times > 5) & (times < 12)]).all()


def test_an_upright_line_is_charted_by_elevation(tmp_path):
    layout = {"array.positions": [[0, 0, 0.04 * n] for n in range(4)]}
    scene = saved(
        layout,
        sound(layout, [Emitter.fixed(babble(np.random.default_rng(0)), (2, 0, 2), 3)], 2),
        RATE,
        [],
    )
    run = evaluate(Job(scene.path, scene.config_path))
    chart = run_charts.evidence_chart(run.history.points)
    values, (low, high) = np.nanmean(chart.image.values, axis=0), chart.y_span
    assert low + (high - low) * np.average(
        np.linspace(0, 1, len(values)), weights=values
    ) == pytest.approx(45, abs=8)
    assert run_report(run).count('y-label">elevation') == 2


def test_far_coordinates_have_different_ticks():
    assert list(even_ticks((5e6, 5e6 + 2)).values())[:2] == ["5000000", "5000000.5"]
