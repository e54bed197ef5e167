"""A robot in a reverberant hall that steers by tf alone, through `GOALS`, and is carried once."""

import math
import time

import numpy as np

from aopit_ros.arrays.configured import geometry_of
from aopit_ros.core.numeric import wrap
from aopit_ros.core.poses import Pose
from aopit_ros.nodes.base import MESSAGES, RELIABLE, AopitNode
from aopit_ros.nodes.main import running_ros, spin
from aopit_ros.simulation.hall import Hall, Reverberation, Wheels
from aopit_ros.simulation.sound import carried, hear
from aopit_ros.stream.frames import ARRAY_FRAME, Frame, stamp_of
from aopit_ros.stream.messages import DOA_ARRAY, FIX, TRANSFORMS, read_pose

GOALS = [(8.0, 3.0), (6.5, 6.0), (2.5, 5.5), (3.0, 2.5), (4.0, 5.0)]
RATE, TICK, STEP_S = 16000, 1536, 0.096
# It waits so many ticks where it is put down. As Nav2 does, it stops when the transform is old.
SETTLING = 60


class Robot(AopitNode):
    def __init__(self):
        super().__init__("robot", ("simulator", "array", "beacons"))
        self.rng = np.random.default_rng(0)
        self.hall, self.wheels = Hall(self.config, self.rng), Wheels(0.03, self.rng)
        self.sensors = geometry_of(self.config.array).positions
        self.reverberation = Reverberation(self.hall, self.config, self.sensors, self.rng)
        self.pose, self.goals = np.array([2.5, 2.5, 0.5]), list(GOALS)
        self.frames = self.publisher(ARRAY_FRAME, "frames", RELIABLE)
        self.tf = self.publisher(TRANSFORMS, "tf", RELIABLE)
        self.subscriber(TRANSFORMS, "tf", self.on_tf, RELIABLE)
        self.subscriber(DOA_ARRAY, "doa", self.on_doa, RELIABLE)
        self.subscriber(FIX, "pose", self.on_pose, RELIABLE)
        self.offset, self.ticks, self.answers, self.waiting = None, 0, 0, 0
        self.first_tf_ns = self.first_pose_ns = self.valid_ns = 0
        self.start_ns = time.time_ns()

    def on_doa(self, _):
        self.answers += 1

    def on_pose(self, message):
        self.first_pose_ns = self.first_pose_ns or stamp_of(message)

    def on_tf(self, message):
        for entry in message.transforms:
            if (entry.header.frame_id, entry.child_frame_id) == ("map", "odom"):
                self.offset, self.valid_ns = read_pose(entry), stamp_of(entry)
                self.first_tf_ns = self.first_tf_ns or stamp_of(entry)

    def work(self):
        is_heard = self.frames.get_subscription_count() and self.tf.get_subscription_count() > 2
        if not (is_heard and self.count_publishers(self.resolved("doa"))):
            return 0.1
        if self.ticks > self.answers + 1:
            return 0.1
        before = self.pose.copy()
        speed, turn = self.command()
        self.pose += STEP_S * np.array(
            [speed * math.cos(before[2]), speed * math.sin(before[2]), turn]
        )
        self.wheels.roll(Pose.level(*self.pose))
        times = (self.ticks * TICK + np.arange(TICK)) / RATE
        path = np.linspace(before, self.pose, TICK)
        sound = hear(self.hall.emitters, times, carried(self.sensors, path), 343.0)
        sound += self.reverberation.at(times)
        sound = (0.02 * sound + 0.002 * self.rng.standard_normal(sound.shape)).astype(np.float32)
        stamp = self.start_ns + self.ticks * 96_000_000
        header = MESSAGES.header(stamp + 96_000_000, "odom")
        self.tf.publish(MESSAGES.transforms(header, "base_link", self.wheels.odometry))
        self.frames.publish(
            MESSAGES.array_frame(Frame(sound, RATE, 0.0, stamp, self.ticks * TICK, "array"))
        )
        self.ticks += 1
        return 0.0

    def command(self):
        self.waiting -= 1
        if self.valid_ns < self.start_ns + self.ticks * 96_000_000 or self.waiting > 0:
            return 0.0, 0.0
        x, y, yaw = self.offset.then(self.wheels.odometry).planar
        goal = self.goals[0]
        if math.dist((x, y), goal) > 0.05:
            error = wrap(math.atan2(goal[1] - y, goal[0] - x) - yaw)
            return 0.4 * max(math.cos(error), 0) ** 4, float(np.clip(2 * error, -0.8, 0.8))
        print(f"missed by {math.dist(self.pose[:2], self.goals.pop(0)):.3f}", flush=True)
        if len(self.goals) == 1:
            self.pose[:], self.wheels.pose, self.waiting = (7.0, 2.0, 2.5), None, SETTLING
        elif not self.goals:
            print(f"tf led the first pose by {(self.first_tf_ns - self.first_pose_ns) / 1e9:.3f}")
            self.finished = True
        return 0.0, 0.0


with running_ros() as stopped:
    spin(Robot(), stopped)
