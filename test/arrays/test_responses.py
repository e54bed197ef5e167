import json
import runpy
import shutil
import zipfile

import numpy as np
import pytest
from scipy.signal import fftconvolve

from aopit_ros import AopitError
from aopit_ros.arrays.configured import geometry_of
from aopit_ros.arrays.models import response_of
from aopit_ros.arrays.response_file import load_measurement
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


def restated(path, variable, factors, **attributes):
    """The NAO's file with one variable scaled. An attribute of None is removed."""
    with netcdf.Dataset(shutil.copyfile(shared("responses/nao.sofa"), path), "a") as file:
        file[variable][:] = file[variable][:] * factors
        for name, value in attributes.items():
            file[variable].delncattr(name)
            if value is not None:
                file[variable].setncattr(name, value)
    return path


def assert_same(path, original):
    found, expected = load_measurement(path), load_measurement(shared(f"responses/{original}"))
    for part in ("directions", "frequencies", "values", "positions"):
        if getattr(expected, part) is not None:
            np.testing.assert_allclose(getattr(found, part), getattr(expected, part), atol=1e-9)


IN_RADIANS = [np.pi / 180, np.pi / 180, 1]


@pytest.mark.parametrize(
    ("variable", "factors", "attributes"),
    [
        ("SourcePosition", IN_RADIANS, {"Units": "radian, radian, metre"}),
        ("SourcePosition", 1, {"Units": "Degrees Degrees Meters", "Type": "Spherical "}),
        ("SourcePosition", 1, {"Type": None}),
        ("ReceiverPosition", 1000, {"Units": "mm"}),
        ("Data.SamplingRate", 1e-3, {"Units": "kHz"}),
    ],
)
def test_a_sofa_files_units_are_followed(variable, factors, attributes, tmp_path):
    assert_same(restated(tmp_path / "r.sofa", variable, factors, **attributes), "nao.sofa")


def test_units_that_are_unknown_or_wrong_are_named(tmp_path, capsys):
    path = restated(tmp_path / "a.sofa", "ReceiverPosition", 1, Units="inch")
    assert "ReceiverPosition in 'inch'" in refused(capsys, path)
    assert "radians" in refused(capsys, restated(tmp_path / "b.sofa", "SourcePosition", IN_RADIANS))
    assert "sample rate is 16 Hz" in refused(
        capsys, restated(tmp_path / "c.sofa", "Data.SamplingRate", 1e-3)
    )


def repacked(path, names_of):
    with (
        zipfile.ZipFile(shared("responses/pseye_hark.zip")) as original,
        zipfile.ZipFile(path, "w") as archive,
    ):
        for entry in original.namelist():
            for name in names_of(entry):
                archive.writestr(name, b"" if "/._" in name else original.read(entry))
    return path


@pytest.mark.parametrize(
    "names_of",
    [
        lambda name: ["__MACOSX/my array/" + "/._".join(name.rsplit("/", 1)), f"my array/{name}"],
        lambda name: [name.replace("/", "\\")],
    ],
    ids=["macOS", "Windows"],
)
def test_a_zip_that_was_packed_again_reads_the_same(names_of, tmp_path):
    assert_same(repacked(tmp_path / "again.zip", names_of), "pseye_hark.zip")


def test_a_zip_with_two_arrays_is_refused(tmp_path, capsys):
    path = repacked(tmp_path / "two.zip", lambda name: [f"old/{name}", f"new/{name}"])
    assert "several transfer functions" in refused(capsys, path)


def test_check_suspects_the_response_of_another_array(capsys):
    recording = next(recordings("hark-pseye4"))
    flags = "--config", recording.config_path, "--set"
    assert aopit("check", recording.path, *flags, f"array.response={shared('responses/nao.sofa')}")
    assert "does not fit the response" in capsys.readouterr().out
