"""Serves the talkers as ROS4HRI's voices (REP 155), under /humans/voices."""

import time
from collections.abc import Mapping
from typing import Any

from ..separation.resampler import Resampler
from ..separation.voices import Voices
from ..stream.messages import TRANSFORMS
from ..talkers.results import Talkers
from .audio_output import AUDIO_DATA, audio_data, audio_package, words_of
from .base import MESSAGES, AopitNode, is_installed

_IDS = "hri_msgs/msg/IdsList"
_OWN_TOPIC = "/humans/voices/aopit_tracked"
# Seconds for which a silent talker counts as detected, and for which another tracker's list holds.
_PRESENT_S, _STALE_S = 3.0, 1.0


def has_hri_messages() -> bool:
    return is_installed(_IDS)


class _Topics:
    def __init__(self, node: AopitNode, name: str) -> None:
        self.speaking = node.publisher("std_msgs/msg/Bool", f"/humans/voices/{name}/is_speaking")
        self.audio = (
            node.publisher(AUDIO_DATA, f"/humans/voices/{name}/audio") if audio_package() else None
        )
        self.resamplers: dict[float, Resampler] = {}


class HumanVoices:
    def __init__(self, node: AopitNode) -> None:
        self._node = node
        self._tracked = node.publisher(_IDS, "/humans/voices/tracked")
        self._frames = node.publisher(TRANSFORMS, "/tf") if is_installed(TRANSFORMS) else None
        # The names are global, and an id may not start with a digit.
        self._prefix = "_".join(filter(None, [*node.get_namespace().split("/"), "talker"]))
        self._topics: dict[int, _Topics] = {}
        # Each tracker's own ids, under its prefix as the frame; and when they came.
        self._own = node.publisher(_IDS, _OWN_TOPIC)
        self._others: dict[str, tuple[float, list[str]]] = {}
        node.subscriber(_IDS, _OWN_TOPIC, self._on_other)

    def publish(
        self, header: Any, talkers: Talkers, voices: Voices | None, poses: Mapping[int, Any]
    ) -> None:
        """`poses` has a PoseStamped for each talker who has a track."""
        present = [
            talker for talker in talkers.known if talker.silent_s < _PRESENT_S or talker.track_id
        ]
        names = {talker.number: f"{self._prefix}{talker.number}" for talker in present}
        for number in set(self._topics) - set(names):
            topics = self._topics.pop(number)
            for publisher in filter(None, (topics.speaking, topics.audio)):
                self._node.destroy_publisher(publisher)
        self._list(header, list(names.values()))
        for talker in present:
            if talker.number not in self._topics:
                self._topics[talker.number] = _Topics(self._node, names[talker.number])
            topics = self._topics[talker.number]
            topics.speaking.publish(MESSAGES.new("std_msgs/Bool", data=talker.speaking))
            if topics.audio and voices and talker.track_id in voices.samples:
                if voices.sample_rate not in topics.resamplers:
                    topics.resamplers = {voices.sample_rate: Resampler(voices.sample_rate)}
                sound = topics.resamplers[voices.sample_rate].process(
                    voices.samples[talker.track_id]
                )
                topics.audio.publish(audio_data(words_of(sound)))
        if self._frames and poses:
            frames = [_frame(f"voice_{names[number]}", pose) for number, pose in poses.items()]
            self._frames.publish(MESSAGES.new("tf2_msgs/TFMessage", transforms=frames))

    def withdraw(self) -> None:
        self._list(MESSAGES.header(self._node.now_ns(), ""), [])

    def _list(self, header: Any, own: list[str]) -> None:
        """Consumers drop every id that the newest list lacks, so other trackers' are repeated."""
        now = time.monotonic()
        self._others = {
            name: heard for name, heard in self._others.items() if now - heard[0] < _STALE_S
        }
        others = [voice for _, voices in self._others.values() for voice in voices]
        self._tracked.publish(
            MESSAGES.new("hri_msgs/IdsList", header=header, ids=sorted(own + others))
        )
        self._own.publish(
            MESSAGES.new("hri_msgs/IdsList", header=MESSAGES.header(0, self._prefix), ids=own)
        )

    def _on_other(self, message: Any) -> None:
        if message.header.frame_id != self._prefix:
            self._others[message.header.frame_id] = time.monotonic(), list(message.ids)


def _frame(name: str, stamped: Any) -> Any:
    place, turn = stamped.pose.position, stamped.pose.orientation
    return MESSAGES.link(stamped.header, name, (place.x, place.y, place.z), turn)
