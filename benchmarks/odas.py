"""Runs ODAS' odaslive on 16 kHz samples, with the settings that it ships for a ReSpeaker."""

import resource
import subprocess
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from aopit_ros.core.numeric import Reals
from support.odas_listener import parsed

_NOWHERE = {"interface": {"type": "blackhole"}}
_SOUND = {"fS": 16000, "hopSize": 128, "nBits": 16}
_UPWARD = {"direction": (0.0, 0.0, 1.0), "angle": (80.0, 100.0)}


class Run(NamedTuple):
    # Of one thread, start-up included.
    cpu_s: float
    # For each hop of 8 ms, and each slot: id, x, y, z and activity.
    tracks: Reals


class Tuning(NamedTuple):
    # The mean energies of an active and of an inactive source, and the Kalman filter's noise.
    active: float = 0.4
    inactive: float = 0.25
    process_noise: float = 0.001


_STOCK = Tuning()


def _group(names: str, *values: Any) -> dict[str, Any]:
    return dict(zip(names.split(), values, strict=True))


def _settings(positions: Reals, folder: Path, tuning: Tuning, separates: bool) -> dict[str, Any]:
    recording, tracks = folder / "in.raw", folder / "tracks.json"
    general = {
        "epsilon": 1e-20, "size": {"hopSize": 128, "frameSize": 256},
        "nThetas": 181, "gainMin": 0.25,
        "samplerate": {"mu": 16000, "sigma2": 0.01}, "speedofsound": {"mu": 343.0, "sigma2": 25.0},
        "mics": [{"mu": place, "sigma2": [0.0] * 9, **_UPWARD} for place in positions.tolist()],
        "spatialfilters": [_UPWARD],
    }  # fmt: skip
    localising = _group("nPots nMatches probMin nRefinedLevels interpRate", 4, 10, 0.5, 1, 4)
    localising["scans"] = [{"level": level, "delta": -1} for level in (2, 4)]
    localising["potential"] = {"format": "undefined", **_NOWHERE}
    tracking = _group(
        "mode add Pfalse Pnew Ptrack theta_new N_prob", "kalman", "dynamic", 0.1, 0.1, 0.8, 0.9, 5
    )
    tracking |= _group(
        "sigmaR2_prob sigmaR2_active sigmaR2_target theta_prob", 0.0025, 0.0225, 0.0025, 0.8
    )
    tracking |= _group(
        "N_inactive theta_inactive kalman target",
        [250] * 4,
        0.9,
        {"sigmaQ": tuning.process_noise},
        [],
    )
    for name, mean in (("active", tuning.active), ("inactive", tuning.inactive)):
        tracking[name] = [{"weight": 1.0, "mu": mean, "sigma2": 0.0025}]
    tracking["particle"] = {"nParticles": 1000, "Nmin": 0.7}
    for motion, values in (
        ("st", (2.0, 0.04, 0.5)),
        ("ve", (0.05, 0.2, 0.3)),
        ("ac", (0.5, 0.2, 0.2)),
    ):
        tracking["particle"] |= _group(f"{motion}_alpha {motion}_beta {motion}_ratio", *values)
    tracking["tracked"] = {"format": "json", "interface": {"type": "file", "path": str(tracks)}}
    # A stage without an output does not run, but odaslive wants its settings.
    masks = _group(
        "alphaPmin eta alphaZ thetaWin alphaWin maxAbsenceProb Gmin",
        0.07,
        0.5,
        0.8,
        0.3,
        0.3,
        0.9,
        0.01,
    )
    masks |= _group("winSizeLocal winSizeGlobal winSizeFrame", 3, 23, 256)
    separating = _group("mode_sep mode_pf gain_sep gain_pf ms", "dgss", "ms", 1.0, 10.0, masks)
    separating |= {
        "dgss": {"mu": 0.01, "lambda": 0.5},
        "ss": {"Gmin": 0.01, "Gmid": 0.9, "Gslope": 10.0},
    }
    sink = {"interface": {"type": "file", "path": str(folder / "voices.raw")}}
    separating |= {
        "separated": _SOUND | _NOWHERE,
        "postfiltered": _SOUND | (sink if separates else _NOWHERE) | {"gain": 10.0},
    }
    classifying = _group(
        "frameSize winSize tauMin tauMax deltaTauMax alpha gamma phiMin r0",
        4096,
        3,
        88,
        551,
        20,
        0.3,
        0.05,
        0.5,
        0.2,
    )
    return {
        "version": "2.1",
        "raw": _SOUND
        | {"nChannels": len(positions), "interface": {"type": "file", "path": str(recording)}},
        "mapping": {"map": list(range(1, len(positions) + 1))},
        "general": general,
        "sne": _group("b alphaS L delta alphaD", 3, 0.1, 150, 3.0, 0.1),
        "ssl": localising,
        "sst": tracking,
        "sss": separating,
        "classify": classifying | {"category": {"format": "undefined", **_NOWHERE}},
    }


def _libconfig(value: Any) -> str:
    if isinstance(value, dict):
        return (
            "{" + "".join(f"{name} = {_libconfig(entry)};\n" for name, entry in value.items()) + "}"
        )
    if isinstance(value, list | tuple):
        return f"({', '.join(map(_libconfig, value))})"
    return (
        f'"{value}"'
        if isinstance(value, str)
        else f"{value:.6e}"
        if isinstance(value, float)
        else str(value)
    )


def words_of(samples: Reals) -> Any:
    return (samples / np.quantile(np.abs(samples), 0.999) * 8000).clip(-32767, 32767).astype("<i2")


def command(
    program: Path, positions: Reals, folder: Path, tuning: Tuning = _STOCK, separates: bool = False
) -> list[Any]:
    """It reads the folder's in.raw, with a thread for each stage."""
    settings = _settings(positions, folder, tuning, separates)
    (folder / "odas.cfg").write_text(_libconfig(settings)[1:-1])
    return [program, "-c", folder / "odas.cfg"]


def run(
    program: Path,
    positions: Reals,
    samples: Reals,
    tuning: Tuning = _STOCK,
    separates: bool = False,
) -> Run:
    """It `separates` by geometric source separation, with its post-filter."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        words_of(samples).tofile(folder / "in.raw")
        one_thread = [*command(program, positions, folder, tuning, separates), "-s"]
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(one_thread, check=True, capture_output=True)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        # The reader that the tests use on our own stream.
        tracks = [sources for _, sources in parsed((folder / "tracks.json").read_text())]
    cpu_s = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return Run(cpu_s, np.array(tracks))
