import math

import numpy as np
import pytest

from aopit_ros.config import Config
from aopit_ros.core.errors import AopitError
from aopit_ros.core.poses import Pose
from aopit_ros.evaluation.evaluate import Job, evaluate
from aopit_ros.evaluation.truth import Truth
from aopit_ros.io.bag_writer import new_bag
from aopit_ros.io.inputs import Input
from aopit_ros.io.message_types import known_types
from aopit_ros.stream.messages import Messages
from aopit_ros.stream.problems import Problems
from aopit_ros.tracks.bearing import Bearing
from support.bags import write_bag
from support.commands import evaluated, refusal, talker, talker_wav

CLEAN = "time_s,id,azimuth_deg\n0,é,170.5\n0.01,é,170.5\n2.01,é,-169.5\n"
START = 10**18


def azimuths(tmp_path, data, *times):
    (path := tmp_path / "truth.csv").write_bytes(data)
    truth = Truth(Input(path, Problems(len), None), Config(), [path], (), "")
    found = [truth.bearings(time, 0, Pose) for time in times]
    return [entry and [round(math.degrees(b.azimuth), 6) for b in entry] for entry in found]


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        *(
            text.encode()
            for text in (
                CLEAN.replace("\n", "\r\n"),
                CLEAN.upper(),
                CLEAN.replace("0.01,", "1e-2,"),
                CLEAN.replace(",", ";").replace(".", ","),
                CLEAN.replace(",", "\t").replace(".", ","),
                CLEAN.replace(",", " , "),
                CLEAN.replace("\n", "\n,,\n\n"),
                'Run 3, "the hall\n\n' + CLEAN,
                CLEAN.replace("time_s", '"Time (s)"').replace("azimuth_deg", "Azimuth (°)"),
                CLEAN.replace("170.5", '"170,5"'),
                CLEAN.replace("_deg\n", "_deg\ns,-,-\n"),
                "time,azimuth\n[ms],[deg]\n0,170.5\n10,170.5\n2010,-169.5\n",
            )
        ),
    ],
)
def test_a_csv_as_people_save_it_gives_the_clean_truth(tmp_path, data):
    assert azimuths(tmp_path, data, 0, 1.01, 3) == [[170.5], [-179.5], None]


def test_a_blank_azimuth_is_silence(tmp_path):
    data = b"time_s,azimuth_deg\n0,10\n1,20\n2,\n3,40\n4,40\n"
    assert azimuths(tmp_path, data, 0.5, 2.5, 3.5) == [[15], [], [40]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,angle\n0,1", "time_s and azimuth_deg"),
        ("time_s,azimuth_deg\n", "no rows"),
        ("time_s,azimuth_deg\n0,5,10,5", "decimal commas"),
        ('time_s,azimuth_deg\n"1,500",10', "line 2"),
        ("time_s,azimuth_deg\n0,north", "line 2"),
        ("time_s,azimuth_deg\n0,inf", "line 2"),
        ("time_s,azimuth_deg\ns,rad\n0,1", "line 2"),
        ("time_s,azimuth_deg\n# a comment\n#DIV/0!,5", "line 3"),
        ("time_s,azimuth_deg,Time (s)\n0,1,2", "twice"),
    ],
)
def test_an_ambiguous_csv_names_the_cause(tmp_path, text, cause):
    with pytest.raises(AopitError, match=cause):
        azimuths(tmp_path, text.encode())


def test_a_recording_is_scored_against_a_csv(tmp_path, capsys):
    flags = talker_wav(tmp_path / "a.wav"), "--config", talker().config_path
    assert evaluated(tmp_path / "r", *flags)["share_with_source"] > 0.3
    assert "No truth" in capsys.readouterr().out
    (truth := tmp_path / "truth.csv").write_text("time_s,azimuth_deg\n0,180\n")
    assert evaluated(tmp_path / "r", *flags, "--truth", truth)["doa_rmse_deg"] < 10
    assert "--topic" in refusal(capsys, "evaluate", *flags, "--recorded", "-o", tmp_path / "r")


def test_truth_that_never_overlaps_the_input_is_warned_of(tmp_path):
    (truth := tmp_path / "truth.csv").write_text("time_s,azimuth_deg\n1.7e9,180\n1.8e9,180\n")
    job = Job(talker_wav(tmp_path / "a.wav"), talker().config_path, truth_files=(truth,))
    assert "truth covers none" in evaluate(job).warnings[0]


@pytest.mark.parametrize("mount_deg", [0, 30])
def test_recorded_bearings_are_scored_against_motion_capture(tmp_path, mount_deg):
    pytest.importorskip("rosbags")
    messages = Messages(known_types().types.__getitem__)

    def pose(stamp, position, yaw):
        header = messages.header(stamp, "map")
        return messages.new(
            "geometry_msgs/PoseStamped", header=header, pose=messages.pose(position, yaw)
        )

    turned = messages.pose((0, 0, 0), math.radians(mount_deg)).orientation
    mount = messages.new(
        "geometry_msgs/TransformStamped",
        header=messages.header(START, "base_link"),
        child_frame_id="array",
        transform=messages.new(
            "geometry_msgs/Transform",
            translation=messages.xyz("Vector3", (0, 0, 0)),
            rotation=turned,
        ),
    )
    entries = [
        ("tf_static", START, messages.new("tf2_msgs/TFMessage", transforms=[mount])),
        ("speaker", START, pose(START, (3, 4, 0), 0)),
    ]
    for step in range(21):
        stamp, between = START + step * 10**8, step / 10 + 0.05
        entries.append(("robot", stamp, pose(stamp, (step / 10, 0, 0), step / 100)))
        azimuth = math.atan2(4, 3 - between) - between / 10 + math.radians(2 - mount_deg)
        header = messages.header(stamp + 5 * 10**7, "array")
        found = [Bearing(1, azimuth, 0, tuple(np.eye(2).ravel()))]
        entries.append(("doa", stamp + 5 * 10**7, messages.doa_array(header, found)))
    bag = write_bag(tmp_path / "bag", known_types(), entries)
    metrics = evaluate(Job(bag, source_topics=("speaker",), robot_topic="robot")).metrics
    assert (metrics["hits"], metrics["misses"]) == (20, 0)
    assert metrics["doa_rmse_deg"] == pytest.approx(2, abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "time_s,azimuth_deg,timestamp,azimuth_rad,compass\n0,40,17,0.7,NE\n2,40,19,0.7,NE\n",
        "time  azimuth\n0     40\n2     40\n",
    ],
    ids=["other columns", "spaces"],
)
def test_only_the_columns_that_are_needed_count(tmp_path, text):
    assert azimuths(tmp_path, text.encode(), 1) == [[40]]


def test_one_columns_unit_says_nothing_of_anothers(tmp_path):
    with pytest.raises(AopitError, match="degrees or radians"):
        azimuths(tmp_path, b"time,azimuth,elevation_deg\n0,1.57,20\n", 0)


@pytest.mark.parametrize(
    ("own", "true", "scored"),
    [
        (range(40), [*range(5), 10**6, *range(6, 40)], 40),
        (range(40), [*range(5), -(10**6), *range(6, 40)], 40),
        ([*range(40), *range(40)], [*range(40), *range(40)], 80),
        ([*range(100, 145), *range(20)], [*range(100, 140), *range(20)], 60),
    ],
    ids=["one far ahead", "one far behind", "the clock restarts", "after the truth has ended"],
)
def test_the_truth_outlasts_wild_stamps(own, true, scored, tmp_path):
    with new_bag(tmp_path / "bag") as bag:
        messages, source = bag.messages, [Bearing(1, 1, 0, (0,) * 4)]
        for topic, ticks in (("doa", own), ("truth/doa", true)):
            for index, tick in enumerate(ticks):
                header = messages.header(START + tick * 10**8, "array")
                bag.write(topic, START + index * 10**8, messages.doa_array(header, source))
    found = evaluated(tmp_path / "r", tmp_path / "bag")
    assert (found["scored"], found["f1"]) == (scored, 1)


@pytest.mark.parametrize(
    "ticks",
    [
        [0, 1, 2, -(10**4), 4],
        [0, 1, 2, 10**4, 4],
        [0, 10**4, 2, 3, 4],
        [-START // 10**8, 1, 2, 3, 4],
    ],
    ids=["one far behind", "one far ahead", "the second", "before the clock is set"],
)
def test_a_wild_stamp_shifts_no_later_time_of_recorded_bearings(ticks, tmp_path):
    with new_bag(tmp_path / "bag") as bag:
        for index, tick in enumerate([*ticks, *range(5, 40)]):
            header = bag.messages.header(START + tick * 10**8, "array")
            bag.write("doa", START + index * 10**8, bag.messages.doa_array(header, []))
    found = evaluate(Job(tmp_path / "bag"))
    assert found.history.points[-1].time_s == pytest.approx(4, abs=0.11)
    assert ("wild stamps" in "".join(found.warnings)) == (found.metrics["estimates"] < 40)
