"""Writes the scenario files and the parameter table from the declarations: `make generate`."""

from itertools import groupby
from pathlib import Path
from typing import Any

from aopit_ros.config import build_config, dump_config
from aopit_ros.config.declare import Declaration
from aopit_ros.config.model import declarations
from aopit_ros.config.sections import SCENARIOS

_ROOT = Path(__file__).resolve().parents[1]
_KINDS = {bool: "bool", int: "integer", float: "number", str: "text"}
_INTRODUCTION = """\
<!-- Written by `make generate` from aopit_ros/config/sections.py. Edit that file instead. -->

# Parameters

One ROS parameter file serves the nodes, the launch files (`params_file:=FILE`) and the command
line (`--config FILE`, with `--set NAME=VALUE` on top).

```yaml
/**:
  ros__parameters:
    array:
      preset: respeaker_usb_v2
    doa:
      max_sources: 2
```

- A **live** parameter can be changed on a running node with `ros2 param set`. The rest are
  read-only.
- An unknown name in one of these groups, or a value out of range, is an error. A list's range
  applies to each entry.
- A relative **path** in a file is taken from that file's folder.
- `config/` holds a file for each scenario, and examples for a ReSpeaker and a KrakenSDR.
"""
_HEADING = """
## {}

| Name | Type | Default | Allowed | Live | Meaning |
| --- | --- | --- | --- | --- | --- |
"""


def _shown(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_shown, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return value or '""'
    return f"{value:.10g}" if abs(value) < 1e7 or value % 1000 else f"{value:g}".replace("+", "")


def _kind(declaration: Declaration) -> str:
    kind = "path" if declaration.path else _KINDS[declaration.kind]
    if declaration.length:
        return f"{declaration.length} {kind}" + "s" * (declaration.length > 1)
    if declaration.group > 1:
        return f"{kind} list, in groups of {declaration.group}"
    return f"{kind} list" if declaration.is_list else kind


def _row(name: str, declaration: Declaration) -> str:
    allowed = ", ".join(f"`{choice}`" for choice in declaration.choices)
    if declaration.low is not None:
        allowed = f"{_shown(declaration.low)} to {_shown(declaration.high)}"
    cells = (
        f"`{name}`",
        _kind(declaration),
        f"`{_shown(declaration.default)}`",
        allowed,
        "yes" if declaration.live else "",
        declaration.description.replace("|", r"\|"),
    )
    return f"| {' | '.join(cells)} |\n"


def _parameter_page() -> str:
    page = _INTRODUCTION
    for section, entries in groupby(
        declarations(("NAME",)).items(), lambda entry: entry[0].split(".")[0]
    ):
        page += _HEADING.format(section) + "".join(_row(*entry) for entry in entries)
    return page


def _scenario_file(scenario: str) -> str:
    return (
        "# Written by `make generate`: copy it to change it. "
        "docs/parameters.md lists the other parameters.\n"
        + dump_config(build_config({"simulator.scenario": scenario}))
    )


def generated_files() -> dict[Path, str]:
    files = {_ROOT / "config" / f"{name}.yaml": _scenario_file(name) for name in SCENARIOS}
    return files | {_ROOT / "docs" / "parameters.md": _parameter_page()}


if __name__ == "__main__":
    for path, text in generated_files().items():
        path.write_text(text, encoding="utf-8")
