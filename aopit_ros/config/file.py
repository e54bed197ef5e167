"""Parameter files: reads them as people save them, and writes them as ROS wants them."""

import os
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from ..core.errors import AopitError, remark
from ..core.files import write_text
from ..core.text import YamlNode, compose_yaml, plain_value, read_text
from .model import Config, ParameterError, build_config, changed_values, declarations, overlay
from .owners import belongs_elsewhere, owners_for
from .sections import BeaconConfig

_WRAPPER = "ros__parameters"


def load_config(
    path: str | os.PathLike[str] | None = None, overrides: Mapping[str, Any] | None = None
) -> Config:
    """Read a ROS parameter file. `overrides` are values by dotted name, and win over the file."""
    return load_layered({}, path, overrides or {})


def load_layered(
    below: Mapping[str, Any],
    path: str | os.PathLike[str] | None,
    above: Mapping[str, Any],
    node: str = "",
) -> Config:
    """The file's values over `below` and under `above`, as the node of that name sees them."""
    values, lines = ({}, {}) if path is None else read_values(Path(path), node)
    try:
        return build_config(overlay(overlay(below, values), above))
    except ParameterError as error:
        if error.name in lines and error.name not in above:
            raise AopitError(f"{path}, line {lines[error.name]}: {error}") from error
        raise


def read_map(path: Path) -> dict[str, Any]:
    """The values of its landmarks, which replace any others."""
    config = load_config(path)
    if not config.beacons or not all(beacon.position for beacon in config.beacons):
        raise AopitError(f"{path} is no map: it needs beacons, each with its position.")
    return {k: v for k, v in changed_values(config).items() if k.startswith("beacons.")}


def write_map(path: Path, beacons: tuple[BeaconConfig, ...]) -> None:
    write_text(path, dump_config(Config(beacons=beacons)))


def read_values(path: Path, node: str = "") -> tuple[dict[str, Any], dict[str, int]]:
    """The file's unchecked values by dotted name, and the line of each."""
    values, lines = parse_values(read_text(path), str(path), node)
    for name, declaration in declarations().items():
        text = values.get(name)
        if declaration.path and text and isinstance(text, str) and text.isprintable():
            values[name] = str(path.absolute().parent / os.path.expanduser(text))
    return values, lines


def parse_received(text: str, origin: str) -> dict[str, Any]:
    """Parameters from a bag or a topic, which must not make us import code or connect anywhere."""
    values = parse_values(text, origin)[0]
    if ":" in str(values.get("tracker.method")):
        del values["tracker.method"]
        remark(f"In {origin}, tracker.method names code, which runs only if you set it yourself.")
    return {name: value for name, value in values.items() if not name.startswith("output.odas_")}


def parse_values(text: str, origin: str, node: str = "") -> tuple[dict[str, Any], dict[str, int]]:
    root = compose_yaml(text, origin)
    if not isinstance(root, yaml.MappingNode):
        raise AopitError(
            f"{origin} holds no parameters: it needs lines such as 'array: {{preset: ...}}'."
        )
    by_node: dict[str, dict[str, tuple[YamlNode, int]]] = {}
    repeated, wrapped = dict[tuple[str, str], int](), set[str]()
    for keys, leaf, line in _leaves(root, ()):
        cut = keys.index(_WRAPPER) if _WRAPPER in keys else -1
        if cut < 0 and keys[0].startswith("/") and len(keys) > 1:
            if keys[1].startswith("ros_"):
                raise AopitError(f"{origin}, line {line}: '{keys[1]}' should be '{_WRAPPER}'.")
            owner, name = keys[0], ".".join(keys[1:])
        else:
            owner, name = "/".join(keys[: max(cut, 0)]), ".".join(keys[cut + 1 :])
        owner = "/".join(filter(None, owner.split("/"))) or "**"
        section = by_node.setdefault(owner, {})
        if name in section:
            repeated[name, owner] = section[name][1]
        section[name] = leaf, line
        if cut >= 0:
            wrapped.add(owner)
    chosen: dict[str, tuple[YamlNode, int]] = {}
    ignored = []
    for owner in owners_for(by_node, origin, node):
        # A robot's one big file may hold other packages' parameters under a wildcard too.
        shared = "*" in owner and owner in wrapped
        for name, (leaf, line) in by_node[owner].items():
            if (name, owner) in repeated:
                raise AopitError(
                    f"{origin}, line {line}: {name} was already set in line "
                    f"{repeated[name, owner]}."
                )
            if shared and belongs_elsewhere(name):
                ignored.append(name)
            else:
                chosen[name] = leaf, line
    if ignored:
        remark(f"{origin}: taken for other packages' parameters: {', '.join(ignored)[:300]}.")
    values = {name: plain_value(leaf, origin) for name, (leaf, _) in chosen.items()}
    groups = {"", *(known[:at] for known in declarations() for at in (known.find("."), None))}
    values = {
        name: "" if value is None else value
        for name, value in values.items()
        if value is not None or name not in groups
    }
    return values, {name: chosen[name][1] for name in values}


def _leaves(
    mapping: YamlNode, keys: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], YamlNode, int]]:
    for key, value in mapping.value:
        inner = (*keys, str(key.value).strip().lower() if isinstance(key.value, str) else "?")
        if isinstance(value, yaml.MappingNode) and inner[-1] == "<<":
            # A merge gives only the keys that the mapping lacks.
            own = {str(other.value).strip().lower() for other, _ in mapping.value}
            yield from (leaf for leaf in _leaves(value, keys) if leaf[0][len(keys)] not in own)
        elif isinstance(value, yaml.MappingNode):
            yield from _leaves(value, inner)
        else:
            yield inner, value, key.start_mark.line + 1


def dump_config(config: Config, kept: Collection[str] = ()) -> str:
    """A parameter file that both rcl and `load_config` read back to this config.

    It lists what differs from the defaults, and the names that are `kept`.
    """
    tree: dict[str, Any] = {}
    for name, value in changed_values(config, kept).items():
        *groups, leaf = name.split(".")
        branch = tree
        for group in groups:
            branch = branch.setdefault(group, {})
        branch[leaf] = value
    return yaml.dump({"/**": {_WRAPPER: tree}}, Dumper=_Dumper, sort_keys=False, allow_unicode=True)


class _Dumper(yaml.SafeDumper):
    """Lists on one line, and no aliases, which rcl refuses."""

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_representer(
    tuple, lambda dumper, data: dumper.represent_sequence("tag:yaml.org,2002:seq", data, True)
)
