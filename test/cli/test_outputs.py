import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from aopit_ros.core import limits
from aopit_ros.core.errors import AopitError
from aopit_ros.core.files import replacing
from aopit_ros.io.bag_writer import new_bag
from aopit_ros.io.tables import new_table
from aopit_ros.stream.session import Session
from support.commands import aopit, refusal, talker, talker_wav


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def track(tmp_path):
    (config := tmp_path / "array.yaml").write_bytes(talker().config_path.read_bytes())
    return "track", talker_wav(tmp_path / "a.wav"), "--config", config


@pytest.mark.parametrize("name", ["a.wav", "array.yaml", "soft", "hard", "new/../a.wav", "."])
@pytest.mark.parametrize("flag", ["--output", "--output-bag"])
def test_an_output_never_overwrites_an_input(tmp_path, track, capsys, name, flag):
    (tmp_path / "soft").symlink_to("a.wav")
    os.link(tmp_path / "a.wav", tmp_path / "hard")
    before = contents(tmp_path)
    assert "overwrite" in refusal(capsys, *track, flag, tmp_path / name)
    assert contents(tmp_path) == before


def test_a_bag_replaces_no_other_folder_and_nothing_is_written_into_one(tmp_path, track, capsys):
    pytest.importorskip("rosbags")
    simulate = "simulate", "--scenario", "doa", "--duration", 1, "-o"
    for folder in (tmp_path, tmp_path / "new" / ".."):
        assert "no earlier result" in refusal(capsys, *simulate, folder)
    bag = tmp_path / "bag"
    assert aopit(*simulate, bag) == aopit(*simulate, bag) == 0
    for command in ("track", "evaluate"):
        for name in (bag, bag / "metadata.yaml"):
            assert "overwrite" in refusal(capsys, command, name, "-o", bag / "out")


@pytest.mark.parametrize(("error", "status"), [(KeyboardInterrupt, 130), (AopitError, 2)])
def test_a_run_that_stops_leaves_earlier_results_whole(tmp_path, track, monkeypatch, error, status):
    pytest.importorskip("rosbags")
    outputs = (
        "-o",
        tmp_path / "a.csv",
        "--output-bag",
        tmp_path / "bag",
        "--plot",
        tmp_path / "a.png",
    )
    assert aopit(*track, *outputs) == 0
    before, feed = contents(tmp_path), Session.feed

    def failing(session, *arguments):
        if session.elapsed_s:
            raise error
        return feed(session, *arguments)

    monkeypatch.setattr(Session, "feed", failing)
    assert aopit(*track, *outputs) == status
    assert contents(tmp_path) == before


def test_an_interrupt_while_folders_are_swapped_keeps_the_old_one(tmp_path, monkeypatch):
    (tmp_path / "bag" / "old").mkdir(parents=True)
    replace = os.replace

    def interrupted(source, target):
        if source.parent.name == "new":
            raise KeyboardInterrupt
        replace(source, target)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path / "bag", folder=True) as fresh:
        fresh.mkdir()
    assert (tmp_path / "bag" / "old").exists()


def test_text_in_a_table_is_no_formula(tmp_path):
    with new_table(tmp_path / "a.csv", ["name", "value"]) as write:
        write(["=1+1", -1.5])
    assert (tmp_path / "a.csv").read_text() == "name,value\n'=1+1,-1.5\n"


def test_input_past_the_limits_is_refused_in_bounded_memory_and_time(tmp_path):
    np.save(tmp_path / "small.npy", np.ones((9, 4)))
    np.save(tmp_path / "many.npy", np.ones((2, 50_000), np.float32))
    np.save(tmp_path / "wide.npy", np.ones((1, limits.MAX_VECTOR_LENGTH + 1), np.int8))
    with (tmp_path / "huge.yaml").open("wb") as file:
        file.truncate(2**33)
    array = "--set array.shape=circle --set array.radius=0.1 --set array.count"
    cases = {
        f"track small.npy --rate 16000 {array}=1000000000": "array.count",
        f"track small.npy --rate 1e11 {array}=4": "rate",
        "track small.npy --config huge.yaml": "limit",
        "evaluate small.npy -o r --rate 100 --set tracker.rank=1000000000": "tracker.rank",
        "evaluate many.npy -o r --rate 100 --set tracker.rank=128": "rank",
        "evaluate wide.npy -o r --rate 100": "limit",
    }
    script = (
        "import resource, sys; from aopit_ros.cli.main import main\n"
        "resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))\n"
        "resource.setrlimit(resource.RLIMIT_CPU, (30, 30))\n"
        "for line in sys.argv[1:]: assert main(line.split()) == 2, line"
    )
    done = subprocess.run(
        [sys.executable, "-c", script, *cases], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for line, cause in zip(done.stderr.splitlines(), cases.values(), strict=True):
        assert cause in line


@pytest.mark.parametrize("name", ["kept", "kept.mcap"])
def test_a_bag_replaces_only_an_earlier_result_of_the_same_command(tmp_path, capsys, name):
    pytest.importorskip("rosbags")
    kept, simulate = tmp_path / name, ("simulate", "--scenario", "doa", "--duration", 1, "-o")
    track = "track", tmp_path / "input", "--output-bag"
    assert aopit(*simulate, tmp_path / "input") == 0

    def foreign():
        with new_bag(kept) as bag:
            bag.write("note", 1, bag.messages.new("std_msgs/String", data="recorded on the robot"))

    for command, other in ((simulate, track), (track, simulate)):
        foreign()
        assert "no earlier result" in refusal(capsys, *command, kept)
        shutil.rmtree(kept) if kept.is_dir() else kept.unlink()
        assert aopit(*command, kept) == aopit(*command, kept) == 0
        assert "no earlier result" in refusal(capsys, *other, kept)
