"""Anybody's output is scored, in the field's formats, and no score claims more than it shows."""

import csv

import numpy as np
import pytest

from aopit_ros.core.poses import Pose
from aopit_ros.evaluation.compare import Outcome, Standing, rank
from aopit_ros.evaluation.evaluate import Job, evaluate
from aopit_ros.evaluation.metrics import PoseScore
from aopit_ros.evaluation.report import run_report
from aopit_ros.evaluation.turns import TurnLog, diarization_error
from aopit_ros.io.bag_writer import new_bag
from aopit_ros.io.field_formats import Turn
from aopit_ros.localization.localizer import Fix
from aopit_ros.stream.odas_sources import Slots, json_objects
from aopit_ros.stream.talker_messages import merge_messages, talker_array
from aopit_ros.talkers.results import Talker, Talkers
from aopit_ros.tracks.bearing import Bearing
from support.commands import aopit, evaluated, refusal, talker
from support.people import dry, sounding, toward
from support.scenes import RATE, SQUARE, sound
from support.simulated import saved

GIVEN = talker().path, "--config", talker().config_path


def written(path, text):
    path.write_text(text)
    return path


@pytest.mark.parametrize(
    ("text", "scored"),
    [
        ("time_s,id,azimuth_deg\n0.5,a,180\n1.9,a,\n", 14),
        ("time_s,azimuth_deg\n1,180\n", 10),
        ("time_s,name,azimuth_deg\n0.5,a,180\n1.9,a,180\n", 14),
        ("".join(f"{frame},3,0,180,0\n" for frame in range(1, 21)), 20),
    ],
    ids=["blank end", "one time", "names", "DCASE"],
)
def test_a_right_track_scores_right(text, scored, tmp_path):
    metrics = evaluated(tmp_path / "r", *GIVEN, "--truth", written(tmp_path / "t.csv", text))
    assert metrics["f1"] > 0.9
    assert metrics["scored"] == scored


def test_a_verdict_says_what_it_rests_on(tmp_path, capsys):
    truth = written(tmp_path / "t.csv", "time_s,azimuth_deg,who\n1,180,x\n1.2,180,x\n")
    evaluated(tmp_path / "r", *GIVEN, "--truth", truth, "--min", "f1=0.9")
    assert "Scored: 2 of 20 estimates, against t.csv." in capsys.readouterr().out
    assert "columns who are not used" in (tmp_path / "r/report.html").read_text()


def test_a_broken_limit_shows_enough_digits_and_a_poor_score_looks_poor():
    found = evaluate(Job(talker().path, talker().config_path, limits={"f1": (0.994, 1)}))
    found.metrics["f1"] = 0.99396
    assert found.failures == ["f1 is 0.99396, below 0.994."]
    found.job, found.metrics["f1"] = Job(talker().path), 0.2
    assert 'id="verdict" class="bad"' in run_report(found)


def test_a_doubt_names_its_track_and_needs_more_than_a_few_bearings():
    found = evaluate(Job(talker().path, talker().config_path))
    lobe = Bearing(1, 0, 0, (0, 0, 0, 0), grating_ambiguous=True)
    for points, is_raised in (
        (found.history.points[-2:], False),
        (found.history.points[-9:], True),
    ):
        for point in points:
            point.bearings = [lobe]
        assert ("Track 1 may be at a grating lobe" in run_report(found)) == is_raised


def test_a_missing_pose_costs_and_a_failed_setting_ranks_last():
    def standing(share, error):
        score = PoseScore()
        for index in range(100):
            score.add(Fix(0, error, 0, 0, np.eye(3)) if index < share else None, Pose())
        return Standing({"share": share}, [Outcome(metrics=score.metrics(), failures=["broken"])])

    standings = [Standing({"share": 0}, [Outcome("failed")]), standing(36, 0.1), standing(84, 0.2)]
    assert [each.setting["share"] for each in rank(standings)[1]] == [84, 36, 0]


def test_nothing_is_ranked_without_truth(tmp_path):
    assert evaluated(tmp_path, *GIVEN, "--sweep", "doa.threshold=1,2")["best"] is None
    rows = csv.DictReader((tmp_path / "ranking.csv").read_text().splitlines())
    assert {row["rank"] for row in rows} == {""}


def test_a_sweep_that_cannot_change_anything_is_refused(tmp_path, capsys):
    assert aopit("track", *GIVEN, "--output-bag", tmp_path / "results") == 0
    for given, name in ((GIVEN, "simulator.snr_db"), ([tmp_path / "results"], "doa.threshold")):
        words = "evaluate", *given, "--sweep", f"{name}=1,2", "-o", tmp_path / "out"
        assert f"{name} has no effect" in refusal(capsys, *words)


def test_a_table_and_odas_stand_beside_a_recording(tmp_path):
    assert aopit("track", *GIVEN, "-o", tmp_path / "ours.csv") == 0
    entries = Slots(4).entries([Bearing(7, np.radians(170), 0, (0, 0, 0, 0))])
    (tmp_path / "odas.json").write_bytes(json_objects(range(1, 250), entries)[:-40])
    truth = written(tmp_path / "t.csv", "time_s,azimuth_deg\n0.5,180\n1.9,180\n")
    inputs = tmp_path / "odas.json", tmp_path / "ours.csv", *GIVEN
    runs = evaluated(tmp_path / "r", *inputs, "--truth", truth)["runs"]
    theirs, table, own = (run["metrics"]["doa_rmse_deg"] for run in runs)
    assert theirs == pytest.approx(10, abs=0.1)
    assert table == pytest.approx(own, abs=0.2)
    rows = list(csv.DictReader((tmp_path / "r/ranking.csv").read_text().splitlines()))
    assert (rows[-1]["rank"], rows[-1]["parameters"]) == ("3", str(inputs[0]))


@pytest.fixture(scope="module")
def drive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("drive")
    assert aopit("simulate", "--scenario", "beacons", "--duration", 6, "-o", folder / "bag") == 0
    outputs = "-o", folder / "path.tum", "--output-bag", folder / "results"
    assert aopit("locate", folder / "bag", *outputs) == 0
    return folder


def test_a_bag_of_poses_keeps_its_truth_and_a_tum_path_is_scored(drive, tmp_path):
    assert evaluated(tmp_path / "r", drive / "results")["position_rmse_m"] < 0.1
    rows = np.loadtxt(drive / "path.tum")
    np.savetxt(tmp_path / "truth.tum", rows + np.array([0, 0.3, 0.4, 0, 0, 0, 0, 0]), "%.7f")
    metrics = evaluated(tmp_path / "r", drive / "path.tum", "--truth", tmp_path / "truth.tum")
    assert metrics["position_rmse_m"] == pytest.approx(0.5, abs=1e-3)


def test_evo_agrees(drive, tmp_path):
    files = pytest.importorskip("evo.tools.file_interface")
    from evo.core import metrics, sync
    from rosbags.rosbag2 import Reader

    with Reader(drive / "results") as bag:
        truth = files.read_bag_trajectory(bag, "/truth/pose")
    files.write_tum_trajectory_file(tmp_path / "truth.tum", truth)
    path = files.read_tum_trajectory_file(drive / "path.tum")
    error = metrics.APE(metrics.PoseRelation.translation_part)
    error.process_data(sync.associate_trajectories(truth, path))
    ours = evaluated(tmp_path / "r", drive / "path.tum", "--truth", tmp_path / "truth.tum")
    assert ours["position_rmse_m"] == pytest.approx(error.get_all_statistics()["rmse"], rel=0.01)


@pytest.fixture(scope="module")
def meeting(tmp_path_factory):
    folder, turns = (
        tmp_path_factory.mktemp("meeting"),
        [(0.5 + 2.5 * n, 2.5 + 2.5 * n) for n in range(6)],
    )
    people = [sounding(dry(n), toward(40 - 140 * n), *turns[n::2]) for n in (0, 1)]
    scene = saved(SQUARE, sound(SQUARE, people, 16, 30), RATE, [])
    given = scene.path, "--config", scene.config_path, "--talkers"
    rows = [f"{a},p{n % 2},{40 - 140 * (n % 2)}\n{b},p{n % 2},\n" for n, (a, b) in enumerate(turns)]
    written(folder / "truth.csv", "time_s,id,azimuth_deg\n" + "".join(rows))
    rows = [
        f"SPEAKER scene 1 {a} 2 <NA> <NA> p{n % 2} <NA> <NA>\n" for n, (a, _) in enumerate(turns)
    ]
    written(folder / "truth.rttm", "".join(rows))
    assert aopit("track", *given, "-o", folder / "turns.rttm") == 0
    return folder, given


def test_talkers_are_scored_by_their_numbers(meeting, tmp_path):
    folder, given = meeting
    truths = "--truth", folder / "truth.csv", "--truth", folder / "truth.rttm"
    metrics = evaluated(tmp_path, *given, *truths)
    assert metrics["talker_idf1"] > 0.75
    assert metrics["id_switches"] == 0
    assert metrics["idf1"] > 0.95 * metrics["f1"]
    from_file = evaluated(tmp_path, folder / "turns.rttm", *truths[2:])["der"]
    assert metrics["der"] == pytest.approx(from_file, abs=0.002)
    assert from_file < 0.25


def test_pyannote_agrees(meeting, tmp_path):
    peer = pytest.importorskip("pyannote.metrics.diarization")
    from pyannote.core import Segment, Timeline
    from pyannote.database.util import load_rttm

    files = [meeting[0] / name for name in ("truth.rttm", "turns.rttm")]
    turns = (load_rttm(file)["scene"] for file in files)
    theirs = peer.DiarizationErrorRate()(*turns, uem=Timeline([Segment(0, 20)]))
    assert evaluated(tmp_path, files[1], "--truth", files[0])["der"] == pytest.approx(
        theirs, abs=0.005
    )


def test_the_diarization_error_counts_misses_false_speech_and_confusion():
    truth = [Turn(0, 10, "a"), Turn(8, 18, "b")]
    assert diarization_error([Turn(0, 12, "x"), Turn(12, 19, "y")], truth) == pytest.approx(5 / 20)


def test_a_name_that_promises_another_format_gets_no_csv(tmp_path, capsys):
    assert "--talkers" in refusal(capsys, "track", *GIVEN, "-o", tmp_path / "turns.rttm")
    assert "TUM is for poses" in refusal(capsys, "track", *GIVEN, "-o", tmp_path / "path.tum")


def path_file(path, rows):
    lines = "".join(f"{time_s},{x},0,0\n" for time_s, x in rows)
    return written(path, "time_s,x_m,y_m,yaw_deg\n" + lines)


def test_wild_and_late_poses_count(tmp_path):
    times = 1.7e9 + np.arange(100) / 10
    truth = path_file(tmp_path / "t.csv", [(time_s, 0) for time_s in times])
    late = path_file(tmp_path / "o.csv", [(t, 50 * (t == times[70])) for t in times[50:]])
    metrics = evaluated(tmp_path / "r", late, "--truth", truth)
    # The first of the ten seconds is not scored.
    assert metrics["pose_share"] == pytest.approx(5 / 9, abs=0.02)
    assert metrics["position_rmse_m"] == pytest.approx(50 / 50**0.5, rel=0.02)


@pytest.mark.parametrize("mark", [",", ";"])
def test_an_output_that_ends_early_misses_the_rest(mark, tmp_path):
    truth = "".join(f"{frame},3,0,40,0\n" for frame in range(40)).replace(",", mark)
    rows = "".join(f"{frame / 10},1,40\n" for frame in range(20))
    ours = written(tmp_path / "o.csv", "time_s,id,azimuth_deg\n" + rows)
    metrics = evaluated(tmp_path / "r", ours, "--truth", written(tmp_path / "t.csv", truth))
    assert metrics["f1"] == pytest.approx(2 / 3, abs=0.05)


def test_turns_follow_a_merge():
    log, bearing = TurnLog(), Bearing(1, 0, 0, (0, 0, 0, 0))
    for time_s, number, merges in ((1, 1, ()), (2, 2, ()), (3, 1, [(2, 1)])):
        log.hear(time_s, Talkers({}, [Talker(number, 1, bearing, True, 0)], None, [], merges))
    log.finish()
    assert diarization_error(log.ended, [Turn(0, 3, "a")]) == 0


def test_poses_are_not_scored_where_nothing_localizes(tmp_path):
    truth = path_file(tmp_path / "t.csv", [(0, 0), (2, 0)])
    beacon = "--set", "beacons.names=[a]", "--set", "beacons.a.band_hz=[500,900]"
    assert "pose_share" not in evaluated(tmp_path / "r", *GIVEN, *beacon, "--truth", truth)


def test_a_named_track_is_not_a_numbered_one(tmp_path):
    rows = "".join(f"{n / 10},bob,90\n{n / 10},1,0\n" for n in range(21))
    files = [
        written(tmp_path / name, "time_s,id,azimuth_deg\n" + rows) for name in ("a.csv", "t.csv")
    ]
    assert evaluated(tmp_path / "r", files[0], "--truth", files[1])["idf1"] == 1


@pytest.mark.parametrize("start_s", [0, 1.7e9])
def test_every_pose_of_a_path_counts_on_any_clock(start_s, tmp_path):
    def table(name, error):
        rows = (f"{start_s + n / 10:.1f},{n / 10 + error * (n < 8)},0,0\n" for n in range(50))
        return written(tmp_path / name, "time_s,x_m,y_m,yaw_deg\n" + "".join(rows))

    found = evaluated(tmp_path / "r", table("a.csv", 1), "--truth", table("t.csv", 0))
    assert found["position_rmse_m"] == pytest.approx((8 / 50) ** 0.5, abs=1e-3)


def test_a_pose_after_a_long_gap_counts(tmp_path):
    truth = path_file(tmp_path / "t.csv", [(time_s, 0) for time_s in range(31)])
    path = path_file(tmp_path / "p.csv", [(time_s, time_s) for time_s in (0, 10, 20, 30)])
    found = evaluated(tmp_path / "r", path, "--truth", truth)
    assert found["position_rmse_m"] == pytest.approx(np.sqrt(1400 / 4))


@pytest.mark.parametrize("step_s", [0.008, 0.096, 0.1])
def test_a_table_is_scored_at_its_own_times(step_s, tmp_path):
    rows = "".join(f"{at:.3f},{40 * at:.3f}\n" for at in np.arange(step_s, 4, step_s))
    table = written(tmp_path / "a.csv", "time_s,azimuth_deg\n" + rows)
    truth = written(tmp_path / "t.csv", "time_s,azimuth_deg\n0,0\n2,80\n3.9,156\n")
    assert evaluated(tmp_path / "r", table, "--truth", truth)["doa_rmse_deg"] < 0.01


def test_a_tables_talker_who_is_silent_has_no_turn(tmp_path):
    rows = "".join(f"{n / 10},1,0,1,{int(n <= 20)}\n" for n in range(1, 31))
    table = written(tmp_path / "a.csv", "time_s,id,azimuth_deg,talker,speech\n" + rows)
    truth = written(tmp_path / "t.rttm", "SPEAKER a 1 0 2 <NA> <NA> ann <NA> <NA>\n")
    assert evaluated(tmp_path / "r", table, "--truth", truth)["der"] < 0.01


def test_a_recorded_merge_counts(tmp_path):
    bearing = Bearing(1, 0, 0, (0, 0, 0, 0))
    with new_bag(tmp_path / "bag") as bag:
        for tick in range(1, 101):
            known = [Talker(2 if 40 < tick < 80 else 1, 1, bearing, True, 0)]
            talkers = Talkers({}, known, None, [], [(2, 1)] * (tick == 80))
            header = bag.messages.header(stamp := 10**18 + tick * 10**8, "array")
            bag.write("doa", stamp, bag.messages.doa_array(header, [bearing]))
            bag.write("talkers", stamp, talker_array(bag.messages, header, talkers, {}, "map"))
            for merge in merge_messages(bag.messages, header, talkers):
                bag.write("talker_merges", stamp, merge)
    truth = written(tmp_path / "t.rttm", "SPEAKER a 1 0 10 <NA> <NA> ann <NA> <NA>\n")
    assert evaluated(tmp_path / "r", tmp_path / "bag", "--truth", truth)["der"] < 0.01
