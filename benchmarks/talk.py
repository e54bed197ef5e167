"""`make talk`: talkers' IDF1 on unscripted talk in three rooms, and for pairs on one bearing."""

import measuring  # noqa: F401  # isort: skip

import json
import sys
from importlib import import_module
from typing import Any

import numpy as np
import soundfile

from aopit_ros.core.numeric import Reals
from support.scenes import RATE, run
from support.shared import shared

sys.path.append(str(shared("people")))
# The scorer's scenes put the simulator of rooms on the path.
meetings, scorer, acoustics = map(import_module, ("meetings", "score", "acoustics"))

# The array, by how many degrees the seats are turned, their distance, and the reverberation time.
_ROOMS = {
    "4 microphones, the office": (acoustics.SQUARE4, 0, 1.4, meetings.RT60),
    "6 microphones, 0.3 s": (acoustics.RING6, 50, 1.2, 0.3),
    "8 microphones, 0.55 s": (acoustics.RING8, -100, 1.8, 0.55),
}
_PAIRS, _PAIR_S, _KEPT_APART = 10, 20.0, 0.85


def _scored(samples: Reals, positions: Reals, truth: dict[str, Any]) -> tuple[float, int]:
    """IDF1, and how many numbers were given."""
    values = {"array.positions": np.ravel(positions).tolist(), "talkers.enabled": True}
    rows = [
        (each.time_s, number, np.degrees(bearing.azimuth))
        for each in run(values, samples)
        for bearing in each.bearings
        if (number := each.talkers.number_of(bearing.id))
    ]
    return scorer.identity_f1(rows, truth, "talkers"), len({row[1] for row in rows})


def _meeting(name: str, swapped: bool, room: tuple[Reals, float, float, float]) -> str:
    positions, turn_deg, metres, rt60 = room
    meetings.room = lambda voice, _, seat, *__, **___: acoustics.room(
        voice, positions, seat + turn_deg, metres, rt60=rt60
    )
    path = shared(f"people/talk/{name}.json")
    speech = soundfile.read(path.with_suffix(".flac"))[0]
    samples, truth = meetings.meeting(speech, json.loads(path.read_text()), swapped)
    for talker in truth["talkers"]:
        talker["path"] = [[at, (seat + turn_deg + 180) % 360 - 180] for at, seat in talker["path"]]
    return "{:.2f} ({})".format(*_scored(samples, positions, truth))


def _pair(seed: int) -> float:
    """Two readers sit 2° apart, and take turns of 2 to 3.5 s."""
    rng, positions = np.random.default_rng(seed), (acoustics.SQUARE4, acoustics.RING6)[seed % 2]
    edges = 0.7 + np.cumsum([0, *rng.uniform([2, 0.8], [3.5, 1.1], (8, 2)).ravel()])
    turns = [turn for turn in edges[:-1].reshape(-1, 2).tolist() if turn[1] < _PAIR_S - 1]
    readers = rng.permutation(sorted(shared("people/dry").glob("talker_*")))
    times, samples, talkers = np.arange(round(_PAIR_S * RATE)) / RATE, 0.0, []
    for number, seat in enumerate((40, 42)):
        dry, own = acoustics.normal(soundfile.read(readers[number])[0]), turns[number::2]
        gate = sum(np.interp(times, [a, a + 0.02, b - 0.02, b], [0, 1, 1, 0]) for a, b in own)
        voice = np.resize(dry, len(times)) * gate
        samples += acoustics.room(voice, positions, seat, rng.uniform(1.1, 1.8), rt60=0.4)
        talkers.append({"turns": own, "path": [[0, seat], [_PAIR_S, seat]]})
    samples += 0.03 * rng.normal(size=np.shape(samples))
    truth = {"talkers": talkers, "scored_s": [0.5, _PAIR_S - 0.2], "noises_deg": []}
    return _scored(0.5 * samples / np.abs(samples).max(), positions, truth)[0]


if __name__ == "__main__":
    print("| IDF1 (numbers) |", " | ".join(_ROOMS), "|\n" + "| --- " * 4 + "|")
    for path in sorted(shared("people/talk").glob("*.json")):
        for kind in ("seated", "swapped"):
            cells = [_meeting(path.stem, kind == "swapped", room) for room in _ROOMS.values()]
            print(f"| {path.stem}, {kind} |", " | ".join(cells), "|", flush=True)
    scores = [_pair(seed) for seed in range(_PAIRS)]
    kept = sum(score >= _KEPT_APART for score in scores)
    print(f"\nPairs on one bearing: {kept} of {_PAIRS} reach {_KEPT_APART}.", np.round(scores, 2))
