"""A checked snapshot of all parameters, built from flat dotted names."""

import dataclasses
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from ..core import limits
from ..core.errors import AopitError, suggest
from . import sections
from .declare import Declaration, declarations_of
from .scenarios import SCENARIO_VALUES

FORMAT_VERSION = 1
_VERSION = Declaration(
    FORMAT_VERSION, "Version of the parameter file's format.", int, 1, FORMAT_VERSION
)
_BEACON_NAMES = Declaration(
    (), "The beacons, each with a section of its name. Empty: all sections.", str
)
_GEOMETRY = ("array.preset", "array.positions", "array.shape")
# Parameters that rclpy itself owns.
_FOREIGN = ("use_sim_time", "start_type_description_service", "qos_overrides")


class ParameterError(AopitError):
    """An error about one parameter, so that a file's loader can add its line."""

    def __init__(self, text: str, name: str = "") -> None:
        super().__init__(text)
        self.name = name


@dataclass(frozen=True)
class Config:
    array: sections.ArrayConfig = dataclasses.field(default_factory=sections.ArrayConfig)
    input: sections.InputConfig = dataclasses.field(default_factory=sections.InputConfig)
    frontend: sections.FrontendConfig = dataclasses.field(default_factory=sections.FrontendConfig)
    tracker: sections.TrackerConfig = dataclasses.field(default_factory=sections.TrackerConfig)
    doa: sections.DoaConfig = dataclasses.field(default_factory=sections.DoaConfig)
    output: sections.OutputConfig = dataclasses.field(default_factory=sections.OutputConfig)
    localization: sections.LocalizationConfig = dataclasses.field(
        default_factory=sections.LocalizationConfig
    )
    capture: sections.CaptureConfig = dataclasses.field(default_factory=sections.CaptureConfig)
    replay: sections.ReplayConfig = dataclasses.field(default_factory=sections.ReplayConfig)
    simulator: sections.SimulatorConfig = dataclasses.field(
        default_factory=sections.SimulatorConfig
    )
    beacons: tuple[sections.BeaconConfig, ...] = ()
    view: sections.ViewConfig = dataclasses.field(default_factory=sections.ViewConfig)
    separation: sections.SeparationConfig = dataclasses.field(
        default_factory=sections.SeparationConfig
    )
    talkers: sections.TalkersConfig = dataclasses.field(default_factory=sections.TalkersConfig)
    receiver: sections.ReceiverConfig = dataclasses.field(default_factory=sections.ReceiverConfig)

    @property
    def separates(self) -> bool:
        return self.separation.enabled or self.talkers.enabled or bool(self.separation.beams_deg)

    @property
    def hears_machines(self) -> bool:
        """Whether a map has them, or is being made without beacons."""
        if self.beacons:
            return any(beacon.spectrum for beacon in self.beacons)
        return self.localization.mapping


_SECTIONS: dict[str, Any] = {
    field.name: field.default_factory
    for field in dataclasses.fields(Config)
    if field.name != "beacons"
}


def declarations(beacon_names: tuple[str, ...] = ()) -> dict[str, Declaration]:
    """All parameters by dotted name."""
    groups = _SECTIONS | {f"beacons.{name}": sections.BeaconConfig for name in beacon_names}
    found = {
        f"{group}.{name}": declaration
        for group, section in groups.items()
        for name, declaration in declarations_of(section).items()
    }
    return found | {"beacons.names": _BEACON_NAMES, "format_version": _VERSION}


def declarations_for(config: Config) -> dict[str, Declaration]:
    return declarations(tuple(beacon.name for beacon in config.beacons))


def flatten(config: Config) -> dict[str, Any]:
    """Every value by dotted name."""
    groups = {name: getattr(config, name) for name in _SECTIONS}
    groups |= {f"beacons.{beacon.name}": beacon for beacon in config.beacons}
    values = {
        f"{group}.{name}": getattr(section, name)
        for group, section in groups.items()
        for name in declarations_of(section)
    }
    names = tuple(beacon.name for beacon in config.beacons)
    return {"format_version": FORMAT_VERSION, **values, "beacons.names": names}


def changed_values(config: Config, kept: Collection[str] = ()) -> dict[str, Any]:
    """The fewest values from which `build_config` makes this config again, scenario's included.

    Those that are `kept` are listed even at their defaults.
    """
    known, scenario = declarations_for(config), SCENARIO_VALUES.get(config.simulator.scenario, {})
    return {
        name: value
        for name, value in flatten(config).items()
        if name in ("format_version", *kept)
        or value != known[name].default
        or (name in scenario and value not in ((), ""))
    }


def is_foreign(name: str) -> bool:
    return name.split(".")[0] in _FOREIGN


def build_config(values: Mapping[str, Any]) -> Config:
    """Check and convert values given by dotted name. A scenario's values fill the gaps."""
    given = {name.lower(): value for name, value in values.items() if not is_foreign(name)}
    scenario = _coerce(declarations(), "simulator.scenario", given.get("simulator.scenario", ""))
    given = _scenario_values(scenario, given) | given
    names = _coerce(declarations(), "beacons.names", given.get("beacons.names", ()))
    sections_given = [name.split(".") for name in given if name.startswith("beacons.")]
    names = names or tuple(dict.fromkeys(parts[1] for parts in sections_given if len(parts) == 3))
    _check_beacon_names(names)
    known = declarations(tuple(name.lower() for name in names))
    clean = {name: _coerce(known, name, value) for name, value in given.items()}

    def section(prefix: str) -> dict[str, Any]:
        return {k.rpartition(".")[2]: v for k, v in clean.items() if k.rpartition(".")[0] == prefix}

    beacons = (sections.BeaconConfig(name, **section(f"beacons.{name.lower()}")) for name in names)
    parts = {name: kind(**section(name)) for name, kind in _SECTIONS.items()}
    config = Config(**parts, beacons=tuple(beacons))
    _check_together(config)
    return config


def with_values(config: Config, values: Mapping[str, Any]) -> Config:
    """A copy with some values replaced."""
    current = {name.lower(): value for name, value in changed_values(config).items()}
    return build_config(overlay(current, values))


def overlay(below: Mapping[str, Any], above: Mapping[str, Any]) -> dict[str, Any]:
    """Merge, where a geometry or a list of beacons above replaces the one below as a whole."""
    above = {name.lower(): value for name, value in above.items()}
    replaced: tuple[str, ...] = ("beacons.",) if "beacons.names" in above else ()
    if any(above.get(name) for name in _GEOMETRY):
        replaced += (*_GEOMETRY, "array.count", "array.spacing", "array.radius")
    names = above.get("beacons.names", ())
    kept = (
        tuple(f"beacons.{name}.".lower() for name in names)
        if isinstance(names, list | tuple)
        else ()
    )
    return {
        name: value
        for name, value in below.items()
        if not name.startswith(replaced) or name.startswith(kept)
    } | above


def _scenario_values(scenario: str, given: Mapping[str, Any]) -> dict[str, Any]:
    values = overlay(SCENARIO_VALUES.get(scenario, {}), given)
    if given.get("array.response"):
        # The file describes the user's own array, whose place the scenario's must not take.
        values = {name: value for name, value in values.items() if not name.startswith("array.")}
    if "tracker.sparsity" in SCENARIO_VALUES.get(scenario, {}):
        # The tracker of a subspace scenario follows the simulated rank and sparsity.
        for name in ("rank", "sparsity"):
            values[f"tracker.{name}"] = given.get(f"simulator.{name}", values[f"tracker.{name}"])
    return values


def _coerce(known: Mapping[str, Declaration], name: str, value: Any) -> Any:
    if name not in known:
        hint = suggest(name, known)
        if name.startswith("beacons.") and name.endswith((".position", ".band_hz", ".spectrum")):
            hint = f"List that beacon in beacons.names. {hint}"
        raise ParameterError(f"Unknown parameter '{name}'. {hint}", name)
    try:
        return known[name].coerce(name, value)
    except AopitError as error:
        raise ParameterError(str(error), name) from error


def _check_beacon_names(names: tuple[str, ...]) -> None:
    lowered = {name.lower() for name in names}
    if len(lowered) < len(names) or len(names) > limits.MAX_BEACONS:
        raise ParameterError(
            f"beacons.names must be at most {limits.MAX_BEACONS} different names.", "beacons.names"
        )
    if "names" in lowered or not all(re.fullmatch(r"[\w-]+", name) for name in names):
        raise ParameterError(
            "Beacon names are made of letters, digits, - and _, and are not 'names'.",
            "beacons.names",
        )


def _check_together(config: Config) -> None:
    values = flatten(config)
    for name, value in values.items():
        if name.endswith(("band_hz", "elevation_range_deg")) and value and value[0] >= value[1]:
            raise ParameterError(f"{name} must go from low to high, not {list(value)}.", name)
    layouts = [name for name in _GEOMETRY if values[name]]
    if len(layouts) > 1:
        raise ParameterError(f"Give only one of {' and '.join(layouts)}.", layouts[1])
    if len(set(config.array.channels)) < len(config.array.channels):
        twice = next(c for c in config.array.channels if config.array.channels.count(c) > 1)
        raise ParameterError(f"array.channels lists channel {twice} twice.", "array.channels")
    if both := set(config.array.channels) & set(config.array.loopback_channels):
        text = f"Channel {min(both)} is in both array.channels and array.loopback_channels."
        raise ParameterError(text, "array.loopback_channels")
    if 0 < config.separation.delay_s < limits.LEAST_DELAY_S:
        text = f"separation.delay_s must be at least {limits.LEAST_DELAY_S:g}, or 0."
        raise ParameterError(text, "separation.delay_s")
    if len(config.separation.beams_deg) > limits.MAX_BEAMS:
        text = f"separation.beams_deg may have at most {limits.MAX_BEAMS} directions."
        raise ParameterError(text, "separation.beams_deg")
    if any(radius <= 0 for radius in config.talkers.ignored_places[2::3]):
        text = "Each of talkers.ignored_places needs x, y and a radius above 0."
        raise ParameterError(text, "talkers.ignored_places")
    sector = config.doa.azimuth_range_deg
    if sector and sector[0] == sector[1]:
        raise ParameterError("doa.azimuth_range_deg is empty.", "doa.azimuth_range_deg")
    ordered = sorted((each for each in config.beacons if each.band_hz), key=lambda b: b.band_hz)
    for lower, upper in pairwise(ordered):
        if upper.band_hz[0] < lower.band_hz[1]:
            raise ParameterError(
                f"The bands of beacons {lower.name} and {upper.name} overlap; each needs its own.",
                f"beacons.{upper.name.lower()}.band_hz",
            )
