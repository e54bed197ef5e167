"""The tracker node: array frames in, subspaces and bearings out. It is a managed node."""

import math
import os
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from std_srvs.srv import Trigger

from ..config import Config, dump_config
from ..core.errors import AopitError
from ..sound.frontend.noise_profile import NoiseProfile
from ..stream.frames import stamp_of
from ..stream.messages import DOA_ARRAY, IMU, LANDMARK_TOPIC, ODOMETRY, SPECTRUM, STATUS, SUBSPACE
from ..stream.session import Session, Stamped
from ..stream.warmup import warm_up
from . import visuals
from .base import IDLE_S, LATCHED, MESSAGES, AopitNode
from .card_intake import CardIntake
from .direct import DirectIntake
from .intake import Intake
from .main import interruptible
from .odas_outputs import OdasOutputs
from .talker_outputs import TalkerOutputs
from .topic_intake import TopicIntake
from .voice_outputs import VoiceOutputs

SECTIONS = (
    "array",
    "input",
    "capture",
    "receiver",
    "frontend",
    "tracker",
    "doa",
    "separation",
    "talkers",
    "output",
    "beacons",
)


class Tracker(AopitNode, LifecycleNode):
    def __init__(self) -> None:
        super().__init__("tracker", SECTIONS, diagnose=True)
        profile = self.config.frontend.noise_profile
        self._profile_missing = bool(profile) and not Path(profile).exists()
        if self._profile_missing:
            self.problems.report(
                f"{profile} does not exist yet. Call the learn_noise service to make it."
            )
        self._session = Session(self._usable(self.config), self.problems)
        self._intake: Intake | None = None
        self._refusal: AopitError | None = None
        self._mounts = self.follow_mounts(self._on_transforms)
        self._doa, self._subspace = (
            self.publisher(DOA_ARRAY, "doa"),
            self.publisher(SUBSPACE, "subspace"),
        )
        self._landmarks = (
            self.publisher(DOA_ARRAY, LANDMARK_TOPIC) if self.config.hears_machines else None
        )
        self._markers = self.publisher(visuals.MARKERS, "doa_markers")
        self._poses = self.publisher("geometry_msgs/msg/PoseArray", "doa_poses")
        self._map = self.publisher("sensor_msgs/msg/PointCloud2", "doa_map")
        self._spectrum = self.publisher(SPECTRUM, "spectrum")
        parameters = MESSAGES.new("std_msgs/String", data=dump_config(self.config))
        self.publisher("std_msgs/msg/String", "~/parameters", LATCHED).publish(parameters)
        self._voices = VoiceOutputs(self) if self.config.separates else None
        self._talkers = (
            TalkerOutputs(self, self._session, self._mounts)
            if self.config.talkers.enabled
            else None
        )
        self._status = self.publisher(STATUS, "~/status")
        self._is_status_sent = False
        self._odas = OdasOutputs(self)
        self._serve("~/reset", self._reset)
        self._serve("~/learn_noise", self._learn_noise)
        settings = self.config.input
        if topic := settings.imu_topic or settings.odometry_topic:
            self.watched(IMU if settings.imu_topic else ODOMETRY, topic, self._on_motion)
        self.resolved(settings.topic)
        if self.config.output.autostart:
            # Outside a transition, an error in the parameters ends the node with its message.
            self._warm_up()
            with self.turn:
                self.trigger_configure()
                self.trigger_activate()
            if self._refusal:
                self.close(None)
                raise self._refusal

    def on_configure(self, state: Any) -> Any:
        try:
            if not self.config.output.autostart:
                self._warm_up()
        except AopitError as error:
            self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        return super().on_configure(state)

    def on_activate(self, state: Any) -> Any:
        settings = self.config.input
        try:
            kind = (
                DirectIntake
                if settings.receiver
                else CardIntake
                if settings.sound_card
                else TopicIntake
            )
            self._intake = kind(self, self._session, self._publish, self._note_subscribers)
        except AopitError as error:
            self._refusal = error
            if not self.config.output.autostart:
                self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        self.get_logger().info(f"Ready on {self._intake.name or self.resolved(settings.topic)}.")
        return super().on_activate(state)

    def on_deactivate(self, state: Any) -> Any:
        self._stop()
        return super().on_deactivate(state)

    def on_shutdown(self, state: Any) -> Any:
        self._stop()
        return super().on_shutdown(state)

    def work(self) -> float:
        if self._intake:
            self._intake.work()
        return IDLE_S

    def close(self, executor: Any) -> None:
        self._stop()
        self._odas.close()

    def tune(self, config: Config) -> None:
        self._session.tune(self._usable(config))

    def status(self) -> tuple[str, dict[str, object]]:
        if not self._intake:
            return "", {"state": "inactive"}
        chain, failure = self._session.chain, self._intake.failure()
        if failure:
            self.problems.report(failure)
            # No pause will come to end the last utterance.
            if self._talkers and chain and self._intake.has_left:
                self._end_input()
        # Without input there are no estimates to send it with, and the warnings matter most.
        if not self._is_status_sent:
            self._publish_status(self.now_ns(), self._session.frame_id)
        self._is_status_sent = False
        faults = ", ".join(
            f"channel {channel} {fault}" for channel, fault in self._session.faults.items()
        )
        figures = self._intake.figures()
        if echo := self._session.echo():
            delay = "no echo is found" if math.isnan(echo.delay_s) else echo.delay_s
            figures |= {"echo delay (s)": delay, "echo removed (dB)": echo.removed_db}
        if self._talkers:
            figures["talkers known"] = self._talkers.count
        return failure, figures | {
            "rejected share": float(chain.rejected_share) if chain else 0.0,
            "channel health": faults or "ok",
            "voice of track": self._voices.choice.chosen if self._voices else "off",
            "doa subscribers": self._doa.get_subscription_count(),
        }

    def _usable(self, config: Config) -> Config:
        return (
            replace(config, frontend=replace(config.frontend, noise_profile=""))
            if self._profile_missing
            else config
        )

    def _warm_up(self) -> None:
        with interruptible():
            warm_up(self._session.config)

    def _stop(self) -> None:
        if self._intake:
            self._intake.close()
        self._intake = None
        self._end_input()

    def _end_input(self) -> None:
        if self._talkers:
            with self.problems.surviving():
                self._talkers.finish()
        self._session.reset()

    def _note_subscribers(self) -> None:
        self._session.with_subspace = self._subspace.get_subscription_count() > 0
        self._session.with_map = self._map.get_subscription_count() > 0 or self._odas.wants_map

    def _publish(self, stamped: Stamped) -> None:
        estimate = stamped.estimate
        header = partial(MESSAGES.header, stamped.stamp_ns, stamped.frame_id)
        for publisher, build in (
            (self._doa, MESSAGES.doa_array),
            (self._markers, visuals.bearing_markers),
            (self._poses, visuals.bearing_poses),
        ):
            if publisher.get_subscription_count():
                publisher.publish(build(header(), estimate.bearings))
        if self._landmarks:
            self._landmarks.publish(MESSAGES.doa_array(header(), estimate.landmark_bearings))
        if self._voices:
            self._voices.publish(stamped)
        if self._talkers:
            self._talkers.publish(stamped)
        self._odas.publish(stamped)
        self._publish_status(stamped.stamp_ns, stamped.frame_id)
        if self._spectrum.get_subscription_count() and (spectrum := self._session.spectrum()):
            self._spectrum.publish(MESSAGES.spectrum(header(), spectrum))
        if estimate.subspace:
            self._subspace.publish(MESSAGES.subspace(header(), estimate.subspace))
        if estimate.direction_map is not None and self._map.get_subscription_count():
            self._map.publish(visuals.direction_cloud(header(), estimate.direction_map))

    def _publish_status(self, stamp_ns: int, frame_id: str) -> None:
        self._is_status_sent = True
        if self._status.get_subscription_count():
            header = MESSAGES.header(stamp_ns, frame_id)
            self._status.publish(MESSAGES.status(header, self._session.status()))

    def _on_motion(self, message: Any) -> None:
        stamp = stamp_of(message) or self.now_ns()
        rate = self._mounts.sensed_rate(message, self._session.frame_id, stamp / 1e9)
        self._session.add_rotation_rate(stamp, rate.tolist())

    def _on_transforms(self, message: Any) -> None:
        if turning := self._mounts.take_moving(message, self._session.frame_id):
            self._session.add_rotation_rate(turning[0], turning[1].tolist())

    def _serve(self, name: str, action: Callable[[], str]) -> None:
        def answer(_: Any, response: Any) -> Any:
            try:
                response.message, response.success = action(), True
            except AopitError as error:
                response.message = str(error)
            return response

        self.create_service(Trigger, name, answer)

    def _reset(self) -> str:
        self._session.reset()
        return "Subspaces and tracks are forgotten."

    def _learn_noise(self) -> str:
        settings, name = (
            self.config.frontend,
            self.get_fully_qualified_name().strip("/").replace("/", "_"),
        )
        path = Path(
            settings.noise_profile
            or Path(
                os.environ.get("ROS_HOME") or Path.home() / ".ros", "aopit_ros", f"{name}_noise.npz"
            )
        )

        def store(profile: NoiseProfile) -> None:
            profile.save(path)
            self.get_logger().info(f"The noise is learnt, and stored in {path}.")

        self._session.learn_noise(settings.noise_learning_s, store)
        return (
            f"Listening for {settings.noise_learning_s:g} s: keep all but the robot quiet. The "
            f"profile goes to {path}."
        )
