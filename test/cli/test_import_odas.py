import numpy as np
import pytest

from aopit_ros import Pipeline, load_config
from aopit_ros.simulation.sound import Emitter
from support.commands import aopit, difference_deg, refusal, talker
from support.scenes import SQUARE, positions_of, sound, source

pytest.importorskip("libconf")

MICS = ",\n".join(
    f"{{ mu = ( {x:+.9f}, {y:+.9f}, +0.0 ); direction = ( 0.0, 0.0, 1.0 ); }}"
    for x, y, _ in positions_of(SQUARE)
)
TEXT = f"""# A robot's head
raw: {{ fS = 16000; nBits = 16; nChannels = 6; interface: {{ type = "soundcard"; card = 1; }} }}
mapping: {{ map: (2, 3, 4, 5,); }}
general: {{
    speedofsound: {{ mu = 343.0; sigma2 = 25.0; }};
    mics = ( {MICS} );
    spatialfilters = ( {{ direction = ( 0.0, 0.0, 1.0 ); angle = (80.0, 100.0); }} );
}};
sst: {{ mode = "kalman"; }}
"""


def arguments(tmp_path, text):
    (tmp_path / "odas.cfg").write_text(text)
    return "import-odas", tmp_path / "odas.cfg", "-o", tmp_path / "robot.yaml"


def test_the_imported_file_tracks_odas_own_raw_input(tmp_path, capsys):
    assert aopit(*arguments(tmp_path, TEXT)) == 0
    assert "- sst: tracks need no tuning" in capsys.readouterr().out
    config = load_config(tmp_path / "robot.yaml")
    assert (config.array.channels, config.doa.elevation_range_deg) == ((1, 2, 3, 4), (-15, 90))
    np.pad(talker().samples * 2**15, ((0, 0), (1, 1))).astype("<i2").tofile(tmp_path / "in.raw")
    flags = "--config", tmp_path / "robot.yaml", "-o", tmp_path / "out.csv"
    assert aopit("track", tmp_path / "in.raw", *flags) == 0
    rows = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2))
    assert difference_deg(rows) < 0.1


def test_a_level_filter_becomes_a_sector(tmp_path):
    text = TEXT.replace(
        "0.0, 0.0, 1.0 ); angle = (80.0, 100.0)", "0.0, 2.0, 0.0 ); angle = (50, 60)"
    )
    assert aopit(*arguments(tmp_path, text)) == 0
    assert load_config(tmp_path / "robot.yaml").doa.azimuth_range_deg == pytest.approx(
        (20, 160), abs=1
    )


def imported(tmp_path, text):
    assert aopit(*arguments(tmp_path, text)) == 0
    return load_config(tmp_path / "robot.yaml")


def azimuth_found(config, layout, place):
    talker = Emitter.fixed(source(0).signal, place, 3)
    samples = np.pad(sound(layout, [talker], 1), ((0, 0), (1, 1)))
    (bearing,) = Pipeline(config).process(samples)[-1].bearings
    return np.degrees(bearing.azimuth)


def with_microphones(positions, facing):
    mics = [
        f"{{ mu = ({x:.6f}, {y:.6f}, {z:.6f}); direction = {facing}; angle = (80.0, 100.0); }}"
        for x, y, z in positions
    ]
    return TEXT.replace(MICS, ",".join(mics))


def test_a_talker_just_under_the_stock_filter_is_found(tmp_path):
    positions = 0.08 * np.eye(4, 3)
    config = imported(tmp_path, with_microphones(positions, (0.0, 0.0, 1.0)))
    layout, place = {"array.positions": positions.tolist()}, (0, 3, -3 * np.tan(np.radians(3)))
    assert azimuth_found(config, layout, place) == pytest.approx(90, abs=3)


@pytest.mark.parametrize(("facing", "azimuth"), [(-1.0, 150), (1.0, 30)])
def test_the_way_that_microphones_face_picks_a_lines_side(facing, azimuth, tmp_path):
    positions = np.outer([-0.06, -0.02, 0.02, 0.06], [0, 1, 0])
    config = imported(tmp_path, with_microphones(positions, (facing, 0.0, 0.0)))
    found = azimuth_found(config, {"array.positions": positions.tolist()}, (-2.6, 1.5, 0))
    assert found == pytest.approx(azimuth, abs=3)


def test_sockets_are_carried_over_and_listed(tmp_path, capsys):
    sink = '{{ format = "json"; interface: {{ type = "socket"; ip = "127.0.0.1"; port = {}; }}; }}'
    text = TEXT.replace('mode = "kalman";', f"tracked: {sink.format(9000)};")
    output = imported(tmp_path, f"{text}ssl: {{ potential: {sink.format(9001)}; }}").output
    assert (output.odas_tracks, output.odas_potentials) == ("127.0.0.1:9000", "127.0.0.1:9001")
    listed = capsys.readouterr().out
    assert "127.0.0.1:9000" in listed and "127.0.0.1:9001" in listed


def test_microphones_in_one_place_are_imported_and_named(tmp_path, capsys):
    assert aopit(*arguments(tmp_path, TEXT.replace("-0.032", "+0.032"))) == 0
    assert "same place" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("(2, 3, 4, 5,)", "(0, 1, 2, 3)", "counts from 1"),
        ("(2, 3, 4, 5,)", "(2, 3)", "2 channels for 4 microphones"),
        ("fS = 16000;", "", "has no 'fS'"),
        ("mapping: {", "mapping: [", "not a valid ODAS configuration"),
        ("# A robot", '@include "/other.cfg"\n#', "includes another file"),
    ],
)
def test_a_mistake_is_named(old, new, words, tmp_path, capsys):
    assert words in refusal(capsys, *arguments(tmp_path, TEXT.replace(old, new)))
    assert not (tmp_path / "robot.yaml").exists()
