"""The tracker alone, on made-up detections."""

import itertools
import math

import numpy as np
import pytest

from aopit_ros.arrays.configured import geometry_of
from aopit_ros.arrays.directions import DirectionSpace
from aopit_ros.config import build_config
from aopit_ros.sound.chain import PEOPLE
from aopit_ros.tracks.detection import Detection, records_of
from aopit_ros.tracks.reporting import bearings_of
from aopit_ros.tracks.tracker import Tracker
from support.scenes import SQUARE, error_deg

CONFIG = build_config(SQUARE)
STEP_S = 0.096


def follow(steps, log_odds=math.inf):
    """`steps` has each step's sources, as azimuth and elevation in degrees."""
    geometry, rng = geometry_of(CONFIG.array), np.random.default_rng(0)
    tracker = Tracker(DirectionSpace(geometry, CONFIG.doa), itertools.count(1), PEOPLE)
    for sources in steps:
        detections = []
        for azimuth, elevation in np.radians(np.reshape(sources, (-1, 2))):
            vector = math.cos(elevation) * np.array([math.cos(azimuth), math.sin(azimuth), 0])
            point = (vector @ geometry.axes + rng.normal(0, 0.015, 2)).tolist()
            variances = [0.02**2] * 2
            detections.append(
                Detection([point], variances, variances, 1, (0, 1), 1, log_odds=log_odds)
            )
        tracker.step(records_of(detections), STEP_S, CONFIG.doa.hold_s)
        yield bearings_of(tracker.space, tracker.live, CONFIG.doa, 0.0)


@pytest.mark.parametrize("shape", [np.sin, lambda phase: np.arcsin(np.sin(phase))])
def test_a_source_that_turns_back_keeps_its_id(shape):
    azimuths = 170 + 35 * shape(2 * STEP_S * np.arange(100))
    found = list(follow((azimuth, 15) for azimuth in azimuths))
    assert {bearing.id for each in found for bearing in each} == {1}
    assert (
        max(error_deg(each[0], azimuth) for each, azimuth in zip(found, azimuths, strict=True)) < 12
    )


def test_a_track_without_support_stops_and_widens():
    moving = [(5.0 * step, 15) for step in range(20)]
    found = list(follow(moving + [()] * 7))
    tail = [each[0] for each in found[19:] if each]
    assert len(tail) > 4
    assert abs(tail[-1].azimuth_rate) < 0.4 * tail[0].azimuth_rate
    assert np.all(np.diff([bearing.azimuth_std for bearing in tail]) > 0)


def test_two_sources_that_cross_keep_their_ids():
    found = list(follow([(-60 + 2 * step, 15), (60 - 2 * step, 15)] for step in range(60)))
    assert [bearing.id for bearing in found[-1]] == [1, 2]
    assert error_deg(found[-1][0], 58) < 5


def test_near_the_pole_azimuth_does_not_spin():
    jitter = np.random.default_rng(1).normal(0, 25, 200)
    found = [each[0] for each in follow((azimuth, 82) for azimuth in jitter)]
    assert {bearing.id for bearing in found} == {1}
    assert np.ptp(np.unwrap([bearing.azimuth for bearing in found])) < math.pi


def test_a_source_that_turns_back_in_a_pause_keeps_its_id():
    out, back = ([(6.0 * step, 15) for step in steps] for steps in (range(15), range(10, 0, -1)))
    assert {b.id for each in follow(out + [()] * 5 + back) for b in each} == {1}


def test_a_faint_source_must_last_before_it_is_reported():
    assert not any(follow([(40, 15), (), (), (), (40, 15), (), ()], log_odds=-0.5))
    assert list(follow([(40, 15)] * 8, log_odds=-0.4))[-1]


def test_a_sound_beside_a_track_must_last_and_one_far_from_it_need_not():
    alone = [[(40, 15)]] * 10
    for azimuth, steps, count in ((75, 1, 1), (75, 5, 2), (160, 1, 2)):
        found = list(follow(alone + [[(40, 15), (azimuth, 15)]] * steps, log_odds=1.5))
        assert len(found[-1]) == count
