"""The tracker's audio: `voices` and `beams`, and one chosen `voice` for a speech recogniser."""

import math

import numpy as np

from ..core.numeric import Integers, Reals
from ..separation.resampler import RATE, Resampler
from ..separation.voices import Voices
from ..stream.messages import VOICE
from ..stream.session import Stamped
from ..talkers.choice import VoiceChoice
from .audio_output import AudioOutput, audio_package, words_of
from .base import MESSAGES, RELIABLE, AopitNode

# Silero VAD, which whisper_ros puts first, takes one message as one frame of this many samples.
_CHUNK = 512
# A longer gap in the input is a new start, and is not filled with silence.
_LONGEST_GAP_S = 1.0


class VoiceOutputs:
    def __init__(self, node: AopitNode) -> None:
        self._node = node
        self.choice = VoiceChoice()
        self._voices = node.publisher(VOICE, "voices", RELIABLE)
        self._beams = node.publisher(VOICE, "beams", RELIABLE)
        self._voice = AudioOutput(node, "voice") if audio_package() else None
        if not self._voice:
            node.get_logger().warning(
                "There is no `voice` topic, only `voices`. Install or build audio_common_msgs."
            )
        self._rate, self._end_ns = 0.0, 0
        self._waiting: Integers = np.zeros(0, np.int16)

    def publish(self, stamped: Stamped) -> None:
        estimate, settings = stamped.estimate, self._node.config.separation
        if not (voices := estimate.voices):
            return
        start_ns = stamped.stamp_at(voices.start_s)
        header, rate = MESSAGES.header(start_ns, stamped.frame_id), voices.sample_rate
        for number, samples in voices.samples.items():
            self._voices.publish(
                MESSAGES.voice(header, number, voices.angles[number], rate, samples)
            )
        for index, samples in enumerate(voices.beams):
            angles = math.remainder(math.radians(settings.beams_deg[index]), math.tau), math.nan
            self._beams.publish(MESSAGES.voice(header, index + 1, angles, rate, samples))
        block = self.choice.pick(voices, estimate.bearings, settings, estimate.talkers)
        if self.choice.absence:
            self._node.problems.report(self.choice.absence)
        if self._voice:
            self._send(self._voice, voices, block, start_ns, stamped.frame_id)

    def _send(
        self, output: AudioOutput, voices: Voices, block: Reals, start_ns: int, frame_id: str
    ) -> None:
        if voices.sample_rate != self._rate:
            self._rate, self._resampler = voices.sample_rate, Resampler(voices.sample_rate)
        gap_s = (start_ns - self._end_ns) / 1e9
        is_gap = max(voices.length / self._rate / 8, 0.008) < gap_s < _LONGEST_GAP_S
        sound = self._resampler.process(
            np.pad(block, (round(gap_s * self._rate) if is_gap else 0, 0))
        )
        self._waiting = np.append(self._waiting, words_of(sound))
        self._end_ns = start_ns + round(voices.length / self._rate * 1e9)
        while len(self._waiting) >= _CHUNK:
            behind_ns = round((len(self._waiting) / RATE + self._resampler.delay_s) * 1e9)
            output.send(MESSAGES.header(self._end_ns - behind_ns, frame_id), self._waiting[:_CHUNK])
            self._waiting = self._waiting[_CHUNK:]
