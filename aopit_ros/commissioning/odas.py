"""Turns an ODAS configuration into this package's parameters."""

import io
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..arrays.configured import geometry_of
from ..config import Config, build_config
from ..core.errors import AopitError, import_extra
from ..core.text import read_text
from .odas_cones import searched_ranges

SOCKETS = {("sst", "tracked"): "output.odas_tracks", ("ssl", "potential"): "output.odas_potentials"}
_LEFT_OUT = {
    "sne": "noise floors are followed without settings",
    "ssl": "the search needs no settings; its output is the `doa_map` topic",
    "sst": "tracks need no tuning; their output is the `doa` topic",
    "sss": "set separation.enabled, or run `aopit separate`",
    "classify": "set talkers.enabled to tell speech from other sounds",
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
    if len({tuple(mic.get("direction", ())) for mic in mics}) > 1:
        notes.append(
            "The microphones face different ways: if they sit on a head or a ball, set "
            "array.baffle to sphere."
        )
    return values | _ranges(general, values, notes) | _sockets(tree, notes)


def _ranges(general: Mapping[str, Any], values: dict[str, Any], notes: list[str]) -> dict[str, Any]:
    filters = general.get("spatialfilters") or general.get("spatialfilter") or ()
    filters = [filters] if isinstance(filters, Mapping) else filters
    if not all(any(entry["direction"]) for entry in filters):
        raise AopitError("A spatial filter has the direction (0, 0, 0), which points nowhere.")
    array = build_config(values).array
    try:
        geometry = geometry_of(array)
    except AopitError:
        # The caller names that mistake.
        return {}
    assert geometry
    if ranges := searched_ranges(general["mics"], filters, geometry):
        notes.append(
            "The soft edges of the microphones' cones and the spatial filters: they became "
            + " and ".join(f"{name} {list(edges)}" for name, edges in ranges.items())
            + "."
        )
    return dict(ranges)


def _sockets(tree: Mapping[str, Any], notes: list[str]) -> dict[str, str]:
    found = {}
    for (stage, name), parameter in SOCKETS.items():
        sink = tree.get(stage, {}).get(name, {})
        interface = sink.get("interface", {})
        if interface.get("type") == "socket" and sink.get("format") == "json":
            found[parameter] = f"{interface['ip']}:{interface['port']}"
        elif interface.get("type", "blackhole") != "blackhole":
            notes.append(f"{stage}.{name}: only JSON to a socket can be sent, with {parameter}.")
    return found
