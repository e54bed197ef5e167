"""What the launch files start, for each way of calling them."""

import shutil
from pathlib import Path

import pytest

from aopit_ros import AopitError, load_config
from aopit_ros.config import dump_config
from aopit_ros.nodes.launch_plan import ending_for, plan_launch, retries

HERE = Path(__file__).resolve().parent
CONFIG = HERE.parent / "config"
ARRAY = "array: {preset: respeaker_4mic_hat}\n"
PIPE = "array: {preset: krakensdr, radius: 0.2}\ninput: {sample_rate: 2.4e6}\ncapture: {pipe: iq}\n"
DECIMATED = PIPE.replace("pipe: iq", "pipe: iq, decimation: 48")


@pytest.fixture
def plan(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def make(text="", localize=False, **arguments):
        if text:
            (tmp_path / "robot.yaml").write_text(text)
            arguments["params_file"] = "robot.yaml"
        return plan_launch(arguments, localize)

    return make


@pytest.fixture
def bag(tmp_path):
    pytest.importorskip("rosbags")
    return str(shutil.copy(HERE / "stored" / "talker.mcap", tmp_path))


def extras(plan):
    assert {"tracker", "monitor"} <= set(plan.nodes)
    return set(plan.nodes) - {"tracker", "monitor"}


def test_with_no_argument_doa_is_simulated_for_ever(plan):
    found = plan()
    assert extras(found) == {"simulator"}
    settings = found.nodes["simulator"].simulator
    assert (settings.scenario, settings.duration_s) == ("doa", 0)
    assert (found.namespace, found.use_sim_time) == ("", None)


@pytest.mark.parametrize("switch", ["talkers", "voices"])
def test_voices_without_an_input_are_simulated_as_sound(plan, switch):
    assert plan(**{switch: "true"}).nodes["simulator"].simulator.scenario == "talkers"


def test_arguments_reach_the_nodes(plan):
    found = plan(scenario=" Cauchy", speed="4", namespace="left", use_sim_time="True", record="out")
    config = found.nodes["recorder"]
    assert (config.simulator.scenario, config.simulator.speed) == ("cauchy", 4)
    assert config.replay.record == str(Path.cwd() / "out")
    assert (found.namespace, found.use_sim_time) == ("left", True)


@pytest.mark.parametrize(
    ("text", "arguments", "started"),
    [
        ("", {"input_topic": "/audio"}, set()),
        ("", {"input_topic": "/audio", "scenario": "doa"}, set()),
        (ARRAY, {}, {"simulator"}),
        (ARRAY, {"device": "2"}, set()),
        (ARRAY + "input: {topic: audio}", {}, set()),
        (ARRAY + "input: {topic: audio}", {"scenario": "talkers"}, {"simulator"}),
        (ARRAY + "capture: {device: 0}", {}, set()),
        (ARRAY + "capture: {device: USB}", {"input_topic": "/audio"}, set()),
        (PIPE, {}, set()),
        (DECIMATED, {}, {"capture"}),
        (ARRAY, {"receiver": "kraken://127.0.0.1"}, set()),
        (ARRAY, {"device": "2", "view": "true"}, {"viewer"}),
    ],
)
def test_one_source_feeds_the_tracker(plan, text, arguments, started):
    assert extras(plan(text, **arguments)) == started


def test_a_driver_is_heard_best_effort(plan):
    settings = plan(input_topic="/audio").nodes["tracker"].input
    assert (settings.topic, settings.reliable) == ("/audio", False)


def test_the_users_own_array_is_simulated(plan):
    config = plan(ARRAY).nodes["simulator"]
    assert (config.simulator.scenario, config.array.preset) == ("talkers", "respeaker_4mic_hat")


def test_a_file_may_change_one_value_of_the_scenario_argument(plan):
    found = plan("beacons: {south_west: {position: [1, 2, 3]}}", scenario="beacons")
    assert found.nodes["simulator"].beacons[0].position == (1, 2, 3)


def test_a_namespace_picks_its_section(plan):
    text = "".join(
        f"/{name}/tracker: {{ros__parameters: {{tracker: {{alpha: {alpha}}}}}}}\n"
        for name, alpha in (("left", 0.5), ("right", 0.7))
    )
    assert plan(text, namespace="/right").nodes["tracker"].tracker.alpha == 0.7


def test_only_a_captured_pipe_hides_the_rate_from_the_tracker(plan):
    rates = {name: config.input.sample_rate for name, config in plan(DECIMATED).nodes.items()}
    assert (rates["capture"], rates["tracker"]) == (2.4e6, 0)
    assert plan(PIPE, input_topic="/iq").nodes["tracker"].input.sample_rate == 2.4e6


def test_a_device_argument_outranks_the_files_pipe(plan):
    settings = plan(PIPE, device="USB").nodes["tracker"]
    assert (settings.capture.device, settings.capture.pipe) == ("USB", "")
    assert settings.input.sound_card


def test_the_tracker_reads_the_files_sound_card_unless_it_is_given_another_input(plan):
    assert plan(ARRAY + "capture: {device: 0}").nodes["tracker"].input.sound_card
    for other in ({"input_topic": "/audio"}, {"scenario": "talkers"}):
        assert (
            not plan(ARRAY + "input: {sound_card: true}", **other).nodes["tracker"].input.sound_card
        )


def test_localization_needs_beacons_and_triangulation_does_not(plan):
    found = plan(localize=True)
    assert extras(found) == {"simulator", "localizer", "triangulator"}
    assert found.nodes["localizer"].input.odometry_topic == "odom"
    assert extras(plan(ARRAY, localize=True, input_topic="/audio")) == {"triangulator"}


@pytest.mark.parametrize("in_file", [False, True])
def test_a_bag_plays_on_simulated_time_with_its_own_parameters(plan, bag, in_file):
    found = plan("replay: {bag: talker.mcap}") if in_file else plan(bag="talker.mcap")
    config = found.nodes["player"]
    assert extras(found) == {"player"}
    assert found.use_sim_time and config.input.reliable
    assert (config.replay.bag, config.replay.topic, config.array.count) == (bag, "/frames", 4)


def test_a_recording_never_replaces_anything(plan, bag):
    with pytest.raises(AopitError, match=r"talker\.mcap"):
        plan(bag=bag, record=bag)
    with pytest.raises(AopitError, match="exists"):
        plan(record=bag)


@pytest.mark.parametrize(
    ("text", "arguments", "message"),
    [
        ("", {"scenario": "couchy"}, "cauchy"),
        ("", {"scenario": "doa", "device": "1"}, "only one of scenario:= and device:="),
        ("", {"use_sim_time": "maybe"}, "true or false"),
        ("", {"speed": "0"}, "simulator.speed"),
        ("", {"pipe": "-"}, "named pipe"),
        ("", {"params_file": "absent.yaml"}, "absent.yaml"),
        ("", {"bag": "absent.mcap"}, "absent.mcap"),
        ("tracker:\n  alpah: 0.5", {}, r"line 2.*tracker\.alpha"),
        ("array: {preset: krakensdr}", {"input_topic": "/iq"}, "array.radius"),
    ],
)
def test_a_mistake_stops_the_launch_with_its_cause(plan, text, arguments, message):
    with pytest.raises(AopitError, match=message):
        plan(text, **arguments)


@pytest.mark.parametrize("name", ["beacons", "doa", "harsh", "krakensdr", "respeaker"])
def test_each_node_reads_back_what_was_planned(plan, name):
    for config in plan(params_file=str(CONFIG / f"{name}.yaml")).nodes.values():
        Path("node.yaml").write_text(dump_config(config), encoding="utf-8")
        assert load_config("node.yaml") == config


def test_a_pipe_is_read_whole_by_the_tracker(plan):
    assert plan(PIPE).nodes["tracker"].input.receiver == "iq"


TWO_ARRAYS = """
/**: {ros__parameters: {doa: {hold_s: 2}, robot_radius: 0.3}}
/left/**: {ros__parameters: {array: {preset: ps3_eye}}}
/right/**: {ros__parameters: {array: {shape: circle, count: 6, radius: 0.05}}}
collision_monitor: {ros__parameters: {polygons: [stop], input: {kind: scan}}}
"""


@pytest.mark.parametrize(
    ("arguments", "own", "preset", "count"),
    [
        ({"namespace": "left"}, "left", "ps3_eye", 0),
        ({"ros_namespace": "/right"}, "", "", 6),
        ({"ros_namespace": "/right", "namespace": "right"}, "", "", 6),
        ({"ros_namespace": "/left", "namespace": "ear"}, "ear", "ps3_eye", 0),
        ({"ros_namespace": "/left", "namespace": "/right"}, "/right", "", 6),
    ],
)
def test_sections_follow_the_given_and_the_pushed_namespace(plan, arguments, own, preset, count):
    found = plan(TWO_ARRAYS, **arguments)
    config = found.nodes["tracker"]
    assert (config.array.preset, config.array.count, config.doa.hold_s) == (preset, count, 2)
    assert found.namespace == own


def test_the_files_use_sim_time_holds_unless_the_argument_is_given(plan):
    text = "/**: {ros__parameters: {use_sim_time: true}}"
    assert plan(text).use_sim_time is True
    assert plan(text, use_sim_time="false").use_sim_time is False


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("input_topc", "input_topic"), ("param_file", "params_file"), ("config", "params_file")],
)
def test_a_near_miss_is_named_and_so_is_the_simulator(plan, typed, meant):
    near, simulated = plan(**{typed: "x", "map": "an including file's own"}).notices
    assert f"{typed}:=" in near and f"Did you mean {meant}:=" in near
    assert simulated.startswith("SIMULATED DATA")
    assert not plan(ARRAY, input_topic="/audio").notices


@pytest.mark.parametrize("node", ["capture", "recorder", "tracker", "player", "localizer"])
def test_the_death_of_a_needed_node_fails_the_launch(node):
    assert ending_for(node, 2) == ending_for(node, -9) == "fail"
    assert ending_for(node, 0) == ("end" if node in ("tracker", "player", "capture") else "fail")


def sections(**bodies):
    names = {"all": "/**", "left": "/left/**", "robot": "/robot/tracker"}
    return "".join(
        f"{names.get(name, name)}: {{ros__parameters: {{{body}}}}}\n"
        for name, body in bodies.items()
    )


EYE, THREE = "array.preset: ps3_eye", "doa.threshold: 3"


@pytest.mark.parametrize(
    ("text", "namespace"),
    [
        (sections(tracker=THREE, all=f"{EYE}, doa.threshold: 2"), ""),
        (sections(tracker=EYE, left=THREE), "left"),
        (sections(all=THREE, robot=EYE), ""),
        (sections(all=f"{EYE}, {THREE}", lidar_filter="input.topic: scan, taps: 3"), ""),
        (sections(all=f"{EYE}, {THREE}", rear_tracker="array.preset: minidsp_uma8"), "left"),
        (sections(all=f"{EYE}, {THREE}, simulation: true", viewer="fps: 3"), ""),
        (
            f"a: {{ros__parameters: &a {{{EYE}, doa.threshold: 2}}}}\n"
            + sections(left=f"<<: *a, {THREE}"),
            "left",
        ),
    ],
)
def test_a_tracker_gets_its_own_sections_and_no_others(plan, text, namespace):
    config = plan(text, namespace=namespace).nodes["tracker"]
    assert (config.array.preset, config.doa.threshold) == ("ps3_eye", 3)
    assert config.input.topic == "frames"


def test_under_a_wildcard_a_misspelling_is_refused_and_a_stranger_is_listed(plan, caplog):
    with pytest.raises(AopitError, match=r"doa\.threshold"):
        plan(sections(all="dao.threshold: 3"))
    plan(sections(all=f"{EYE}, sample_rate: 48000"))
    assert "other packages' parameters: sample_rate" in caplog.text


@pytest.mark.parametrize("name", ["record", "bag", "device", "params_file", "scenario"])
@pytest.mark.parametrize("value", ["false", "False", "none"])
def test_false_is_never_a_path_or_a_name(plan, name, value):
    assert plan(**{name: value}).nodes == plan().nodes


def test_a_parents_argument_of_the_same_name_is_not_ours():
    given = {"record": "true", "device": "/dev/ttyUSB0", "view": "rviz", "input_topic": "/audio"}
    found = plan_launch(given, parents={"record", "device", "view"})
    assert extras(found) == set()
    assert len(found.notices) == 3


def test_inside_a_bringup_each_boot_records_a_new_bag(bag):
    found = plan_launch({"record": bag}, parents=())
    assert found.nodes["recorder"].replay.record.endswith("talker_2.mcap")


@pytest.mark.parametrize("node", ["capture", "tracker", "localizer"])
def test_inside_a_bringup_a_death_ends_nothing_and_is_retried(node):
    assert ending_for(node, 2, is_included=True) == ""
    assert retries(node, is_included=True) and not retries(node, is_included=False)
