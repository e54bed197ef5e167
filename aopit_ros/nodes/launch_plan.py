"""What the launch files decide: which nodes start, with which parameters. Needs no ROS."""

import difflib
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..arrays.configured import geometry_of
from ..config import Config, with_values
from ..config.declare import Declaration
from ..config.file import load_layered, read_map, read_values
from ..core.errors import AopitError
from ..core.files import free_path, protect_inputs
from ..io.inputs import open_input
from ..stream.problems import Problems

# Name to default and description.
ARGUMENTS = {
    "scenario": (
        "",
        "What to simulate: laplace, cauchy, mixed, harsh, doa, talkers, beacons or machines.",
    ),
    "params_file": ("", "A parameter file for all the nodes."),
    "namespace": ("", "Namespace of the nodes and their topics."),
    "use_sim_time": ("false", "Follow /clock."),
    "input_topic": (
        "",
        "An array driver's topic. Turns the simulator off. With bag, the topic to play.",
    ),
    "device": ("", "A sound card to capture from, by number or name; `aopit devices` lists them."),
    "pipe": ("", "A named pipe of raw IQ to capture from."),
    "receiver": ("", "A KrakenSDR to read, as kraken://HOST:PORT."),
    "view": ("false", "Serve the live page, at view.host and view.port."),
    "voices": ("false", "Separate each track's voice. With view, the page can play them."),
    "talkers": ("false", "Tell speech from noise, and who speaks and where."),
    "bag": ("", "A bag or a recording to play on simulated time. The launch ends with it."),
    "speed": ("", "Pace of the simulator or the bag, as a multiple of real time."),
    "record": ("", "A new bag to record the outputs in."),
    "mapping": ("false", "Map the beacons, or with none the machines, while the robot drives."),
    "sound_map": ("", "A map from `aopit map` to localize in. With mapping, where to save it."),
}
_MISTAKEN = dict.fromkeys(("config", "config_file", "params", "parameters", "yaml"), "params_file")
_MISTAKEN |= dict.fromkeys(("topic", "input", "audio_topic"), "input_topic") | {"rosbag": "bag"}
# These two mean the same in every launch file.
_SHARED = ("namespace", "use_sim_time")
_OFF = ("", "false", "none", "off", "no")
_SIMULATED = (
    "SIMULATED DATA: the simulator runs, and no real array is heard. For a real one, give "
    "device:=, input_topic:=, receiver:=, pipe:= or bag:=."
)
_VALUES = {
    "scenario": "simulator.scenario",
    "speed": "simulator.speed",
    "device": "capture.device",
    "receiver": "input.receiver",
}
_PATHS = {"pipe": "capture.pipe", "bag": "replay.bag", "record": "replay.record"}


@dataclass(frozen=True)
class Plan:
    # Each node's executable, which is also its name, and its parameters.
    nodes: dict[str, Config] = field(default_factory=dict)
    namespace: str = ""
    # None leaves it to an including launch file.
    use_sim_time: bool | None = None
    # What the user should be told before the nodes start.
    notices: tuple[str, ...] = ()


def plan_launch(
    given: Mapping[str, str],
    localize: bool = False,
    parents: Collection[str] | None = None,
    for_nav2: bool = False,
) -> Plan:
    """`given` holds the launch configurations, as text, without our defaults.

    `parents` is None unless another launch file includes ours. It then names the arguments that
    other files declare and that were not handed to ours.
    """
    given, notices = _own_arguments(given, parents or ())
    arguments = {name: given.get(name, default).strip() for name, (default, _) in ARGUMENTS.items()}
    path = Path(arguments["params_file"]).expanduser() if arguments["params_file"] else None
    pushed, namespace = str(given.get("ros_namespace") or "").rstrip("/"), arguments["namespace"]
    # An including file that has pushed its own `namespace` hands it down as well.
    namespace = "" if pushed.endswith(f"/{namespace.strip('/')}") else namespace
    node = "/".join(
        filter(None, f"{pushed * (namespace[:1] != '/')}/{namespace}/tracker".split("/"))
    )
    values = read_values(path, f"/{node}")[0] if path else {}
    asked = given.get("use_sim_time", "").strip() or values.get("use_sim_time")
    sim_time = None if asked is None else _truth("use_sim_time", asked)
    source = _source(arguments, values)
    above = _overrides(arguments) | ({"localization.tf_broadcast": True} if for_nav2 else {})
    if arguments["sound_map"]:
        file = Path(arguments["sound_map"]).expanduser().absolute()
        is_mapping = _truth("mapping", (values | above).get("localization.mapping", False))
        above |= {"localization.map_file": str(file)} if is_mapping else read_map(file)
    localize |= any(name.startswith(("localization.", "beacons.")) for name in above)

    below: dict[str, Any] = {}
    if source == "player":
        bag = Path(str((values | above)["replay.bag"]))
        with open_input(bag, Problems(len)) as opened:
            below = opened.stored_parameters() | {"replay.record": "", "simulator.speed": 1.0}
            topic = (
                opened.array_topic(
                    arguments["input_topic"]
                    or str(values.get("replay.topic", ""))
                    or opened.configured_topic(str(values.get("input.topic", "")))
                )
                if opened.bag
                else ""
            )
        above |= {
            "replay.topic": topic,
            "input.topic": "frames",
            "input.reliable": True,
            "input.receiver": "",
        }
    elif source == "simulator":
        below = {
            "simulator.scenario": _scenario_for(
                load_layered({}, path, above, f"/{node}"), localize
            ),
            "simulator.duration_s": 0.0,
        }
        above |= {"input.receiver": ""}
        # The simulated robot has no tf to wait for.
        below |= {"array.mount_position": (0.0, 0.0, 0.0)}
        below |= {"input.reliable": True} | ({"input.odometry_topic": "odom"} if localize else {})
    elif arguments["input_topic"]:
        above |= {"input.topic": arguments["input_topic"], "input.receiver": ""}
    config = load_layered(below, path, above, f"/{node}")
    capture = config.capture
    if source == "capture" and capture.pipe and not (capture.decimation or capture.shift_hz):
        source, config = "", with_values(config, {"input.receiver": capture.pipe})
    elif source == "capture":
        config = with_values(config, {"input.receiver": "", "input.sound_card": not capture.pipe})
        source = source if capture.pipe else ""
    elif source or arguments["input_topic"]:
        config = with_values(config, {"input.sound_card": False})
    geometry_of(config.array)
    if config.replay.record:
        protect_inputs([Path(config.replay.record)], [config.replay.bag, path])
        if Path(config.replay.record).exists() and parents is not None:
            # A robot boots again and again with one command.
            config = with_values(
                config, {"replay.record": str(free_path(Path(config.replay.record)))}
            )
            notices.append(f"The bag of record:= exists, so this one is {config.replay.record}.")
        elif Path(config.replay.record).exists():
            raise AopitError(f"{config.replay.record} exists. Give record:= a new path.")

    names = [
        "tracker",
        "monitor",
        *filter(None, [source]),
        *["viewer"] * _truth("view", arguments["view"]),
        *["recorder"] * bool(config.replay.record),
    ]
    if localize and config.localization.mapping:
        names += ["mapper"]
    elif localize:
        names += ["triangulator"] * (not for_nav2) + ["localizer"] * bool(
            config.beacons or for_nav2
        )
    nodes = dict.fromkeys(names, config)
    if source == "capture":
        # The tracker gets decimated frames, which state their own rate and carrier.
        nodes["tracker"] = with_values(config, {"input.sample_rate": 0.0})
    notices += _near_misses({name: given[name] for name in given if name not in (parents or ())})
    notices += [_SIMULATED] if source == "simulator" else []
    return Plan(nodes, namespace, source == "player" or sim_time, tuple(notices))


def retries(node: str, is_included: bool) -> bool:
    """Whether a node that dies is started again. The others would repeat or overwrite."""
    return is_included and node not in ("player", "simulator", "recorder")


def ending_for(node: str, status: int, is_included: bool = False) -> str:
    """What a node's exit does to the launch: 'fail', 'end' as with its input, or nothing."""
    if is_included:
        # The other nodes are the robot's. Only a replay, whose clock they follow, ends them.
        return "end" if node == "player" and not status else ""
    if node in ("monitor", "viewer"):
        return ""
    has_end = node in ("player", "simulator", "tracker", "capture")
    return "end" if has_end and not status else "fail"


def _own_arguments(
    given: Mapping[str, str], parents: Collection[str]
) -> tuple[dict[str, str], list[str]]:
    """Launch configurations are shared by all files, so ours must tell which are meant for it."""
    own, notices = dict(given), []
    for name in sorted(set(given) & set(ARGUMENTS) - set(_SHARED)):
        value = given[name].strip()
        is_switch = ARGUMENTS[name][0] == "false"
        if not is_switch and value.lower() in _OFF:
            del own[name]
        elif name in parents and not (name == "params_file" and _describes_array(value)):
            del own[name]
            if value.lower() not in _OFF:
                notices.append(
                    f"{name}:={value} is another launch file's argument, and is not used here. "
                    "If it is meant for aopit_ros, hand it over in the include's arguments."
                )
        elif not is_switch and name != "speed" and value.lower() == "true":
            raise AopitError(f"{name}:= is no switch. {ARGUMENTS[name][1]}")
    return own, notices


def _describes_array(path: str) -> bool:
    with suppress(AopitError):
        return any(name.startswith("array.") for name in read_values(Path(path).expanduser())[0])
    return False


def _truth(name: str, value: Any) -> bool:
    return Declaration(False, "", bool).coerce(name, value)


def _near_misses(given: Mapping[str, str]) -> list[str]:
    """Other names are no error: an including launch file has its own."""
    found = []
    for name in set(given) - {*ARGUMENTS, "map", "ros_namespace", "use_namespace"}:
        close = difflib.get_close_matches(name.lower(), ARGUMENTS, 1, 0.72)
        if (meant := _MISTAKEN.get(name.lower(), close[0] if close else "")) and not given.get(
            meant
        ):
            found.append(
                f"The launch argument {name}:= is unknown, and is ignored. Did you mean {meant}:=?"
            )
    return sorted(found)


def _overrides(arguments: Mapping[str, str]) -> dict[str, Any]:
    """The parameters that the arguments set over the file's."""
    found = {name: arguments[key] for key, name in _VALUES.items() if arguments[key]}
    for key, name in _PATHS.items():
        if arguments[key]:
            found[name] = str(Path(arguments[key]).expanduser().absolute())
    if _truth("voices", arguments["voices"]):
        found |= {"separation.enabled": "true", "view.voices": "true"}
    if _truth("talkers", arguments["talkers"]):
        found["talkers.enabled"] = "true"
    if _truth("mapping", arguments["mapping"]):
        found["localization.mapping"] = "true"
    if arguments["pipe"] == "-":
        raise AopitError("A launched node has no standard input. Give pipe:= a named pipe.")
    # The capture node prefers a pipe, so the file's must not outrank device:=.
    return found | ({"capture.pipe": ""} if arguments["device"] else {})


def _source(arguments: Mapping[str, str], values: Mapping[str, Any]) -> str:
    """The node that feeds the tracker, or '' if a driver does. An argument outranks the file."""
    choices = {
        "scenario": "simulator",
        "device": "capture",
        "pipe": "capture",
        "bag": "player",
        "input_topic": "",
        "receiver": "",
    }
    chosen = [name for name in choices if arguments[name]]
    # A scenario beside a topic only lends its parameters; a topic beside a bag picks from it.
    if "input_topic" in chosen and len(chosen) == 2:
        chosen = ["bag"] if "bag" in chosen else ["input_topic"] if "scenario" in chosen else chosen
    if len(chosen) > 1:
        raise AopitError(f"Give only one of {' and '.join(f'{name}:=' for name in chosen)}.")
    if chosen:
        return choices[chosen[0]]
    if values.get("replay.bag"):
        return "player"
    if values.get("input.receiver") and not values.get("simulator.scenario"):
        return ""
    if any(values.get(name) for name in ("capture.device", "capture.pipe", "input.sound_card")):
        return "capture"
    return "" if values.get("input.topic") and not values.get("simulator.scenario") else "simulator"


def _scenario_for(config: Config, localize: bool) -> str:
    """With no input named, the user's own array is simulated."""
    if config.hears_machines:
        return "machines"
    if localize or config.beacons:
        return "beacons"
    if config.array.carrier_hz:
        return "doa"
    needs_sound = config.talkers.enabled or config.separation.enabled
    return "talkers" if geometry_of(config.array) or needs_sound else "doa"
