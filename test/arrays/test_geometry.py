import re

import numpy as np
import pytest

from aopit_ros.arrays.calibration import Calibration, load_calibration
from aopit_ros.arrays.configured import channels_of, geometry_of
from aopit_ros.arrays.presets import PRESETS
from aopit_ros.config import build_config
from aopit_ros.core.errors import AopitError
from support.scenes import after, f1, positions_of, run, sound, source
from support.shared import shared

# Each preset's row in the reference table, the stream's channels and the microphones' among them.
MICROPHONES = {
    "respeaker_usb_v2": ("ReSpeaker USB v2", 6, range(1, 5)),
    "respeaker_xvf3800": ("ReSpeaker XVF3800", 6, range(2, 6)),
    "respeaker_6mic": ("ReSpeaker 6-mic", 8, range(6)),
    "respeaker_4mic_hat": ("ReSpeaker 4-mic HAT", 4, range(4)),
    "minidsp_uma8": ("miniDSP UMA-8", 8, range(7)),
    "minidsp_uma16": ("miniDSP UMA-16", 16, range(16)),
    "matrix_creator": ("MATRIX Creator", 8, range(8)),
    "matrix_voice": ("MATRIX Voice", 8, range(8)),
    "azure_kinect": ("Azure Kinect", 7, range(7)),
    "ps3_eye": ("PS3 Eye", 4, range(4)),
}


def test_every_preset_is_tested():
    assert set(PRESETS) == {*MICROPHONES, "krakensdr"}


@pytest.mark.parametrize("preset", MICROPHONES)
def test_a_preset_has_the_positions_of_the_reference_table(preset):
    table = shared("arrays.md").read_text("utf-8").replace("\N{MINUS SIGN}", "-")
    cell = table.partition(f"| {MICROPHONES[preset][0]} |")[2].split("|")[1]
    numbers = np.array(re.findall(r"-?[\d.]+", cell), float)
    expected = np.outer(numbers, [0, 1]) if "y =" in cell else numbers.reshape(-1, 2)
    np.testing.assert_allclose(1000 * positions_of({"array.preset": preset})[:, :2], expected)


@pytest.mark.parametrize("preset", MICROPHONES)
def test_a_preset_alone_finds_a_source_in_the_whole_stream(preset):
    layout, (_, width, channels) = {"array.preset": preset}, MICROPHONES[preset]
    microphones = sound(layout, [source(35, level=True)], 1)
    stream = np.zeros((len(microphones), width))
    stream[:, channels] = microphones
    assert f1(after(run(layout, stream), 0.4), [35], within_deg=2) == 1


def test_the_krakensdr_runs_clockwise():
    x, y, _ = positions_of({"array.preset": "KrakenSDR", "array.radius": 0.2}).T
    np.testing.assert_allclose(x + 1j * y, 0.2 * np.exp(-1j * np.radians(72) * np.arange(5)))


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"shape": "line", "count": 3, "spacing": 2}, [-2j, 0, 2j]),
        ({"shape": "circle", "count": 4, "radius": 1}, [1, 1j, -1, -1j]),
        (
            {"shape": "grid", "rows": 2, "columns": 2, "spacing": 2},
            [-1 - 1j, 1 - 1j, -1 + 1j, 1 + 1j],
        ),
    ],
)
def test_shapes(values, expected):
    x, y, _ = positions_of({f"array.{name}": value for name, value in values.items()}).T
    np.testing.assert_allclose(x + 1j * y, expected, atol=1e-12)


@pytest.mark.parametrize(
    ("values", "available", "message"),
    [
        ({"preset": "respeaker_usb_v2"}, 1, "mono"),
        ({"preset": "ps3_eye", "channels": [1, 2, 3, 4]}, 4, "needs channel 4"),
        ({"preset": "ps3_eye"}, 6, "array.channels"),
        ({"preset": "krakensdr"}, 5, "needs array.radius"),
        ({"count": 4, "radius": 1}, 4, "array.shape"),
        ({"shape": "grid", "rows": 200, "columns": 200, "spacing": 1}, 4, "2 to 256"),
    ],
)
def test_a_layout_that_cannot_work_is_refused(values, available, message):
    array = build_config({f"array.{name}": value for name, value in values.items()}).array
    with pytest.raises(AopitError, match=message):
        channels_of(array, geometry_of(array), available)


def test_a_calibration_reads_back_only_for_its_array_and_version(tmp_path):
    path, calibration = tmp_path / "c.yaml", Calibration((1.0, 2.0), (0.0, -90.0), (1e-5, -1e-5))
    calibration.save(path)
    assert load_calibration(path, 2) == calibration
    with pytest.raises(AopitError, match="3 sensors"):
        load_calibration(path, 3)
    path.write_text(path.read_text().replace("calibration: 1", "calibration: 2"))
    with pytest.raises(AopitError, match="newer"):
        load_calibration(path, 2)
