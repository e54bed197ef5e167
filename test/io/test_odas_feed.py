import socket
from contextlib import closing

import numpy as np
import pytest

from aopit_ros.config import build_config
from aopit_ros.io.odas_feed import OdasFeed
from aopit_ros.pipeline import Estimate
from aopit_ros.stream.odas_sources import Slots
from aopit_ros.stream.problems import Problems
from aopit_ros.tracks.bearing import Bearing
from support.commands import aopit, refusal, talker
from support.odas_listener import Listener


def track(*flags):
    return aopit("track", talker().path, "--config", talker().config_path, *flags)


def test_a_command_sends_an_object_for_each_hop():
    with Listener() as tracks, Listener() as potentials:
        flags = (
            f"output.odas_tracks={tracks.address}",
            f"output.odas_potentials={potentials.address}",
        )
        assert track("--set", flags[0], "--set", flags[1]) == 0
        assert tracks.ended.wait(120) and potentials.ended.wait(120)
    for listener in (tracks, potentials):
        stamps, sources = zip(*listener.objects(), strict=True)
        assert stamps == tuple(range(1, 241))
        assert {len(each) for each in sources} == {4}
    (number, x, y, z, activity), *free = tracks.objects()[-1][1]
    assert (number, x < -0.9, abs(y) < 0.05, activity > 0.9) == (1, True, True, True)
    assert not np.any(free)
    found = np.array(potentials.objects()[-1][1])
    np.testing.assert_allclose(found[0], [x, y, z, activity])
    np.testing.assert_allclose(np.linalg.norm(found[:, :3], axis=1), 1, atol=0.002)
    assert found[1:, 3].max() < 0.5


def test_a_track_keeps_its_slot():
    slots, seen = Slots(3), []
    for ids in ([1, 2], [2], [2, 5, 7], [7]):
        entries = slots.entries([Bearing(number, 0, 0, (0, 0, 0, 0)) for number in ids])
        seen.append([int(entry.split(",")[0].split()[1]) for entry in entries])
    assert seen == [[1, 2, 0], [0, 2, 0], [5, 2, 7], [0, 0, 7]]


def test_an_absent_listener_is_named_and_changes_nothing(capsys):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        assert track("--set", f"output.odas_tracks=127.0.0.1:{unheard.getsockname()[1]}") == 0
    output, errors = capsys.readouterr()
    assert "1 track" in output
    assert "Nobody listens to output.odas_tracks" in errors


def test_a_listener_that_never_reads_holds_nothing_up():
    said = []
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        config = build_config({"output.odas_tracks": f"127.0.0.1:{deaf.getsockname()[1]}"})
        with closing(OdasFeed(config, Problems(said.append))) as feed:
            seconds = 0
            while not said:
                feed.send(Estimate(seconds := seconds + 0.008, []))
    assert "slow listener" in said[0]


@pytest.mark.parametrize("address", ["9000", "localhost", "127.0.0.1:99999", "tcp://127.0.0.1:1"])
def test_a_wrong_address_is_named(address, capsys):
    flags = "--config", talker().config_path, "--set", f"output.odas_tracks={address}"
    assert "HOST:PORT" in refusal(capsys, "track", talker().path, *flags)


def test_a_bag_makes_no_command_connect(tmp_path, capsys):
    pytest.importorskip("rosbags")
    flags = "--scenario", "talkers", "--duration", 0.5, "--set", "output.odas_tracks=nonsense"
    assert aopit("simulate", *flags, "-o", tmp_path / "bag") == 0
    assert aopit("track", tmp_path / "bag") == 0
