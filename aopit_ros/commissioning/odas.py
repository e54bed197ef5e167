"""Turns an ODAS configuration into this package's parameters."""

import io
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays.geometry import geometry_of
from ..config import Config, build_config
from ..core.errors import AopitError, import_extra
from ..core.text import read_text

_LEFT_OUT = {
    "sne": "noise floors are followed without settings",
    "ssl": "the search needs no settings; its output is the `doa_map` topic",
    "sst": "tracks need no tuning; their output is the `doa` topic",
    "sss": "set separation.enabled, or run `aopit separate`",
    "classify": "sounds are not classified",
}


def import_odas(path: Path) -> tuple[Config, list[str]]:
    """The parameters, and what was left out of them and why."""
    libconf, text = import_extra("libconf", "odas"), read_text(path)
    if re.search(r"^\s*@include", text, re.MULTILINE):
        raise AopitError(f"{path} includes another file. Paste that one in its place.")
    try:
        # libconfig allows a comma before a list's end, where libconf does not.
        tree = libconf.load(io.StringIO(re.sub(r",((?:\s|#.*\n)*[)\]])", r" \1", text)), path.name)
    except (libconf.ConfigParseError, RecursionError, ValueError) as error:
        raise AopitError(f"{path} is not a valid ODAS configuration: {error}") from error
    notes: list[str] = []
    try:
        config = build_config(_values(tree, notes))
    except AopitError as error:
        raise AopitError(f"{path}: {error}") from error
    except (
        KeyError,
        TypeError,
        ValueError,
        IndexError,
        AttributeError,
        ZeroDivisionError,
    ) as error:
        what = (
            f"it has no {error}"
            if isinstance(error, KeyError)
            else f"a value has the wrong form ({error})"
        )
        raise AopitError(f"{path} is not a whole ODAS configuration: {what}.") from error
    try:
        geometry_of(config.array)
    except AopitError as error:
        notes.insert(0, f"A mistake that ODAS lets pass, and that you must mend first: {error}")
    return config, notes + [f"{name}: {why}." for name, why in _LEFT_OUT.items() if name in tree]


def _values(tree: Mapping[str, Any], notes: list[str]) -> dict[str, Any]:
    raw, general = tree["raw"], tree["general"]
    channels, mics = [int(number) - 1 for number in tree["mapping"]["map"]], general["mics"]
    if not 0 <= min(channels) <= max(channels) < raw["nChannels"]:
        raise AopitError(f"mapping.map counts from 1 to raw.nChannels, {raw['nChannels']}.")
    if len(mics) != len(channels):
        raise AopitError(f"mapping.map has {len(channels)} channels for {len(mics)} microphones.")
    values = {
        "array.positions": [list(mic["mu"]) for mic in mics],
        "array.channels": channels,
        "array.wave_speed": general.get("speedofsound", {}).get("mu", 0),
        "input.sample_rate": raw["fS"],
        "input.channel_count": raw["nChannels"],
        "input.encoding": f"s{raw['nBits']}",
    }
    notes.append(
        "raw.interface: choose the input at the start, with device:= (see `aopit devices`) or "
        "input_topic:=."
    )
    notes.append(
        "general.samplerate, size and the sigma2 values: the input is used at its own rate, in "
        "frames that suit the array."
    )
    facing = {tuple(mic.get("direction", ())) for mic in mics}
    notes.append(
        "The microphones' direction and angle: all are taken to hear all around."
        + " They face different ways: if they sit on a head or a ball, set array.baffle to sphere."
        * (len(facing) > 1)
    )
    filters = general.get("spatialfilters") or general.get("spatialfilter") or ()
    for entry in [filters] if isinstance(filters, Mapping) else filters:
        _add_filter(entry, values, notes)
    return values


def _add_filter(entry: Mapping[str, Any], values: dict[str, Any], notes: list[str]) -> None:
    """A filter is a cone, whose gain falls between two angles. Ours is sharp, at the outer one."""
    if not any(entry["direction"]):
        raise AopitError("A spatial filter has the direction (0, 0, 0), which points nowhere.")
    x, y, z = np.divide(entry["direction"], math.hypot(*entry["direction"])).tolist()
    half = float(entry["angle"][1])
    low, high = values.get("doa.elevation_range_deg", (-90.0, 90.0))
    if half >= 180:
        return
    if abs(z) > 0.99:
        edge = round(90 - half, 1)
        low, high = (max(low, edge), high) if z > 0 else (low, min(high, -edge))
        values["doa.elevation_range_deg"] = low, high
    elif abs(z) < 0.1 and "doa.azimuth_range_deg" not in values:
        centre = round(math.degrees(math.atan2(y, x)), 1)
        values["doa.azimuth_range_deg"] = round(centre - half, 1), round(centre + half, 1)
        notes.append(
            f"The spatial filter toward {centre:g}°: its cone became a sector, which has no limit "
            "of elevation."
        )
    else:
        notes.append(
            f"The spatial filter toward ({x:.2f}, {y:.2f}, {z:.2f}): only one sector of azimuth "
            "and one of "
            "elevation can be set, in doa.azimuth_range_deg and doa.elevation_range_deg."
        )
