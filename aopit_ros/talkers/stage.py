"""Joins the stages of talkers. It takes bearings and voices, and knows nothing of the finder."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..config.sections import TalkersConfig
from ..core.numeric import Reals, wrap
from ..core.poses import Pose
from ..separation.voices import Voices
from ..tracks.bearing import Bearing
from .book import Entry, TalkerBook, Turn
from .hearing import Hearing
from .results import Talker, Talkers, Utterance
from .utterances import Cutter

# All of these were set by hand. A turn ends with a pause this long, or with its track.
TURN_PAUSE_S = 1.5
# A track this far from its last speech, in radians, may have passed to a neighbour who answers.
# The turn ends, so that the voice decides anew.
_LEAP = math.radians(30)
# A talker counts as speaking through a pause this long.
_SPEAKING_S = 0.4
# A track is an ignored place's if it has pointed there for this share of about so many seconds.
# A person who only passes in front of it has not.
_IGNORED_SHARE = 0.6
_IGNORED_MEMORY_S = 2.0


@dataclass
class _Voice:
    """All that is kept for one track."""

    hearing: Hearing
    cutter: Cutter
    turn: Turn | None = None
    power: float = 0.0
    # Fading sums of the time with a known pose, and of that toward an ignored place.
    posed_s: float = 0.0
    ignored_s: float = 0.0


class TalkerStage:
    def __init__(self, numbers: Iterator[int]) -> None:
        self._book = TalkerBook(numbers)
        self._voices: dict[int, _Voice] = {}
        self._attended: Entry | None = None

    def step(
        self,
        time_s: float,
        bearings: list[Bearing],
        sounds: tuple[Voices | None, Voices | None],
        settings: TalkersConfig,
        rotation: Reals | None,
        pose: Pose | None,
    ) -> Talkers:
        """`sounds` has the new voices, if any: the promptest, and those to cut utterances from.

        `rotation` is the array's since the last call, and `pose` its pose in the map.
        """
        prompt, voices = sounds
        if rotation is not None:
            self._book.rotate(rotation, self._turns())
        reported = {bearing.id: bearing for bearing in bearings if not bearing.beacon}
        ended = [self._voices.pop(number) for number in set(self._voices) - set(reported)]
        utterances = self._finish(ended)
        if prompt:
            self._listen(prompt, reported, settings, pose)
        for number, voice in self._voices.items():
            if voices and number in voices.samples:
                voice.cutter.take(voices.start_s, voices.samples[number], voices.angles[number])
            if voice.cutter.is_due(time_s) and (utterance := voice.cutter.cut()):
                utterances.append(utterance)
            if voice.turn and time_s - voice.turn.heard_s > TURN_PAUSE_S:
                self._end_turn(voice)
        self._book.forget(time_s, settings, self._turns())
        return self._report(time_s, reported, utterances)

    def interrupt(self) -> list[Utterance]:
        """The input has ended or restarted. The talkers stay known."""
        ended = list(self._voices.values())
        self._voices = {}
        return self._finish(ended)

    def _turns(self) -> list[Turn]:
        return [voice.turn for voice in self._voices.values() if voice.turn]

    def _finish(self, voices: list[_Voice]) -> list[Utterance]:
        for voice in voices:
            self._end_turn(voice)
        return [utterance for voice in voices if (utterance := voice.cutter.cut())]

    def _end_turn(self, voice: _Voice) -> None:
        if voice.turn:
            self._book.learn(voice.turn)
        voice.turn = None
        voice.hearing.end_turn()

    def _listen(
        self,
        prompt: Voices,
        bearings: dict[int, Bearing],
        settings: TalkersConfig,
        pose: Pose | None,
    ) -> None:
        rate = prompt.sample_rate
        block_s = prompt.length / rate
        end_s = prompt.start_s + block_s
        powers = {n: float(own @ own) / len(own) for n, own in prompt.samples.items()}
        for number, samples in prompt.samples.items():
            if number not in self._voices:
                self._voices[number] = _Voice(Hearing(rate), Cutter(rate))
            voice = self._voices[number]
            bearing = bearings[number]
            hearing = voice.hearing
            if voice.turn and _has_leapt(voice.turn, bearing, end_s):
                self._end_turn(voice)
            others = sum(powers.values()) - powers[number]
            hearing.hear(samples, prompt.start_s, powers[number], others)
            voice.power += min(block_s / _SPEAKING_S, 1) * (powers[number] - voice.power)
            if _is_ignored(voice, bearing, settings.ignored_places, pose, block_s):
                voice.turn = None
            elif voice.turn and hearing.is_refuted and self._book.retract(voice.turn):
                voice.turn = None
                voice.cutter.discard()
            elif hearing.is_speaking:
                start_s = voice.turn.start_s if voice.turn else hearing.onset_s
                talker = voice.turn.talker if voice.turn else None
                traits = hearing.traits
                voice.turn = Turn(
                    bearing, start_s, end_s, traits.voice_print(), traits.seconds, talker
                )
        self._free_stale_turns(end_s)
        self._book.assign_talkers(self._turns())
        for voice in self._voices.values():
            if voice.turn and voice.hearing.is_speaking:
                number = voice.turn.talker.number if voice.turn.talker else 0
                voice.cutter.note_speech(voice.hearing.onset_s, end_s, number)
                voice.hearing.onset_s = end_s

    def _free_stale_turns(self, time_s: float) -> None:
        """A silent track's talker may have gone on in another, as when a walker's track breaks."""
        turns = self._turns()
        for voice in self._voices.values():
            if (
                voice.turn
                and time_s - voice.turn.heard_s > _SPEAKING_S
                and any(other.heard_s == time_s and other.talker is None for other in turns)
            ):
                self._end_turn(voice)

    def _report(
        self, time_s: float, bearings: dict[int, Bearing], utterances: list[Utterance]
    ) -> Talkers:
        talkers = {
            entry: Talker(entry.number, 0, entry.bearing, False, time_s - entry.heard_s)
            for entry in self._book.entries
        }
        speaking = {}
        for number, voice in self._voices.items():
            if voice.turn and (entry := voice.turn.talker):
                silent_s = time_s - voice.turn.heard_s
                is_speaking = silent_s < _SPEAKING_S
                talkers[entry] = Talker(
                    entry.number, number, bearings[number], is_speaking, silent_s
                )
                if is_speaking:
                    speaking[entry] = voice.power
        # Whoever speaks keeps the floor.
        if speaking and self._attended not in speaking:
            self._attended = max(speaking, key=speaking.__getitem__)
        chances = {
            n: self._voices[n].hearing.chance if n in self._voices else 0.0 for n in bearings
        }
        attended = talkers.get(self._attended) if self._attended else None
        return Talkers(chances, list(talkers.values()), attended, utterances)


def _has_leapt(turn: Turn, bearing: Bearing, time_s: float) -> bool:
    """Whether the track is further from its last speech than its pace then explains."""
    walked = abs(turn.bearing.azimuth_rate) * (time_s - turn.heard_s)
    return bool(abs(wrap(bearing.azimuth - turn.bearing.azimuth)) > _LEAP + walked)


def _is_ignored(
    voice: _Voice, bearing: Bearing, places: tuple[float, ...], pose: Pose | None, block_s: float
) -> bool:
    if not places:
        return False
    if pose:
        x, y, _ = pose.rotation @ bearing.direction
        offsets = np.reshape(places, (-1, 3)) - [*pose.position[:2], 0]
        apart = np.abs(wrap(np.arctan2(offsets[:, 1], offsets[:, 0]) - math.atan2(y, x)))
        widths = np.arcsin(np.minimum(offsets[:, 2] / (np.hypot(*offsets.T[:2]) + 1e-9), 1))
        kept = math.exp(-block_s / _IGNORED_MEMORY_S)
        voice.posed_s = kept * voice.posed_s + block_s
        voice.ignored_s *= kept
        if (apart < widths + 2 * bearing.azimuth_std).any():
            voice.ignored_s += block_s
    return voice.ignored_s > _IGNORED_SHARE * voice.posed_s
