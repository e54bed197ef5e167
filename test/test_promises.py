"""What users' code, scripts and files rely on. Additions pass; a break fails.

The files in stored/ were written by version 0.1.0, and those in its folders by theirs. Add
to them, and never write them anew.
"""

import dataclasses
import inspect
import json
from pathlib import Path

import numpy as np
import pytest
import yaml

import aopit_ros
from aopit_ros.cli.main import build_parser, main
from aopit_ros.config import build_config
from aopit_ros.config.model import declarations, flatten
from aopit_ros.evaluation.page import METRICS
from aopit_ros.evaluation.recorded import recorded_steps
from aopit_ros.io.inputs import open_input
from aopit_ros.nodes.launch_plan import ARGUMENTS
from aopit_ros.pipeline import Estimate
from aopit_ros.separation.voices import Voices
from aopit_ros.stream.problems import Problems
from aopit_ros.subspace.estimate import SubspaceEstimate
from aopit_ros.tracks.bearing import Bearing
from support.scenes import SQUARE, after, f1, run, sound, source

STORED = Path(__file__).resolve().parent / "stored"
RELEASES = {"0.1.0": STORED, "0.2.0": STORED / "0.2.0"}
each_release = pytest.mark.parametrize("release", RELEASES.values(), ids=RELEASES)
TOPICS = {
    "tracker": {
        "doa": "aopit_ros/msg/DoaArray",
        "subspace": "aopit_ros/msg/Subspace",
        "doa_markers": "visualization_msgs/msg/MarkerArray",
        "doa_poses": "geometry_msgs/msg/PoseArray",
        "doa_map": "sensor_msgs/msg/PointCloud2",
        "spectrum": "aopit_ros/msg/Spectrum",
        "voices": "aopit_ros/msg/Voice",
        "tracker/parameters": "std_msgs/msg/String",
        "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
        "tracker/reset": "std_srvs/srv/Trigger",
        "tracker/learn_noise": "std_srvs/srv/Trigger",
        "tracker/change_state": "lifecycle_msgs/srv/ChangeState",
    },
    "localizer": {"pose": "geometry_msgs/msg/PoseWithCovarianceStamped"},
    "triangulator": {
        "sources": "aopit_ros/msg/SourceArray",
        "source_markers": "visualization_msgs/msg/MarkerArray",
    },
    "simulator": {
        "frames": "aopit_ros/msg/ArrayFrame",
        "truth/doa": "aopit_ros/msg/DoaArray",
        "odom": "nav_msgs/msg/Odometry",
    },
}


def promised(release, kind):
    return json.loads((release / "promises.json").read_text("utf-8"))[kind]


def signature(function):
    found = inspect.signature(function)
    bare = [p.replace(annotation=p.empty) for p in found.parameters.values() if p.name != "self"]
    return str(inspect.Signature(bare))


def library():
    found = {}
    for name in aopit_ros.__all__:
        thing = getattr(aopit_ros, name)
        found[name] = "exception" if thing is aopit_ros.AopitError else signature(thing)
        for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
            if not member.startswith("_") and inspect.isfunction(value):
                found[f"{name}.{member}"] = signature(value)
            elif not member.startswith("_") and isinstance(value, property):
                found[f"{name}.{member}"] = "property"
    for result in (Estimate, Bearing, Voices, SubspaceEstimate):
        found |= {f"{result.__name__}.{f.name}": "field" for f in dataclasses.fields(result)}
    return found


def parameters():
    found = {}
    for name, declared in declarations(("name",)).items():
        found[name] = declared.kind.__name__ + "[]" * declared.is_list + " live" * declared.live
        found |= {f"{name}={choice}": "choice" for choice in declared.choices}
    return found


def commands():
    found = {}
    (choices,) = (action.choices for action in build_parser()._actions if action.dest == "command")
    for name, command in choices.items():
        for action in command._actions:
            for flag in action.option_strings or [action.dest]:
                kind = "switch" if action.nargs == 0 else "value"
                found[f"{name} {flag}"] = "required" if action.required else kind
    return found


def launch_arguments():
    return {name: default for name, (default, _) in ARGUMENTS.items()}


def message_hashes():
    pytest.importorskip("rosbags")
    from aopit_ros.io.message_types import known_types

    store = known_types()
    return {name: store.hash_rihs01(name) for name in store.types if name.startswith("aopit_ros/")}


def metrics():
    return dict.fromkeys(METRICS, "metric")


KINDS = (library, parameters, commands, launch_arguments, message_hashes, metrics)


@each_release
@pytest.mark.parametrize("current", KINDS)
def test_what_was_promised_is_unchanged(current, release):
    now, then = current(), promised(release, current.__name__)
    assert then
    assert {name: now.get(name) for name in then} == then


def test_the_nodes_keep_their_topics_and_services(tmp_path):
    from support.ros import Graph

    graph = Graph(tmp_path)

    def offered(name):
        node = name, graph.namespace
        if node not in graph.probe.get_node_names_and_namespaces():
            return {}
        found = graph.probe.get_publisher_names_and_types_by_node(*node)
        found += graph.probe.get_service_names_and_types_by_node(*node)
        return {topic.removeprefix(f"{graph.namespace}/"): kinds[0] for topic, kinds in found}

    try:
        for name in TOPICS:
            values = {"simulator.scenario": "beacons", "simulator.duration_s": 0}
            values["separation.enabled"] = True
            graph.start(name, values)
        graph.until(lambda: all(TOPICS[name].items() <= offered(name).items() for name in TOPICS))
    finally:
        graph.close()


def test_the_stored_bag_is_tracked_and_scored(tmp_path):
    pytest.importorskip("rosbags")
    bag, table = str(STORED / "talker.mcap"), tmp_path / "bearings.csv"
    assert main(["track", bag, "--output", str(table)]) == 0
    assert (
        table.read_text()
        .splitlines()[0]
        .startswith(
            "time_s,id,azimuth_deg,elevation_deg,azimuth_std_deg,elevation_std_deg,confidence,ambiguous"
        )
    )
    found = np.atleast_1d(np.genfromtxt(table, delimiter=",", names=True))
    assert np.median(found["azimuth_deg"]) == pytest.approx(40, abs=3)
    assert main(["evaluate", bag, "--output", str(tmp_path / "report")]) == 0
    assert json.loads((tmp_path / "report" / "metrics.json").read_text())["doa_rmse_deg"] < 3
    assert (tmp_path / "report" / "report.html").is_file()


def leaves(tree, prefix=""):
    for name, value in tree.items():
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{name}.")
        else:
            yield prefix + name, tuple(value) if isinstance(value, list) else value


@each_release
def test_the_stored_parameter_file_opens_whole(release):
    path = release / "parameters.yaml"
    stored = dict(leaves(yaml.safe_load(path.read_text())["/**"]["ros__parameters"]))
    released = {name.replace(".name.", ".door.") for name in promised(release, "parameters")}
    assert set(stored) == {name for name in released if "=" not in name}
    for name in ("array.calibration", "frontend.noise_profile", "replay.bag", "replay.record"):
        stored[name] = str(release / stored[name])
    loaded = flatten(aopit_ros.load_config(path))
    assert {name: loaded[name] for name in stored} == stored


@each_release
def test_the_stored_outputs_are_read_whole(release):
    pytest.importorskip("rosbags")
    with open_input(release / "bearings.mcap", Problems(pytest.fail)) as bag:
        assert build_config(bag.stored_parameters()).doa.band_hz == (2000, 3500)
        estimates = [step.stamped.estimate for step in recorded_steps(bag)]
    table = np.genfromtxt(release / "bearings.csv", delimiter=",", names=True)
    found = [(b.id, *np.degrees([b.azimuth, b.azimuth_std])) for e in estimates for b in e.bearings]
    expected = np.transpose([table[name] for name in ("id", "azimuth_deg", "azimuth_std_deg")])
    np.testing.assert_allclose(found, expected, atol=1e-4)
    assert all(estimate.subspace.bases.shape[1:] == (4, 1) for estimate in estimates)


def skewed(azimuth_deg):
    """The array of the stored calibration: unequal gains, and two channels a sample late."""
    samples = sound(SQUARE, [source(azimuth_deg, level=True)], 1.5) * [1.0, 0.7, 1.3, 0.9]
    samples[:, :2] = np.roll(samples[:, :2], 1, axis=0)
    return samples


@each_release
def test_the_stored_calibration_corrects_its_array(release):
    samples, stored = skewed(-45), {"array.calibration": str(release / "calibration.yaml")}
    assert f1(after(run(SQUARE, samples), 0.5), [-45], 3) < 0.1
    assert f1(after(run(SQUARE | stored, samples), 0.5), [-45], 3) > 0.9


@each_release
def test_the_stored_noise_profile_hides_its_motor(release):
    samples = sound(SQUARE, [source(170, seed=1), source(40, gain=0.5)], 1.5)
    stored = {"frontend.noise_profile": str(release / "noise.npz")}
    assert f1(after(run(SQUARE, samples), 0.5), [40]) < 0.7
    assert f1(after(run(SQUARE | stored, samples), 0.5), [40]) > 0.9


def test_tables_keep_their_columns_and_clips_their_names(tmp_path):
    pytest.importorskip("rosbags")
    bag = str(STORED / "talker.mcap")
    assert main(["track", bag, "--output", str(tmp_path / "bearings.csv")]) == 0
    assert main(["separate", bag, "--output", str(tmp_path / "clips")]) == 0
    for table in (tmp_path / "bearings.csv", tmp_path / "clips" / "clips.csv"):
        then = (RELEASES["0.2.0"] / table.name).read_text().splitlines()[0]
        assert f"{table.read_text().splitlines()[0]},".startswith(f"{then},")
    assert (tmp_path / "clips" / "track001_001.wav").is_file()


def test_the_stored_voice_and_spectrum_are_read_whole():
    pytest.importorskip("rosbags")
    with open_input(RELEASES["0.2.0"] / "voice_and_spectrum.mcap", Problems(pytest.fail)) as bag:
        voice, spectrum = (event.message for event in bag.bag.messages(bag.topics))
    assert (voice.id, voice.azimuth, voice.elevation, voice.sample_rate) == (3, 0.5, 0.25, 16000)
    assert voice.samples.tolist() == [0, 0.25, 0.5, 0.75]
    assert (spectrum.first_frequency, spectrum.spacing) == (433e6, 1e3)
    assert spectrum.powers.tolist() == [0, 1, 2]
