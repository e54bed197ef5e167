"""People and arrays that move, and elevations."""

import numpy as np
import pytest
import soundfile

from aopit_ros.simulation.sound import Emitter
from support.scenes import CIRCLE, CUBE, SQUARE, after, error_deg, nearest, rows, run, sound, source
from support.shared import shared


@pytest.mark.parametrize("layout", [SQUARE, CIRCLE], ids=["4", "8"])
@pytest.mark.parametrize("sign", [1, -1])
def test_two_talkers_keep_their_ids_through_a_turn_without_a_gyroscope(layout, sign):
    def path(times):
        return np.c_[0 * times, 0 * times, sign * np.radians(50) * np.clip(times - 2, 0, 2)]

    talkers = [source(azimuth, kind="speech") for azimuth in (40, -70)]
    estimates = run(layout, sound(layout, talkers, 6, path=path))
    assert len(set(rows(estimates)[:, 1])) == 2
    for azimuth in (40, -70):
        first, last = after(estimates, 1.8)[0], estimates[-1]
        assert nearest(first, azimuth).id == nearest(last, azimuth - sign * 100).id
        assert error_deg(nearest(last, azimuth - sign * 100), azimuth - sign * 100) < 5


def at(azimuth_deg, elevation_deg, seed=0):
    azimuth, elevation = np.radians([azimuth_deg, elevation_deg])
    place = (
        3
        * np.r_[np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)]), np.sin(elevation)]
    )
    return Emitter.fixed(source(azimuth_deg, kind="speech", seed=seed).signal, place, 3)


@pytest.mark.parametrize("elevations", [(-10, 45), (-35, 20)])
def test_two_sources_at_one_azimuth_are_two_on_a_solid_array(elevations):
    talkers = [at(60, elevation, seed) for seed, elevation in enumerate(elevations)]
    estimates = after(run(CUBE, sound(CUBE, talkers, 4)), 1)
    found = [sorted(np.degrees(b.elevation) for b in each.bearings) for each in estimates]
    assert np.mean([len(f) == 2 and np.allclose(f, elevations, atol=8) for f in found]) > 0.8


def test_an_uncertain_elevation_drops_no_source_but_a_wrong_one_does():
    values = SQUARE | {"doa.elevation_range_deg": [0, 10]}
    assert after(run(values, sound(SQUARE, [at(60, 13)], 2, 10)), 1)[-1].bearings
    assert not len(rows(after(run(values, sound(SQUARE, [at(60, 60)], 2, 10)), 0.5)))


def test_no_track_sweeps_around_in_a_noisy_room(figure):
    found = rows(run(SQUARE, *soundfile.read(shared("people/real/noisy_room.flac"))))
    sweeps = [np.ptp(np.unwrap(found[found[:, 1] == number, 2])) for number in set(found[:, 1])]
    assert figure("degrees", np.degrees(max(sweeps))) <= 60
