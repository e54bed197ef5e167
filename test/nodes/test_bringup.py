"""Our launch file under the real `ros2 launch`, which the ROS wheels do not bring."""

import os
import shutil
import signal
import subprocess
import time

import pytest

pytest.importorskip("launch_ros")
pytestmark = pytest.mark.skipif(not shutil.which("ros2"), reason="needs the ros2 command")

PATIENCE_S = 120
# `record` is declared after the include, so that ours is the first of that name.
PARENT = """
from ament_index_python import get_package_share_directory
from launch import LaunchDescription
from launch.actions import *
from launch.event_handlers import OnProcessStart

def generate_launch_description():
    ours = IncludeLaunchDescription(
        get_package_share_directory("aopit_ros") + "/launch/tracker.launch.py",
        launch_arguments=dict(params_file="array.yaml", device="nonexistent").items(),
    )
    robot = ExecuteProcess(cmd=["sleep", "600"], name="robot")
    return LaunchDescription([{}, robot, DeclareLaunchArgument("record", default_value="false")])
"""
WAYS = {
    "group": "GroupAction([ours])",
    "function": "OpaqueFunction(function=lambda _: [ours])",
    "timer": "TimerAction(period=0.1, actions=[ours])",
    "event": "RegisterEventHandler(OnProcessStart(target_action=robot, on_start=[ours]))",
}


def launched(folder, *arguments):
    """The output until the tracker has died twice, and the status if the launch ended."""
    (folder / "array.yaml").write_text("array: {preset: respeaker_usb_v2}")
    log, deadline = folder / "launch.log", time.monotonic() + PATIENCE_S
    with log.open("w") as output:
        process = subprocess.Popen(
            ["ros2", "launch", *arguments],
            cwd=folder,
            env=os.environ | {"ROS_LOG_DIR": str(folder), "PYTHONUNBUFFERED": "1"},
            stdout=output,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            # A shell's background jobs inherit that Ctrl-C is ignored.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        while process.poll() is None and log.read_text().count("process has died") < 2:
            assert "No node of aopit_ros starts" not in log.read_text()
            assert time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        return log.read_text(), process.poll()
    finally:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGINT)
            process.wait(PATIENCE_S)


@pytest.mark.parametrize("way", WAYS)
def test_a_bringup_outlives_a_failed_capture_and_keeps_its_own_record(way, tmp_path):
    (tmp_path / "robot.launch.py").write_text(PARENT.format(WAYS[way]))
    text, status = launched(tmp_path, "robot.launch.py", "record:=true")
    assert status is None
    assert text.count("no such device") == 2
    assert "record:=true is another launch file's argument" in text


def test_alone_the_launch_fails_with_its_capture(tmp_path):
    arguments = "params_file:=array.yaml", "device:=nonexistent"
    text, status = launched(tmp_path, "aopit_ros", "tracker.launch.py", *arguments)
    assert status == 1
    assert "The tracker node died" in text
