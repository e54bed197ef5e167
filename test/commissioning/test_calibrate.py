import numpy as np
import pytest
import soundfile

from aopit_ros.arrays.calibration import load_calibration
from aopit_ros.cli.main import main
from aopit_ros.config import build_config, dump_config
from support.scenes import RATE, SQUARE, after, f1, run, sound, source
from support.shared import recordings


def calibrate(path, config, output, *bearing):
    return main(
        ["calibrate", str(path), "--config", str(config), "--output", str(output), *bearing]
    )


@pytest.mark.parametrize("reference", range(7))
@pytest.mark.long(but=1)
def test_calibrating_on_one_file_mends_the_others(reference, tmp_path, figure):
    others = list(recordings("powder-ula4"))
    known, output = others.pop(reference), tmp_path / "calibration.yaml"
    rng = np.random.default_rng(reference)

    def score(offsets, **values):
        return np.mean(
            [
                f1(after(one.track(one.samples * offsets, **values), *one.scored_s), one.azimuths)
                for one in others
            ]
        )

    draws = (np.exp(2j * np.pi * rng.random(4)) for _ in range(5))
    harmful = next(offsets for offsets in draws if score(offsets) < 0.5)
    np.save(path := tmp_path / "known.npy", known.samples * harmful)
    assert not calibrate(path, known.config_path, output, "--azimuth-deg", str(known.azimuths[0]))
    assert figure("F1", score(harmful, array__calibration=str(output))) >= 0.95


@pytest.fixture
def files(tmp_path):
    (tmp_path / "array.yaml").write_text(dump_config(build_config(SQUARE)))
    return tmp_path / "known.wav", tmp_path / "array.yaml", tmp_path / "calibration.yaml"


def test_gain_delay_and_polarity_of_microphones_are_measured_and_undone(files):
    gains, lags = np.array([1, 2, -1, 0.5]), np.array([0, 3, 0, -1])

    def heard(azimuth):
        planes = sound(SQUARE, [source(azimuth, level=True)], 2).T
        return gains * np.transpose([np.roll(*pair) for pair in zip(planes, lags, strict=True)])

    soundfile.write(files[0], heard(20), RATE, "FLOAT")
    assert not calibrate(*files, "--azimuth-deg", "20")
    found = load_calibration(files[2], 4)
    assert np.divide(found.gain, found.gain[0]) == pytest.approx(np.abs(gains), rel=0.05)
    assert found.phase_deg == (0, 0, 180, 0)
    assert np.multiply(found.delay_s, RATE) == pytest.approx(lags - lags.mean(), abs=0.05)
    estimates = run({**SQUARE, "array.calibration": str(files[2])}, heard(-110))
    assert f1(after(estimates, 0.5), [-110], within_deg=2) == 1


def test_noise_from_nowhere_is_refused(files, capsys):
    soundfile.write(files[0], sound(SQUARE, [source(0, gain=0)], 2), RATE, "FLOAT")
    assert calibrate(*files, "--azimuth-deg", "0")
    assert "one clear source" in capsys.readouterr().err
    assert not files[2].exists()
