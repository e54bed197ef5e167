import json
import runpy
import zipfile

import numpy as np
import pytest
from scipy.signal import fftconvolve

from aopit_ros import AopitError
from aopit_ros.arrays.geometry import geometry_of
from aopit_ros.arrays.models import response_of
from aopit_ros.config import build_config
from support.commands import aopit, refusal, talker
from support.scenes import RATE, SQUARE, error_deg, run
from support.shared import recordings, shared

netcdf = pytest.importorskip("netCDF4")


@pytest.mark.parametrize("baffle", ["", "sphere", "measured"])
def test_derivatives_are_those_of_the_vectors(baffle):
    values = SQUARE | {"array.baffle": baffle} if baffle == "sphere" else SQUARE
    if baffle == "measured":
        values = {"array.response": str(shared("responses/kemar.sofa"))}
    array = build_config(values).array
    geometry = geometry_of(array)
    response = response_of(geometry, array.baffle, np.array([10.0, 25.0]))
    point = np.array([[0.62, 0.55, 0.31]])[:, : geometry.dimension]
    point /= np.linalg.norm(point) if geometry.dimension == 3 else 1
    step = 1e-3 * np.array([[-0.55, 0.62, 0]])[:, : geometry.dimension]
    vectors, slopes = response.linearised(point)
    change = (response.vectors(point + step) - response.vectors(point - step))[:, :, 0] / 2
    np.testing.assert_allclose(slopes[..., 0] @ step[0], change, atol=0.2 * np.abs(change).max())
    np.testing.assert_allclose(np.sum(np.abs(vectors) ** 2, axis=1), geometry.count, rtol=0.02)


@pytest.mark.parametrize("azimuth", [30, 150, -60, -120])
def test_a_head_with_two_ears_tells_front_from_back(azimuth):
    path = shared("responses/kemar.sofa")
    with netcdf.Dataset(path) as file:
        places = file["SourcePosition"][:, :2]
        responses = file["Data.IR"][np.abs(places - [azimuth % 360, 0]).sum(axis=1).argmin()]
    noise = np.random.default_rng(0).standard_normal((60_000, 1))
    estimates = run({"array.response": str(path)}, fftconvolve(noise, responses.T, axes=0), 44100)
    (bearing,) = estimates[-1].bearings
    assert error_deg(bearing, azimuth) < 5
    assert not bearing.ambiguous


@pytest.mark.parametrize(
    ("name", "file"), [("nao-head4", "nao.sofa"), ("hark-pseye4", "pseye_hark.zip")]
)
def test_real_recordings_are_tracked_by_their_arrays_response(name, file, figure):
    path = str(shared(f"responses/{file}"))
    scorer, scores = runpy.run_path(str(shared("recordings/score.py"))), []
    cases = json.loads(shared(f"recordings/{name}/truth.json").read_text())["cases"]
    for case, recording in zip(cases, recordings(name), strict=True):
        estimates = recording.track(array__response=path)
        rows = [(e.time_s, np.degrees(b.azimuth)) for e in estimates for b in e.bearings]
        scores.append(scorer["score"](rows, case)[0])
    assert figure("F1", np.mean(scores)) >= 0.95


def test_the_simulator_and_the_separation_use_the_response(tmp_path):
    pytest.importorskip("rosbags")
    response = f"array.response={shared('responses/nao.sofa')}"
    flags = "--scenario", "talkers", "--duration", 3, "--set", response
    assert aopit("simulate", *flags, "-o", tmp_path / "bag") == 0
    limits = "--min", "f1=0.8", "--max", "doa_rmse_deg=3"
    assert aopit("evaluate", tmp_path / "bag", "--voices", *limits, "-o", tmp_path / "out") == 0


def refused(capsys, path, *flags):
    flags = "--config", talker().config_path, "--set", f"array.response={path}", *flags
    return refusal(capsys, "track", talker().path, *flags)


def test_another_number_of_sensors_is_named(capsys):
    assert "2 sensors" in refused(capsys, shared("responses/kemar.sofa"))


def test_a_band_that_is_not_covered_is_named():
    values = {"array.response": str(shared("responses/nao.sofa")), "doa.band_hz": [12e3, 15e3]}
    with pytest.raises(AopitError, match="covers"):
        run(values, np.ones((RATE, 4)), 48000)


@pytest.mark.parametrize("name", ["nao.sofa", "pseye_hark.zip"])
def test_a_cut_off_file_is_called_damaged(name, tmp_path, capsys):
    data = shared(f"responses/{name}").read_bytes()
    (tmp_path / name).write_bytes(data[: len(data) // 2])
    assert "is damaged" in refused(capsys, tmp_path / name)


def test_a_zip_that_unpacks_to_too_much_is_refused(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("aopit_ros.core.limits.MAX_RESPONSE_BYTES", 2**20)
    with zipfile.ZipFile(path := tmp_path / "large.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("transferFunction/source.xml", bytes(2**21))
    assert "unpacks to more than" in refused(capsys, path)


def test_another_convention_is_named(tmp_path, capsys):
    with netcdf.Dataset(path := tmp_path / "room.sofa", "w") as file:
        file.SOFAConventions = "SimpleHeadphoneIR"
    assert "convention SimpleHeadphoneIR" in refused(capsys, path)


def test_a_file_of_neither_kind_is_named(capsys):
    assert "neither a SOFA file" in refused(capsys, talker().path)
