"""Joins the stages of talkers. It takes bearings and voices, and knows nothing of the finder."""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..config.sections import TalkersConfig
from ..core.numeric import Reals, azimuth_misses, wrap
from ..core.poses import Pose
from ..separation.voices import Voices
from ..tracks.bearing import Bearing
from .company import Company, Phrase
from .hearing import Hearing, Traits
from .identity import Person
from .results import Talker, Talkers, Utterance
from .utterances import Cutter

# All of these were set by hand or searched for. A phrase ends with a pause this long, or when its
# bearing has moved this much more than its pace explains, in radians: a neighbour who answers can
# take a track over.
_PHRASE_PAUSE_S, _LEAP = 0.36, math.radians(18)
# After this much speech, half that pause is enough.
_ENOUGH_S = 3.6
# A phrase's place is judged while it is this young.
_PLACING_S = 0.9
# The leap is from so many blocks ago. The pace is followed this fast, once the track has settled.
_TRAIL, _PACE_RATE, _SETTLING_S = 4, 0.054, 0.5
# One less the confidence of a talker's bearing.
_USUAL_DOUBT = 0.22
# A track stays its talker's through a pause this long.
_TURN_PAUSE_S = 1.5
# With less speech, a talker may be a sneeze. He keeps his number, and is listed only in his turn.
_LISTED_S = 0.5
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
    phrase: Phrase | None = None
    # Who spoke last, and until when.
    last: Person | None = None
    heard_s: float = -math.inf
    # The time and the angle in the phrase's last seconds.
    trail: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=_TRAIL))
    power: float = 0.0
    # Fading sums of the time with a known pose, and of that toward an ignored place.
    posed_s: float = 0.0
    ignored_s: float = 0.0

    @property
    def talker(self) -> Person | None:
        """Until a phrase has one, whoever spoke last."""
        return (self.phrase and self.phrase.talker) or self.last


class TalkerStage:
    def __init__(self, numbers: Iterator[int]) -> None:
        self._company = Company(numbers)
        self._voices: dict[int, _Voice] = {}
        self._attended = 0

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
            self._company.rotate(rotation, self._phrases())
        reported = {bearing.id: bearing for bearing in bearings if not bearing.beacon}
        ended = [self._voices.pop(number) for number in set(self._voices) - set(reported)]
        utterances = self._finish(ended)
        if prompt:
            self._listen(prompt, reported, settings, pose)
        merges, self._company.merges = self._company.merges, []
        for number, voice in self._voices.items():
            voice.cutter.rename(dict(merges))
            if voices and number in voices.samples:
                voice.cutter.take(voices.start_s, voices.samples[number], voices.angles[number])
            utterances += voice.cutter.due(time_s, settings.utterance_pause_s)
        talking = [voice.talker for voice in self._voices.values() if voice.talker]
        self._company.forget(time_s, settings, talking)
        self._attended = dict(merges).get(self._attended, self._attended)
        return self._report(time_s, reported, utterances, merges)

    def interrupt(self) -> Talkers:
        """The input has ended or restarted. The talkers stay known."""
        ended = list(self._voices.values())
        self._voices = {}
        utterances = self._finish(ended)
        merges, self._company.merges = self._company.merges, []
        return Talkers({}, [], None, utterances, merges)

    def _phrases(self) -> list[Phrase]:
        return [voice.phrase for voice in self._voices.values() if voice.phrase]

    def _finish(self, voices: list[_Voice]) -> list[Utterance]:
        for voice in voices:
            self._end_phrase(voice)
        return [utterance for voice in voices for utterance in voice.cutter.due(math.inf, 0.0)]

    def _end_phrase(self, voice: _Voice) -> None:
        if voice.phrase:
            others = [
                each.talker for each in self._phrases() if each is not voice.phrase and each.talker
            ]
            talker = self._company.learn(voice.phrase, others)
            voice.last = talker or voice.last
            voice.cutter.end_phrase(talker.number if talker else 0)
            voice.hearing.traits = Traits()
        voice.phrase = None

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
            voice, bearing = self._voices[number], bearings[number]
            hearing, pause_s = voice.hearing, prompt.start_s - voice.heard_s
            if voice.phrase and _has_leapt(voice, bearing, end_s):
                voice.trail.clear()
                self._end_phrase(voice)
            elif voice.phrase and pause_s > _longest_pause_s(voice.phrase):
                self._end_phrase(voice)
            if voice.last and (pause_s > _TURN_PAUSE_S or voice.last not in self._company.people):
                voice.last = None
                hearing.end_turn()
            # The fainter a source is to the finder, the more of its voice leaks from the others.
            doubt = ((1 - bearing.confidence) / _USUAL_DOUBT) ** 2
            others = doubt * (sum(powers.values()) - powers[number])
            hearing.hear(samples, prompt.start_s, powers[number], others)
            voice.power += min(block_s / _SPEAKING_S, 1) * (powers[number] - voice.power)
            if _is_ignored(voice, bearing, settings.ignored_places, pose, block_s) or (
                hearing.is_refuted and voice.phrase and self._company.retract(voice.phrase)
            ):
                voice.phrase = voice.last = None
                voice.cutter.discard()
            elif hearing.is_speaking:
                _go_on(voice, bearing, end_s)
        speaking = [voice for voice in self._voices.values() if voice.heard_s == end_s]
        self._company.name([voice.phrase for voice in speaking if voice.phrase])
        for voice in speaking:
            talker = voice.phrase.talker if voice.phrase else None
            voice.cutter.note_speech(voice.hearing.onset_s, end_s, talker.number if talker else 0)
            voice.hearing.onset_s = end_s

    def _report(
        self,
        time_s: float,
        bearings: dict[int, Bearing],
        utterances: list[Utterance],
        merges: list[tuple[int, int]],
    ) -> Talkers:
        talking = [voice.talker for voice in self._voices.values()]
        talkers = {
            each.number: Talker(each.number, 0, each.bearing, False, time_s - each.heard_s)
            for each in self._company.people
            if each.seconds > _LISTED_S or time_s - each.heard_s < _TURN_PAUSE_S or each in talking
        }
        speaking = {}
        # A talker whom two tracks have carried is on the one that was heard last.
        for track, voice in sorted(self._voices.items(), key=lambda entry: entry[1].heard_s):
            if voice.talker and (number := voice.talker.number) in talkers:
                silent_s = time_s - voice.heard_s
                is_speaking = silent_s < _SPEAKING_S
                talkers[number] = Talker(number, track, bearings[track], is_speaking, silent_s)
                if is_speaking:
                    speaking[number] = voice.power
        # Whoever speaks keeps the floor.
        if speaking and self._attended not in speaking:
            self._attended = max(speaking, key=speaking.__getitem__)
        chances = {
            n: self._voices[n].hearing.chance if n in self._voices else 0.0 for n in bearings
        }
        attended = talkers.get(self._attended)
        return Talkers(chances, list(talkers.values()), attended, utterances, merges)


def _go_on(voice: _Voice, bearing: Bearing, time_s: float) -> None:
    """Begins or continues its phrase."""
    traits = voice.hearing.traits
    heard = bearing, time_s, traits.seconds * traits.voice_print(), traits.seconds
    if not (phrase := voice.phrase):
        start_s = min(voice.hearing.onset_s, time_s)
        start_s = max(start_s, voice.heard_s)
        phrase = voice.phrase = Phrase(*heard, start_s=start_s, last=voice.last)
        if voice.last and voice.trail and start_s - voice.heard_s < _PHRASE_PAUSE_S:
            # The track has not lost its source, so only the voice can tell of a change.
            phrase.placed_s, phrase.pace = time_s, voice.last.pace
        else:
            phrase.placed_s = start_s + _PLACING_S
            voice.trail.clear()
    phrase.bearing, phrase.heard_s, phrase.print_sum, phrase.seconds = heard
    if time_s - phrase.start_s > _SETTLING_S:
        phrase.pace += _PACE_RATE * (abs(bearing.seen_rate) - phrase.pace)
    voice.heard_s, voice.cutter.doubts = time_s, (bearing.ambiguous, bearing.elevation_std)
    voice.trail.append((time_s, bearing.seen_angle))


def _longest_pause_s(phrase: Phrase) -> float:
    """A phrase that says enough about its voice ends sooner, since another's may follow."""
    return _PHRASE_PAUSE_S / (1 + phrase.seconds / _ENOUGH_S)


def _has_leapt(voice: _Voice, bearing: Bearing, time_s: float) -> bool:
    assert voice.phrase
    then_s, angle = voice.trail[0]
    reach = _LEAP + 2 * voice.phrase.pace * (time_s - then_s)
    return time_s > voice.phrase.placed_s and abs(wrap(bearing.seen_angle - angle)) > reach


def _is_ignored(
    voice: _Voice, bearing: Bearing, places: tuple[float, ...], pose: Pose | None, block_s: float
) -> bool:
    if not places:
        return False
    if pose:
        x, y, _ = pose.rotation @ bearing.direction
        circles, origin = np.reshape(places, (-1, 3)), pose.position[None, :2]
        apart = np.abs(azimuth_misses(origin, math.atan2(y, x), circles[:, :2])[:, 0])
        distances = np.linalg.norm(circles[:, :2] - origin, axis=1)
        widths = np.arcsin(np.minimum(circles[:, 2] / (distances + 1e-9), 1))
        kept = math.exp(-block_s / _IGNORED_MEMORY_S)
        voice.posed_s = kept * voice.posed_s + block_s
        voice.ignored_s *= kept
        if (apart < widths + 2 * bearing.azimuth_std).any():
            voice.ignored_s += block_s
    return voice.ignored_s > _IGNORED_SHARE * voice.posed_s
