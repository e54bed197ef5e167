"""What the tracker tells a robot of talkers: who, where, whom to attend to, and what was said."""

import math
from dataclasses import replace
from typing import Any

from ..localization.talker_places import TalkerPlace, TalkerPlacer
from ..stream.frames import stamp_of
from ..stream.map_poses import UNKNOWN_POSE, MapPoses
from ..stream.messages import ROBOT_POSE_TYPES, TALKER_ARRAY, TALKER_MERGE, UTTERANCE
from ..stream.mounts import Mounts
from ..stream.session import Session, Stamped
from ..stream.talker_messages import merge_messages, talker_array, utterance_message
from ..talkers.results import Talker
from .audio_output import AudioOutput, audio_package, words_of
from .base import LATCHED, MESSAGES, QUIET_S, RELIABLE, AopitNode
from .discovery import AnyTypeSubscription
from .ros4hri import HumanVoices, has_hri_messages

# Metres along the bearing, for a talker whose range is unknown. ROS4HRI takes a voice within 1.2 m
# to be in the robot's personal space.
_NOMINAL_RANGE, _SOCIAL_RANGE = 1.0, 2.0


class TalkerOutputs:
    def __init__(self, node: AopitNode, session: Session, mounts: Mounts) -> None:
        self._node, self._session = node, session
        config = node.config
        map_poses = self._map_poses = MapPoses(config, mounts)
        session.pose_at = lambda stamp_ns: map_poses.array_pose(session.frame_id, stamp_ns)
        self._placer = TalkerPlacer(config.localization)
        self._talkers = node.publisher(TALKER_ARRAY, "talkers")
        self._attention = node.publisher("geometry_msgs/msg/PoseStamped", "attention")
        self._direction = node.publisher("geometry_msgs/msg/Vector3Stamped", "attention_direction")
        self._merges = node.publisher(TALKER_MERGE, "talker_merges", LATCHED)
        self._utterances = node.publisher(UTTERANCE, "utterances", RELIABLE)
        self._audio = AudioOutput(node, "utterance_audio") if audio_package() else None
        self._humans = HumanVoices(node) if config.talkers.ros4hri and has_hri_messages() else None
        self.count = 0
        AnyTypeSubscription(
            node,
            config.localization.pose_topic,
            ROBOT_POSE_TYPES,
            lambda message, _: map_poses.take_pose(message),
        )
        if topic := config.talkers.scan_topic:
            node.watched(
                "sensor_msgs/msg/LaserScan", topic, self._on_scan, "the talkers' ranges are"
            )

    def publish(self, stamped: Stamped) -> None:
        if not (talkers := stamped.estimate.talkers):
            return
        config, stamp_ns = self._node.config, stamped.stamp_ns
        pose = self._map_poses.array_pose(stamped.frame_id, stamp_ns)
        if config.talkers.ignored_places and not pose and stamped.estimate.time_s > QUIET_S:
            self._node.problems.report(UNKNOWN_POSE)
        places = self._placer.update(stamp_ns / 1e9, pose, talkers.known)
        header = MESSAGES.header(stamp_ns, stamped.frame_id)
        self.count = len(talkers.known)
        self._talkers.publish(
            talker_array(MESSAGES, header, talkers, places, config.localization.map_frame)
        )
        self._tell(stamped)
        if (attended := talkers.attended) and attended.speaking:
            place = places.get(attended.number)
            self._attention.publish(self._pose_of(attended, place, stamped, _NOMINAL_RANGE))
            vector = MESSAGES.xyz("Vector3", attended.bearing.direction)
            self._direction.publish(
                MESSAGES.new("geometry_msgs/Vector3Stamped", header=header, vector=vector)
            )
        if self._humans:
            poses = {
                talker.number: self._pose_of(
                    talker, places.get(talker.number), stamped, _SOCIAL_RANGE
                )
                for talker in talkers.known
                if talker.track_id
            }
            self._humans.publish(header, talkers, stamped.estimate.voices, poses)

    def finish(self) -> None:
        """Publishes what was being said as the input ended. Reset the session afterwards."""
        session = self._session
        for estimate in session.finish():
            last = replace(estimate, time_s=session.elapsed_s)
            self._tell(Stamped(last, session.end_ns, session.frame_id))
        if self._humans:
            self._humans.withdraw()

    def _tell(self, stamped: Stamped) -> None:
        """Merges and utterances come only once."""
        talkers, frame_id = stamped.estimate.talkers, stamped.frame_id
        assert talkers
        for message in merge_messages(
            MESSAGES, MESSAGES.header(stamped.stamp_ns, frame_id), talkers
        ):
            self._merges.publish(message)
        for utterance in talkers.utterances:
            message = utterance_message(MESSAGES, utterance, stamped.stamp_at(0.0), frame_id)
            self._utterances.publish(message)
            if self._audio:
                self._audio.send(message.header, words_of(utterance.samples))

    def _pose_of(
        self, talker: Talker, place: TalkerPlace | None, stamped: Stamped, metres: float
    ) -> Any:
        """At the talker, with x pointing away from the array."""
        frame_id, direction = stamped.frame_id, talker.bearing.direction
        position = [metres * part for part in direction]
        if place and (pose := self._map_poses.array_pose(frame_id, stamped.stamp_ns)):
            frame_id, position = self._node.config.localization.map_frame, place.position.tolist()
            direction = tuple((place.position - pose.position).tolist())
        return MESSAGES.new(
            "geometry_msgs/PoseStamped",
            header=MESSAGES.header(stamped.stamp_ns, frame_id),
            pose=MESSAGES.pose(position, math.atan2(direction[1], direction[0])),
        )

    def _on_scan(self, scan: Any) -> None:
        if (returns := self._map_poses.scan_returns(scan)) is not None:
            self._placer.take_scan(stamp_of(scan) / 1e9, returns)
