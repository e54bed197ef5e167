"""A measured response mends the bearings of an array whose stated positions are wrong."""

import numpy as np
import pytest

from aopit_ros import Pipeline, load_config
from aopit_ros.io.bag_writer import new_bag
from aopit_ros.stream.frames import Frame
from support.commands import aopit, refusal
from support.scenes import (
    ANTENNA_CIRCLE,
    RATE,
    SQUARE,
    error_deg,
    gaussian,
    positions_of,
    snapshots,
    sound,
    source,
)
from support.simulated import saved

pytest.importorskip("netCDF4")

BENT = {"array.positions": (positions_of(SQUARE) * [1.5, 0.9, 1]).tolist()}
TURN_S, TURN_RATE_DEG = 18, 20


def table(path, seconds=TURN_S):
    times = np.arange(0, seconds + 0.1, 0.5)
    rows = np.c_[times, (TURN_RATE_DEG * times + 180) % 360 - 180]
    np.savetxt(path, rows, "%g", ",", header="time_s,azimuth_deg", comments="")
    return path


@pytest.fixture(scope="module")
def turn():
    return saved(SQUARE, sound(BENT, [source(0, TURN_RATE_DEG, level=True)], TURN_S), RATE, [])


def command(tmp_path, scene, *flags):
    return "measure-response", "--config", scene.config_path, "-o", tmp_path / "r.sofa", *flags


def worst_error(scene, response, hear, azimuths=(35, 127, -52, -143)):
    config = load_config(scene.config_path, {"array.response": str(response)} if response else {})
    return max(
        error_deg(Pipeline(config, scene.rate).process(hear(azimuth))[-1].bearings[0], azimuth)
        for azimuth in azimuths
    )


def bent(azimuth):
    return sound(BENT, [source(azimuth, level=True)], 1)


def test_from_a_table_of_directions(turn, tmp_path, capsys):
    directions = table(tmp_path / "turn.csv")
    assert aopit(*command(tmp_path, turn, turn.path, "--directions", directions)) == 0
    assert "left out" in capsys.readouterr().out
    assert (tmp_path / "r.png").stat().st_size
    assert worst_error(turn, None, bent) > 10
    assert worst_error(turn, tmp_path / "r.sofa", bent) < 2.5
    pytest.importorskip("sofar").read_sofa(tmp_path / "r.sofa", verify=True)


def test_from_a_bags_imu(turn, tmp_path):
    pytest.importorskip("rosbags")
    with new_bag(tmp_path / "turn.mcap") as bag:
        messages = bag.messages
        for first in range(0, len(turn.samples), 1600):
            stamp = 10**18 + first * 62_500
            frame = Frame(turn.samples[first : first + 1600], RATE, 0, stamp, first, "array")
            imu = messages.new(
                "sensor_msgs/Imu",
                header=messages.header(stamp, "base_link"),
                orientation=messages.new("geometry_msgs/Quaternion", x=0.0, y=0.0, z=0.0, w=1.0),
                angular_velocity=messages.xyz("Vector3", (0, 0, -np.radians(TURN_RATE_DEG))),
                linear_acceleration=messages.xyz("Vector3", (0, 0, 0)),
                orientation_covariance=np.zeros(9),
                angular_velocity_covariance=np.zeros(9),
                linear_acceleration_covariance=np.zeros(9),
            )
            bag.write("imu", stamp, imu)
            bag.write("frames", stamp, messages.array_frame(frame))
    assert aopit(*command(tmp_path, turn, tmp_path / "turn.mcap", "--azimuth-deg", 0)) == 0
    assert worst_error(turn, tmp_path / "r.sofa", bent) < 2.5


def test_from_a_recording_for_each_direction(turn, tmp_path):
    azimuths = range(-165, 180, 30)
    paths = [saved(SQUARE, bent(azimuth), RATE, []).path for azimuth in azimuths]
    assert aopit(*command(tmp_path, turn, *paths, "--azimuth-deg", *azimuths)) == 0
    assert worst_error(turn, tmp_path / "r.sofa", bent) < 3


def test_too_small_a_turn_is_refused(turn, tmp_path, capsys):
    flags = turn.path, "--directions", table(tmp_path / "turn.csv", 2)
    assert "cover" in refusal(capsys, *command(tmp_path, turn, *flags))
    assert not (tmp_path / "r.sofa").exists()


def test_two_sources_are_refused(tmp_path, capsys):
    sources = [source(azimuth, TURN_RATE_DEG, "speech", level=True) for azimuth in (0, 110)]
    scene = saved(SQUARE, sound(BENT, sources, TURN_S), RATE, [])
    flags = scene.path, "--directions", table(tmp_path / "turn.csv")
    assert "source" in refusal(capsys, *command(tmp_path, scene, *flags))


def test_coupled_antennas(tmp_path):
    rate, coupling = 5000, np.eye(5) + 0.25 * gaussian(np.random.default_rng(0), 5, 5)
    azimuths = TURN_RATE_DEG * np.arange(TURN_S * rate)[:, None] / rate
    samples = snapshots(ANTENNA_CIRCLE, azimuths, len(azimuths), 20) @ coupling
    scene = saved(ANTENNA_CIRCLE, samples, rate, [])
    flags = scene.path, "--directions", table(tmp_path / "drive.csv")
    assert aopit(*command(tmp_path, scene, *flags)) == 0

    def coupled(azimuth):
        return snapshots(ANTENNA_CIRCLE, [azimuth], rate, 20) @ coupling

    assert worst_error(scene, None, coupled) > 5
    assert worst_error(scene, tmp_path / "r.sofa", coupled) < 1.5
    pytest.importorskip("sofar").read_sofa(tmp_path / "r.sofa", verify=True)


@pytest.mark.parametrize(
    "spoil",
    [lambda t, a: (t + 1.5, a), lambda t, a: (t * 1.12, a), lambda t, a: (t, -a)],
    ids=["late", "drifting", "yaw"],
)
def test_wrong_directions_are_refused_and_replace_nothing(spoil, turn, tmp_path, capsys):
    rows = spoil(*np.loadtxt(table(path := tmp_path / "t.csv"), delimiter=",", skiprows=1).T)
    np.savetxt(path, np.transpose(rows), "%g", ",", header="time_s,azimuth_deg", comments="")
    (tmp_path / "r.sofa").write_text("good")
    assert "disagree" in refusal(capsys, *command(tmp_path, turn, turn.path, "--directions", path))
    assert (tmp_path / "r.sofa").read_text() == "good"


@pytest.fixture(scope="module")
def measured(turn, tmp_path_factory):
    folder = tmp_path_factory.mktemp("measured")
    (folder / "r.png").write_text("a photo")
    assert aopit(*command(folder, turn, turn.path, "--directions", table(folder / "t.csv"))) == 0
    return folder


def test_an_unnamed_picture_is_not_replaced(measured):
    assert (measured / "r.png").read_text() == "a photo"
    assert (measured / "r_2.png").exists()


def reordered(file):
    for name, axis in (("Data.IR", 1), ("ReceiverPosition", 0)):
        file[name][:] = np.take(file[name][:], [1, 0, 3, 2], axis)


def spiked(file):
    file["Data.IR"][:, :, 2] = 3 * np.abs(file["Data.IR"][:]).max()


def mirrored(file):
    file["SourcePosition"][:, 0] = -file["SourcePosition"][:, 0] % 360


def spoilt(measured, folder, spoil):
    import netCDF4

    (path := folder / "spoilt.sofa").write_bytes((measured / "r.sofa").read_bytes())
    with netCDF4.Dataset(path, "a") as file:
        spoil(file)
    return path


@pytest.mark.parametrize("spoil", [reordered, spiked])
def test_a_response_in_another_order_or_with_crosstalk_gives_right_bearings(
    spoil, turn, measured, tmp_path
):
    path = spoilt(measured, tmp_path, spoil)
    assert worst_error(turn, path, lambda at: sound(BENT, [source(at, level=True)], 1)) < 3


def test_check_blames_a_mirrored_response(measured, tmp_path, capsys):
    scene = saved(SQUARE, sound(BENT, [source(60, level=True)], 4), RATE, [])
    flags = "--set", f"array.response={spoilt(measured, tmp_path, mirrored)}", "--azimuth-deg", 60
    assert aopit("check", scene.path, "--config", scene.config_path, *flags) == 1
    said = capsys.readouterr().out
    assert "spoilt.sofa is mirrored or turned" in said
    assert "positions:" not in said
