"""What a comparison's page and files say."""

import numpy as np
import pytest
import soundfile

from aopit_ros import load_config
from aopit_ros.evaluation.compare import Outcome, Standing
from aopit_ros.evaluation.ranking import Ranking, Run
from support.commands import aopit, evaluated, refusal, talker, talker_wav
from support.pages import each_width


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    path = tmp_path_factory.mktemp("truth") / "truth.csv"
    path.write_text("time_s,id,azimuth_deg\n0.5,a,180\n2,a,180\n")
    return "--config", talker().config_path, "--truth", path


@pytest.fixture(scope="module")
def mixed(truth, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mixed")
    soundfile.write(folder / "muted.wav", np.zeros((32000, 4)), 16000)
    (folder / "broken.flac").write_bytes(b"fLaC....")
    inputs = talker_wav(folder / "good.wav"), folder / "muted.wav", folder / "broken.flac"
    sweep = "--sweep", "doa.band_hz=[300,3000],[500,4000]"
    evaluated(folder / "out", *inputs, *truth, *sweep, status=1)
    return folder / "out/report.html"


@each_width
def test_the_page_says_what_failed_and_leads_to_each_run_and_back(width, mixed, browser):
    browser.show(mixed.as_uri(), width)
    verdict = browser.until_text("#verdict", "2 of 6 failed")
    assert "broken.flac" in verdict and "2 of 6 gave warnings" in verdict
    assert "muted.wav: The input is all zeros" in browser.text(".warning")
    assert "nan" not in browser.text("body").split()
    assert "15°" in browser.text("#gate")
    assert not browser.layout_faults(width)
    browser.click("td a")
    browser.until_text("#setting", "doa.band_hz=[300, 3000]")
    assert "IDF1" in browser.text("#verdict")
    assert not browser.layout_faults(width)
    assert browser.value("document.querySelector('svg').clientWidth") > 0.6 * min(width, 1000)
    browser.click("#setting a")
    browser.until_text("h1", "Comparison of 6 runs")


def ranked(*outcomes):
    standings = [Standing({"doa.threshold": n}, [outcome]) for n, outcome in enumerate(outcomes, 1)]
    runs = [Run("", "a.wav", standing.setting, standing.outcomes[0]) for standing in standings]
    return Ranking(standings, runs, 15)


def outcome(gospa_deg, *failures):
    return Outcome(metrics={"gospa_deg": gospa_deg}, failures=list(failures), config=load_config())


def test_a_setting_that_broke_a_limit_never_wins():
    assert (
        "Best by gospa_deg: doa.threshold=2." in ranked(outcome(1, "broken"), outcome(2)).verdict()
    )
    ranking = ranked(outcome(1, "broken"), outcome(2, "broken"))
    assert "No setting passed" in ranking.verdict()
    assert not ranking.best_parameters


@each_width
def test_the_page_gives_a_broken_limit_beside_the_score(width, browser, tmp_path):
    ranking = ranked(outcome(1.25, "f1 is 0.5, below 0.8."), outcome(2))
    (path := tmp_path / "report.html").write_text(ranking.page(), encoding="utf-8")
    browser.show(path.as_uri(), width)
    browser.until_text("#verdict", "1 of 2 broke a limit")
    assert browser.text("table:last-of-type tbody tr").endswith("1.25f1 is 0.5, below 0.8.")
    assert "Of doa.threshold=2, as in best.yaml" in browser.text("body")
    assert not browser.layout_faults(width)


def test_without_a_sweep_nothing_is_called_best():
    standing = Standing({}, [outcome(1), outcome(2)])
    runs = [Run("", "a.wav", {}, each) for each in standing.outcomes]
    assert Ranking([standing], runs, 15).verdict() == "Mean gospa_deg of 2 scored: 1.5."


def test_a_tie_is_called_one():
    verdict = ranked(outcome(2), outcome(1), outcome(1.0000001)).verdict()
    assert verdict == "A tie by gospa_deg: doa.threshold=2; doa.threshold=3."


def test_the_best_file_gives_the_winner_on_a_bag_that_stores_another_value(tmp_path):
    pytest.importorskip("rosbags")
    flags = "--scenario", "talkers", "--duration", 2, "--set", "doa.threshold=100"
    assert aopit("simulate", *flags, "-o", tmp_path / "bag") == 0
    found = evaluated(tmp_path / "out", tmp_path / "bag", "--sweep", "doa.threshold=1,100")
    again = evaluated(tmp_path / "again", tmp_path / "bag", "--config", tmp_path / "out/best.yaml")
    assert again["f1"] == found["runs"][0]["metrics"]["f1"] > found["runs"][1]["metrics"]["f1"]


def test_nothing_of_an_earlier_comparison_survives_a_new_run(truth, tmp_path):
    sweep, names = ("--sweep", "doa.threshold=1,2"), {"metrics.json", "report.html", "notes.txt"}
    (tmp_path / "notes.txt").touch()
    evaluated(tmp_path, talker().path, *truth, *sweep)
    evaluated(tmp_path, talker().path, *truth[:2], *sweep)
    assert {path.name for path in tmp_path.iterdir()} == names | {"ranking.csv", "runs"}
    evaluated(tmp_path, talker().path, *truth)
    assert {path.name for path in tmp_path.iterdir()} == names


@pytest.mark.parametrize("in_folder", [False, True])
def test_a_damaged_bag_is_called_damaged(in_folder, tmp_path, capsys):
    pytest.importorskip("rosbags")
    (tmp_path / "bag").mkdir()
    (path := tmp_path / "bag/run.mcap").write_bytes(bytes(100))
    given = path.parent if in_folder else path
    assert "run.mcap is damaged" in refusal(capsys, "evaluate", given, "-o", tmp_path / "out")
