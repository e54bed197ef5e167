"""The tracker's audio: every track's on `voices`, and one chosen voice for a speech recogniser."""

from typing import Any

import numpy as np

from ..core.errors import AopitError
from ..core.numeric import Integers
from ..sound.choice import RATE, Resampler, VoiceChoice
from ..stream.messages import VOICE
from ..stream.session import Stamped
from .base import LATCHED, MESSAGES, RELIABLE, AopitNode, message_class

# Silero VAD, which whisper_ros puts first, takes one message as one frame of this many samples.
_CHUNK = 512
_PORTAUDIO_INT16 = 8
# A longer gap in the input is a new start, and is not filled with silence.
_LONGEST_GAP_S = 1.0


class VoiceOutputs:
    """`voice` takes the form of whichever of the two audio_common_msgs packages is installed."""

    def __init__(self, node: AopitNode) -> None:
        self._node, self.choice = node, VoiceChoice()
        self._voices = node.publisher(VOICE, "voices", RELIABLE)
        self._rate, self._end_ns = 0.0, 0
        self._waiting: Integers = np.zeros(0, np.int16)
        self._voice = self._stamped = None
        try:
            kind = "audio_common_msgs/msg/AudioData"
            self_describing = "int16_data" in message_class(kind).get_fields_and_field_types()
        except AopitError as error:
            node.get_logger().warning(f"There is no `voice` topic, only `voices`. {error}")
            return
        if self_describing:
            self._voice = node.publisher("audio_common_msgs/msg/AudioStamped", "voice", RELIABLE)
            return
        self._voice = node.publisher(kind, "voice", RELIABLE)
        self._stamped = node.publisher(f"{kind}Stamped", "voice_stamped", RELIABLE)
        info = _audio(
            "Info", channels=1, sample_rate=RATE, sample_format="S16LE", coding_format="wave"
        )
        node.publisher("audio_common_msgs/msg/AudioInfo", "voice_info", LATCHED).publish(info)

    def publish(self, stamped: Stamped) -> None:
        estimate, voices = stamped.estimate, stamped.estimate.voices
        if not voices:
            return
        start_ns = stamped.stamp_ns + round((voices.start_s - estimate.time_s) * 1e9)
        header = MESSAGES.header(start_ns, stamped.frame_id)
        for bearing in estimate.bearings:
            if bearing.id in voices.samples:
                samples = voices.samples[bearing.id]
                self._voices.publish(MESSAGES.voice(header, bearing, voices.sample_rate, samples))
        if self._voice is None:
            return
        if voices.sample_rate != self._rate:
            self._rate, self._resampler = voices.sample_rate, Resampler(voices.sample_rate)
        block = self.choice.pick(voices, estimate.bearings, self._node.config.separation)
        gap_s = (start_ns - self._end_ns) / 1e9
        lost = (
            round(gap_s * self._rate)
            if voices.length / self._rate / 8 < gap_s < _LONGEST_GAP_S
            else 0
        )
        sound = self._resampler.process(np.pad(block, (lost, 0))) * 2**15
        self._waiting = np.append(
            self._waiting, np.rint(sound).clip(-(2**15), 2**15 - 1).astype("<i2")
        )
        self._end_ns = start_ns + round(voices.length / self._rate * 1e9)
        while len(self._waiting) >= _CHUNK:
            behind_ns = round((len(self._waiting) / RATE + self._resampler.delay_s) * 1e9)
            self._send(
                MESSAGES.header(self._end_ns - behind_ns, stamped.frame_id), self._waiting[:_CHUNK]
            )
            self._waiting = self._waiting[_CHUNK:]

    def _send(self, header: Any, chunk: Integers) -> None:
        assert self._voice
        if self._stamped:
            data = _audio("Data", data=MESSAGES.flat(chunk.view(np.uint8), np.uint8))
            self._voice.publish(data)
            self._stamped.publish(_audio("DataStamped", header=header, audio=data))
            return
        info = _audio("Info", format=_PORTAUDIO_INT16, channels=1, rate=RATE, chunk=_CHUNK)
        data = _audio("Data", int16_data=MESSAGES.flat(chunk, np.int16))
        self._voice.publish(
            _audio("Stamped", header=header, audio=_audio("", audio_data=data, info=info))
        )


def _audio(suffix: str, **fields: Any) -> Any:
    return MESSAGES.new(f"audio_common_msgs/Audio{suffix}", **fields)
