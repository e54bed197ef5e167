import itertools
import socket

import numpy as np
import pytest

from aopit_ros.io.kraken_receiver import Receiver
from aopit_ros.stream.problems import Problems
from support.commands import aopit, refusal
from support.kraken import (
    CALIBRATION,
    CARRIER,
    DUMMY,
    FLAGS,
    RATE,
    MockReceiver,
    carrier,
    frame,
    noise_source,
    recalibration,
)

ONE = frame(carrier(-135))
PADDING = bytes(2**18)


def mixed():
    return [
        frame(np.zeros((0, 5)), 0, DUMMY),
        frame(noise_source(), 1, CALIBRATION),
        frame(carrier(20), 2, aligned=0),
        frame(carrier(-135), 3),
        frame(noise_source(), 4, CALIBRATION),
        frame(carrier(-135, seed=1), 5, overdrive=0b100),
    ]


def assert_one_bearing(tmp_path, *arguments):
    assert aopit("track", *arguments, *FLAGS, "-o", tmp_path / "out.csv") == 0
    rows = np.atleast_1d(np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True))
    assert set(rows["id"]) == {1}
    np.testing.assert_allclose(rows["azimuth_deg"], -135, atol=1)
    np.testing.assert_allclose(rows["frequency_hz"], CARRIER + RATE / 8, atol=2000)
    return rows


def saved(tmp_path, data, name="frames.iqf"):
    (tmp_path / name).write_bytes(data)
    return tmp_path / name


@pytest.mark.parametrize("after", [b"", PADDING], ids=["bare", "as recorded"])
def test_one_frame(after, tmp_path, capsys):
    assert_one_bearing(tmp_path, saved(tmp_path, ONE + after))
    assert not capsys.readouterr().err


@pytest.mark.parametrize("between", [b"", PADDING], ids=["bare", "as recorded"])
def test_joined_frames_keep_their_time_and_name_their_faults(between, tmp_path, capsys):
    rows = assert_one_bearing(tmp_path, saved(tmp_path, between.join(mixed())))
    assert rows["time_s"].min() > 2 * 0.109 + 2**16 / RATE
    warnings = capsys.readouterr().err
    assert "lost their alignment" in warnings
    assert "overdriven on channels 2" in warnings


def test_a_file_for_each_frame(tmp_path):
    files = [saved(tmp_path, data + PADDING, f"{n}.iqf") for n, data in enumerate(mixed())]
    assert_one_bearing(tmp_path, *files)


def test_files_are_read_in_the_order_of_their_headers(tmp_path, capsys):
    files = [saved(tmp_path, frame(carrier(-135), n), f"{n}.iqf") for n in (8, 9, 10, 11)]
    assert assert_one_bearing(tmp_path, *sorted(files))["time_s"].max() == pytest.approx(1)
    assert not capsys.readouterr().err


@pytest.mark.parametrize("later", [{"number": 200}, {"end_ms": 55_613}], ids=["lost", "restart"])
def test_missing_frames_keep_their_time(later, tmp_path, capsys):
    data = frame(carrier(-135), end_ms=1000) + frame(carrier(-135), **later)
    rows = assert_one_bearing(tmp_path, saved(tmp_path, data))
    assert rows["time_s"].max() == pytest.approx(201 * 2**16 / RATE, abs=0.1)
    assert "frames are missing" in capsys.readouterr().err


def test_an_input_that_never_starts_leaves_the_earlier_result(tmp_path, capsys):
    earlier = saved(tmp_path, b"earlier", "out.csv")
    with MockReceiver([b"\0" + ONE[1:]]) as mock:
        refusal(capsys, "track", mock.address, *FLAGS, "-o", earlier)
    assert earlier.read_bytes() == b"earlier"


def test_frames_that_are_called_raw_are_named(tmp_path, capsys):
    assert_one_bearing(tmp_path, saved(tmp_path, ONE, "iq.raw"), "--encoding", "cf32")
    assert "KrakenSDR frames, not raw cf32" in capsys.readouterr().err


DAMAGED = {
    "cut off after": ONE[:50_000],
    "sync word": b"\0" + ONE[1:],
    "The limit is": frame(carrier(0, 8), length=2**31),
}


@pytest.mark.parametrize("words", DAMAGED)
def test_a_damaged_frame_is_named(words, tmp_path, capsys):
    assert words in refusal(capsys, "track", saved(tmp_path, DAMAGED[words]), *FLAGS)
    assert_one_bearing(tmp_path, saved(tmp_path, ONE + DAMAGED[words]))
    assert words in capsys.readouterr().err


def test_a_file_without_data_frames_is_refused(tmp_path, capsys):
    path = saved(tmp_path, b"".join(mixed()[:3]))
    assert "no frame that holds bearings" in refusal(capsys, "track", path, *FLAGS)


def test_the_receiver(tmp_path):
    with MockReceiver(mixed()) as mock:
        rows = assert_one_bearing(tmp_path, mock.address, "--duration", 4)
    assert 2.5 < rows["time_s"].max() <= 4


@pytest.mark.parametrize("words", ["sync word", "The limit is"])
def test_a_receiver_that_sends_nonsense_is_named(words, capsys):
    with MockReceiver([DAMAGED[words]]) as mock:
        assert words in refusal(capsys, "track", mock.address, *FLAGS)


def test_a_receiver_is_found_again_after_its_restart(capsys):
    said = []
    with MockReceiver([ONE]) as mock:
        frames = Receiver(mock.address, Problems(said.append)).frames(lambda: False, patient=False)
        next(frames)
    assert "No frames come from" in refusal(capsys, "track", mock.address, *FLAGS)
    with MockReceiver([frame(carrier(0), rate=2 * RATE)], port=mock.port):
        assert 2 * RATE in [each.sample_rate for each in itertools.islice(frames, 5)]
        frames.close()
    assert any("Trying again" in line for line in said)


@pytest.mark.parametrize(("flags", "gain"), [((), 157), (("--set", "receiver.gain_db=30"), 297)])
def test_the_gain_is_set_once(flags, gain, tmp_path):
    with MockReceiver([ONE], 0.05) as mock:
        assert_one_bearing(tmp_path, mock.address, "--duration", 4, *flags)
    assert mock.gains == [gain] * 5
    assert mock.requests == [b"INIT", b"GAIN", b"EXIT"]


def test_a_list_of_frequencies_is_scanned(tmp_path):
    wanted = [CARRIER + 2e6, CARRIER + 4e6]
    flags = "--set", f"receiver.frequencies_hz={wanted}", "--set", "receiver.dwell_s=0.8"
    with MockReceiver([ONE], 0.05) as mock:
        command = "track", mock.address, *FLAGS, *flags, "--duration", 9
        assert aopit(*command, "-o", tmp_path / "out.csv") == 0
    rows = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    steps = [
        step for step, _ in itertools.groupby(np.round((rows["frequency_hz"] - CARRIER) / 2e6))
    ]
    assert [step for step in steps if step][:3] == [1, 2, 1]
    np.testing.assert_allclose(rows["azimuth_deg"], -135, atol=1.5)


def test_a_closed_control_port_is_named_and_bearings_go_on(tmp_path, capsys):
    with socket.socket() as unheard, MockReceiver([ONE], 0.05) as mock:
        unheard.bind(("127.0.0.1", 0))
        port = f"receiver.control_port={unheard.getsockname()[1]}"
        assert_one_bearing(tmp_path, mock.address, "--duration", 2, "--set", port)
    assert "gain cannot be set" in capsys.readouterr().err


def test_a_frequency_that_is_not_taken_is_said_and_the_scan_goes_on(capsys, monkeypatch):
    monkeypatch.setattr("aopit_ros.io.kraken_receiver._REPEAT_S", 1.0)
    wanted = [CARRIER + 2e6, CARRIER + 4e6]
    with MockReceiver([ONE], 0.05) as mock:
        mock.unreachable_hz = wanted[:1]
        flags = "--set", f"receiver.frequencies_hz={wanted}", "--duration", 9
        assert aopit("track", mock.address, *FLAGS, *flags) == 0
    assert mock.carrier_hz == wanted[1]
    assert "has not taken the frequency" in capsys.readouterr().err


def test_frames_stored_before_the_run_give_no_bearing_and_take_no_time(tmp_path):
    with MockReceiver([frame(carrier(20))] * 2 + [ONE] * 40, idle_s=600) as mock:
        mock.gains = [157] * 5
        rows = assert_one_bearing(tmp_path, mock.address, "--duration", 2)
    assert 1.5 < rows["time_s"].max() <= 2


def test_the_end_of_a_run_leaves_the_receivers_server_alive(monkeypatch):
    monkeypatch.setattr("aopit_ros.io.kraken_receiver._GRACE_S", 60)
    with MockReceiver([ONE], 0.2) as mock:
        for _ in range(2):
            frames = Receiver(mock.address, Problems(len)).frames(lambda: False, patient=False)
            next(frames)
            frames.close()
    assert not mock.killed


def test_a_recalibration_keeps_its_time():
    with MockReceiver([ONE, *recalibration(), ONE]) as mock:
        mock.gains = [157] * 5
        frames = Receiver(mock.address, Problems(pytest.fail)).frames(lambda: False, patient=False)
        _, after = itertools.islice(frames, 2)
        frames.close()
    assert after.skipped / RATE == pytest.approx(20 * 2**18 / 2.4e6, abs=0.005)


def test_only_calibration_frames_are_said_and_the_run_ends(capsys):
    with MockReceiver(recalibration()) as mock:
        said = refusal(capsys, "track", mock.address, *FLAGS, "--duration", 1)
    assert "only dummy, calibration or unaligned" in said


def test_a_receiver_that_is_gone_is_said_and_the_run_ends():
    said = []
    with MockReceiver([ONE]) as mock:
        frames = Receiver(mock.address, Problems(said.append)).frames(lambda: False, False, 1.6)
        # The first three are fetched together.
        assert len(list(itertools.islice(frames, 3))) == 3
    assert len(list(frames)) <= 2
    assert any("No frames come from" in text for text in said)


@pytest.mark.parametrize(
    ("odd", "words"),
    [(frame(carrier(0, 64), rate=0), "no sample rate"), (frame(np.zeros((0, 0))), "no channels")],
    ids=["rate", "channels"],
)
def test_one_odd_frame_is_named_and_skipped(odd, words, tmp_path, capsys):
    rows = assert_one_bearing(tmp_path, saved(tmp_path, ONE + odd + ONE))
    assert rows["time_s"].max() > 0.45
    assert words in capsys.readouterr().err
