import shutil
import sqlite3
import tracemalloc
from contextlib import closing

import numpy as np
import pytest

from aopit_ros.io.bag_reader import BagReader
from aopit_ros.io.message_types import known_types
from aopit_ros.stream.frames import Frame
from aopit_ros.stream.messages import Messages
from aopit_ros.stream.problems import Problems
from support.bags import CONTAINERS, driver_entries, write_bag, write_driver_bag
from support.commands import aopit, difference_deg, refusal, talker, talker_rows, tracked
from support.drivers import CASES, DRIVERS, tolerance_deg, type_store

pytest.importorskip("rosbags")

START = 10**18
STAMPED = ("ros-drivers", "AudioDataStamped", "S16LE")
EACH_DRIVER = [STAMPED, ("mgonzs13", "AudioStamped", 8), ("audio_utils", "AudioFrame", "signed_16")]
# The CSV holds four decimals.
SAME_DEG = 1e-4


def own_entries(topic="frames", samples=None):
    messages = Messages(known_types().types.__getitem__)
    samples = talker().samples if samples is None else samples
    for first in range(0, len(samples), 500):
        stamp = START + first * 62500
        frame = Frame(samples[first : first + 500], 16000, 0, stamp, first)
        yield topic, stamp, messages.array_frame(frame)


def data_file(bag):
    return bag if bag.is_file() else next(f for f in bag.iterdir() if f.suffix != ".yaml")


@pytest.mark.parametrize("driver", DRIVERS)
def test_driver_definitions_have_the_published_hashes(driver):
    package, definitions = DRIVERS[driver]
    for store in (type_store(driver), known_types(driver == "mgonzs13")):
        for name, (_, start) in definitions.items():
            assert store.hash_rihs01(f"{package}/msg/{name}").startswith(f"RIHS01_{start}")


@pytest.mark.parametrize("container", CONTAINERS)
def test_each_container_gives_the_files_bearings(tmp_path, container, capsys, figure):
    bag = write_driver_bag(tmp_path / "bag", STAMPED, talker().samples, container=container)
    bag = bag.rename(tmp_path / "a #1? é%20")
    assert figure("difference_deg", difference_deg(tracked(bag))) < SAME_DEG
    assert difference_deg(tracked(shutil.copy(data_file(bag), tmp_path / "BARE"))) < SAME_DEG
    assert not capsys.readouterr().err


@pytest.mark.parametrize("case", CASES, ids=str)
@pytest.mark.long(but=4)
def test_each_driver_type_gives_the_files_bearings(tmp_path, case):
    # At full scale, as a recording in 8 bits has to be.
    loud = talker().samples * 2.0 ** -np.ceil(np.log2(np.abs(talker().samples).max()))
    rows, tolerance = (
        tracked(write_driver_bag(tmp_path / "bag", case, loud)),
        tolerance_deg(case[2]),
    )
    if tolerance < 1:
        assert difference_deg(rows) < tolerance
    else:
        assert abs(np.median(rows[:, 2] % 360) - np.median(talker_rows()[:, 2] % 360)) < tolerance


@pytest.mark.parametrize("kind", ["Float32", "Float64", "Int16", "Int32"])
@pytest.mark.parametrize("layout", ["none", "interleaved", "planar"])
def test_multi_arrays_give_the_files_bearings(tmp_path, kind, layout):
    store, dtype = known_types(), np.dtype(kind.lower())
    new = Messages(store.types.__getitem__).new
    sizes = {
        "none": {},
        "interleaved": {"t": 500, "channel": 4},
        "planar": {"channel": 4, "t": 500},
    }
    dims = [
        new("std_msgs/MultiArrayDimension", label=label, size=size, stride=0)
        for label, size in sizes[layout].items()
    ]
    shape = new("std_msgs/MultiArrayLayout", dim=dims, data_offset=0)
    scale = 1 if dtype.kind == "f" else 2 ** (8 * dtype.itemsize - 1)
    blocks = (talker().samples * scale).astype(dtype).reshape(-1, 500, 4)
    blocks = blocks.transpose(0, 2, 1) if layout == "planar" else blocks
    entries = [
        ("x", START + n * 31250000, new(f"std_msgs/{kind}MultiArray", layout=shape, data=b.ravel()))
        for n, b in enumerate(blocks)
    ]
    bag = write_bag(tmp_path / "bag", store, entries)
    assert difference_deg(tracked(bag, "--rate", 16000, "--channels", 4)) < 0.01


def test_a_split_bag_is_read_in_numeric_order(tmp_path):
    entries, bag = list(own_entries()), tmp_path / "split"
    bag.mkdir()
    for number in range(16):
        part = write_bag(tmp_path / f"p{number}", known_types(), entries[4 * number :][:4])
        data_file(part).rename(bag / f"split_{number}.mcap")
    assert difference_deg(tracked(bag)) < SAME_DEG


@pytest.mark.parametrize("case", EACH_DRIVER, ids=str)
def test_a_humble_bag_without_definitions_is_read(tmp_path, case):
    bag = write_driver_bag(tmp_path / "bag", case, talker().samples, container="sqlite3")
    with closing(sqlite3.connect(data_file(bag))) as database:
        database.executescript(
            "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;"
            "ALTER TABLE topics DROP COLUMN type_description_hash;"
        )
    assert difference_deg(tracked(bag)) < SAME_DEG


@pytest.mark.parametrize("container", CONTAINERS[:5])
def test_a_bag_without_metadata_is_read_with_a_warning(tmp_path, container, capsys):
    bag = write_bag(tmp_path / "bag", known_types(), own_entries(), container)
    (bag / "metadata.yaml").unlink()
    assert difference_deg(tracked(bag)) < SAME_DEG
    assert "no metadata.yaml" in capsys.readouterr().err


@pytest.mark.parametrize("container", CONTAINERS)
def test_a_cut_off_bag_is_read_as_far_as_it_goes(tmp_path, container, capsys, figure):
    # Noise, so that the file's bytes are spread evenly over the time when compressed.
    noise = np.random.default_rng(0).uniform(-0.5, 0.5, (160000, 4))
    samples = np.concatenate([talker().samples, noise])
    bag = write_driver_bag(tmp_path / "bag", STAMPED, samples, container=container)
    file = data_file(bag)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 4 // 5 + 1])
    with closing(BagReader(bag, Problems(len))) as reader:
        share = len(list(reader.messages(["/audio"]))) * 512 / len(samples)
    # bzip2 gives nothing of a block, of 900 kB, until all of it is there.
    assert figure("share_read", share) > (0.5 if "bz2" in container else 0.7)
    assert difference_deg(tracked(bag)[: len(talker_rows())]) < SAME_DEG
    assert "cut off" in capsys.readouterr().err


def test_messages_in_a_write_ahead_log_are_read(tmp_path):
    bag = write_bag(tmp_path / "bag", known_types(), own_entries(), "sqlite3")
    with closing(sqlite3.connect(data_file(bag))) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 9").fetchall()
        database.executescript("DELETE FROM messages WHERE id > 9; PRAGMA journal_mode=WAL;")
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        database.commit()
        crashed = shutil.copytree(bag, tmp_path / "crashed")
    before = {file: file.read_bytes() for file in crashed.iterdir()}
    assert difference_deg(tracked(crashed)) < SAME_DEG
    assert before == {file: file.read_bytes() for file in crashed.iterdir()}


@pytest.mark.parametrize("container", ["mcap", "sqlite3", "sqlite3+file", "ros1"])
def test_a_damaged_bag_never_gives_a_traceback(tmp_path, container):
    bag = write_driver_bag(tmp_path / "bag", STAMPED, talker().samples[:4096], container=container)
    file, rng = data_file(bag), np.random.default_rng(0)
    whole = np.frombuffer(file.read_bytes(), np.uint8)
    for trial in range(16):
        data = whole[: rng.integers(len(whole))] if trial % 2 else whole.copy()
        if not trial % 2:
            data[rng.integers(-1500, 1500, 6)] = rng.integers(256, size=6)
        file.write_bytes(data.tobytes())
        assert aopit("track", bag, "--config", talker().config_path) in (0, 2)


def test_several_array_topics_are_listed(tmp_path, capsys):
    entries = [*own_entries("left"), *own_entries("right", talker().samples[:, ::-1])]
    bag = write_bag(tmp_path / "bag", known_types(), sorted(entries, key=lambda entry: entry[1]))
    text = refusal(capsys, "track", bag, "--config", talker().config_path)
    assert all(word in text for word in ("--topic", "/left", "/right"))
    assert difference_deg(tracked(bag, "--topic", "left")) < SAME_DEG


def test_audio_of_unknown_format_or_mp3_is_refused(tmp_path, capsys):
    store, entries = driver_entries(STAMPED, talker().samples, START)
    bare = write_bag(tmp_path / "bare", store, [e for e in entries if e[0] == "audio"])
    assert "input.encoding" in refusal(capsys, "track", bare, "--config", talker().config_path)
    assert (
        difference_deg(tracked(bare, "--encoding", "s16", "--channels", 4, "--rate", 16000))
        < SAME_DEG
    )
    next(e[2] for e in entries if e[0] == "audio_info").coding_format = "mp3"
    mp3 = write_bag(tmp_path / "mp3", store, entries)
    assert "format:=wave" in refusal(capsys, "track", mp3, "--config", talker().config_path)


@pytest.mark.parametrize("container", ["mcap", "sqlite3", "mcap+storage"])
def test_reading_takes_no_more_memory_for_a_longer_bag(tmp_path, container):
    def peak(frames):
        samples = np.broadcast_to(np.float32(0.1), (500 * frames, 64))
        entries = own_entries(samples=samples)
        bag = write_bag(tmp_path / f"bag{frames}", known_types(), entries, container)
        with closing(BagReader(bag, Problems(len))) as reader:
            next(reader.messages(["/frames"]))
            tracemalloc.start()
            try:
                assert sum(1 for _ in reader.messages(["/frames"])) == frames
                return tracemalloc.get_traced_memory()[1]
            finally:
                tracemalloc.stop()

    assert peak(400) < 1.2 * peak(40)
