"""Short turns, neighbours, shared bearings and music."""

import itertools

import numpy as np
import pytest

from aopit_ros import Pipeline
from aopit_ros.config import build_config
from aopit_ros.talkers import identity
from aopit_ros.talkers.company import Company, Phrase
from aopit_ros.talkers.utterances import Cutter
from aopit_ros.tracks.bearing import Bearing
from support.people import dry, sounding, toward
from support.scenes import CIRCLE, RATE, SQUARE, TRIANGLE, run, sound

ON = {"talkers.enabled": True}


def utterances(layout, people, seats, turns, **values):
    """`turns` go round the people."""
    emitters = [
        sounding(dry(who)[RATE:], toward(seat), *turns[n :: len(people)])
        for n, (who, seat) in enumerate(zip(people, seats, strict=True))
    ]
    estimates = run(layout | ON | values, sound(layout, emitters, 16, 30))
    return sorted(
        (u for each in estimates for u in each.talkers.utterances), key=lambda u: u.start_s
    )


@pytest.mark.parametrize(
    ("layout", "people", "apart", "gap_s"),
    [
        (SQUARE, (0, 2), 25, 0.3),
        (CIRCLE, (1, 4), 30, 0.2),
        (TRIANGLE, (3, 5), 45, 0.5),
        (SQUARE, (0, 1), 2, 1.0),
        pytest.param(
            SQUARE, (0, 4), 2, 1.0, marks=pytest.mark.xfail(reason="The voices are too alike")
        ),
        (CIRCLE, (1, 3), 0, 0.9),
        (TRIANGLE, (2, 5), 4, 1.0),
    ],
)
@pytest.mark.long(but=2)
def test_neighbours_and_people_in_line_keep_their_own_words(layout, people, apart, gap_s):
    turns = [(start, start + 2.5) for start in 0.5 + (2.5 + gap_s) * np.arange(4)]
    found = utterances(layout, people, (40, 40 + apart), turns)
    for number, (start, end) in zip((1, 2, 1, 2), turns, strict=True):
        held = [min(u.end_s, end) - max(u.start_s, start) for u in found if u.talker == number]
        assert sum(part for part in held if part > 0) > 2


@pytest.mark.parametrize(
    ("layout", "people"), [(SQUARE, (0, 1, 2, 3)), (CIRCLE, (2, 3, 4, 5)), (TRIANGLE, (5, 0, 3, 1))]
)
@pytest.mark.long(but=1)
def test_short_answers_keep_the_numbers_of_their_seats(layout, people):
    turns = [(start, start + 0.5) for start in 0.5 + 1.2 * np.arange(12)]
    found = utterances(layout, people, (0, 90, 180, -90), turns)
    pairs = {(each.talker, round(np.degrees(each.azimuth) / 90) % 4) for each in found}
    assert len(found) >= 10
    assert len(pairs) == len({seat for _, seat in pairs}) == len({number for number, _ in pairs})


def test_the_pause_that_ends_an_utterance_can_be_set():
    turns, hold = [(0.5, 3), (4.5, 7)], {"doa.hold_s": 3}
    for pause_s, count in ((0.7, 2), (2.5, 1)):
        values = hold | {"talkers.utterance_pause_s": pause_s}
        assert len(utterances(SQUARE, [0], [40], turns, **values)) == count


@pytest.mark.parametrize(
    ("lowest", "partials", "fading"),
    [(82, np.arange(1, 25), 3), (260, np.array([1, 3.9, 9.2]), 6), (196, np.arange(1, 16, 2), 0.3)],
    ids=["bass", "marimba", "organ"],
)
@pytest.mark.long(but=1)
def test_an_instrument_is_no_talker(lowest, partials, fading):
    rng, times = np.random.default_rng(0), np.arange(round(0.4 * RATE)) / RATE
    notes = [
        np.sin(2 * np.pi * np.outer(times, pitch * partials))
        @ (1 / partials)
        * np.exp(-fading * times)
        for pitch in lowest * 2 ** (rng.integers(0, 13, 20) / 12)
    ]
    estimates = run(
        SQUARE | ON, sound(SQUARE, [sounding(np.concatenate(notes), toward(40), (0, 8))], 8, 30)
    )
    assert any(each.bearings for each in estimates)
    assert sum(any(t.speaking for t in each.talkers.known) for each in estimates) <= 5


def test_two_numbers_of_one_voice_and_seat_merge_and_say_so():
    company, voice = Company(itertools.count(1)), np.eye(96)[0]
    for time_s, azimuth in ((3.0, 0.0), (3.2, 3.0), (30.0, 0.0)):
        phrase = Phrase(
            Bearing(1, azimuth, 0, (0,) * 4), time_s, 0.3 * np.eye(96)[int(time_s * 3)], 0.3
        )
        phrase.start_s = time_s - 0.3
        if time_s < 30:
            company.name([phrase])
        else:
            phrase.talker = company.people[1]
        if not azimuth:
            phrase.print_sum, phrase.seconds = 3 * voice, 3.0
        company.learn(phrase, [])
    assert company.merges == [(2, 1)]
    assert [each.number for each in company.people] == [1]


def test_a_merge_joins_the_phrases_of_one_utterance():
    cutter = Cutter(RATE)
    for talker, (start_s, end_s) in ((2, (0.5, 2.0)), (1, (2.4, 4.0))):
        cutter.note_speech(start_s, end_s, talker)
        cutter.end_phrase(talker)
    for second in range(5):
        cutter.take(second, np.ones(RATE), (0.0, 0.0))
    cutter.rename({2: 1})
    assert [each.talker for each in cutter.due(5, 0.7)] == [1]


def test_a_long_first_phrase_is_not_given_to_one_who_spoke_through_it():
    company, voice = Company(itertools.count(1)), np.eye(96)[0]
    phrases = [Phrase(Bearing(n, 0.1 * n, 0, (0,) * 4), 3.0, 3 * voice, 3.0) for n in (0, 1)]
    for _ in range(10):
        company.name(phrases)
    company.learn(phrases[1], [phrases[0].talker])
    company.name(phrases[:1])
    assert (len(company.people), company.merges) == (2, [])


@pytest.mark.long
def test_six_seated_people_end_twenty_minutes_with_six_numbers():
    rng, pipeline = np.random.default_rng(0), Pipeline(build_config(SQUARE | ON), RATE)
    voices, numbers = [dry(who) for who in range(6)], set()
    for _ in range(75):
        ends = np.cumsum(np.exp(rng.uniform(np.log(0.6), np.log(4), 30)))
        emitters = [
            sounding(
                np.roll(voices[who], rng.integers(10**6)),
                toward(60 * who + rng.normal(0, 2)),
                (start + 0.25, end),
            )
            for start, end, who in zip(
                [0, *ends], ends[ends < 15.8], rng.integers(6, size=30), strict=False
            )
        ]
        for each in pipeline.process(0.05 * sound(SQUARE, emitters, 16, 30)):
            numbers |= {talker.number for talker in each.talkers.known}
    assert len(each.talkers.known) == 6
    assert len(numbers) <= 7


def test_an_upright_line_seats_people_by_elevation():
    above, below = (Bearing(1, np.nan, elevation, (0,) * 4) for elevation in (0.5, -0.5))
    assert identity.apart(above, below) == pytest.approx(1)
    assert np.isnan(above.turned(np.eye(3)).azimuth)
