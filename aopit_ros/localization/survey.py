"""What a mapper has found: the landmarks that are good enough for a map, the path and the heat."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..config.sections import BeaconConfig
from ..core.numeric import Reals
from . import models, smoother
from .crossing import likelihoods
from .landmarks import BANDS
from .localizer import Fix
from .machines import Mixture
from .mapper import Mapper
from .triangulation import Source

# Set by hand: a landmark's deviation is below this share of its distance from the path.
_FIRM = 0.35
_LEAST_DRIVE_M = 1.0
_ROW_S = 0.1
_HEAT_CELLS, _HEAT_RAYS = 100, 200
_HOW_TO_DRIVE = "Drive past it, nearer and on more than one side, and not straight toward it."


class Survey(NamedTuple):
    beacons: tuple[BeaconConfig, ...]
    # The same, with their covariances.
    sources: list[Source]
    # Why there is no map, or what is not on it.
    notices: list[str]


class Heat(NamedTuple):
    corner: Reals  # (2,), in metres
    cell_m: float
    # (rows along y, columns along x): the largest share of one band's bearings that point there.
    shares: Reals


def survey(mapper: Mapper) -> Survey:
    if failure := _failure(mapper):
        return Survey((), [], [failure])
    found, beacons, sources = mapper.solution, list[BeaconConfig](), list[Source]()
    notices = [
        f"The drive puts {name} {miss:.1f} m from beacons.{name}.position, and the map has it "
        "there. "
        "Check the configured positions."
        for name, miss in mapper.misfits.items()
    ]
    covariances = found.place_covariances()
    for index, beacon in _candidates(mapper):
        place, covariance = found.landmarks.places[index], np.diag([0.0, 0.0, 1.0])
        covariance[:2, :2] = covariances[index]
        deviation = math.sqrt(np.trace(covariance[:2, :2]) / 2)
        distance = np.median(np.linalg.norm(found.path[:, :2] - place[:2], axis=1))
        if beacon.position and beacon.name not in mapper.misfits:
            covariance[:2, :2] = beacon.position_std**2 * np.eye(2)
        elif not (mapper.drive.sightings[:, models.KIND] == BANDS + index).any() and beacon.name:
            notices.append(f"Beacon {beacon.name} was never heard. Check its band.")
            continue
        elif not (found.landmarks.chances[:, index].any() and deviation < _FIRM * distance):
            name = beacon.name or f"a machine near x = {place[0]:.0f}, y = {place[1]:.0f}"
            notices.append(f"The drive cannot fix {name}, which is left out. {_HOW_TO_DRIVE}")
            continue
        else:
            beacon = replace(
                beacon,
                name=beacon.name or f"machine_{len(beacons) + 1}",
                position=tuple(np.round(place, 3).tolist()),
                position_std=round(deviation, 3),
            )
        beacons.append(beacon)
        sources.append(Source(len(beacons), np.array(beacon.position), covariance, beacon.name))
    if not found.landmarks.chances.any() or not (beacons or notices):
        reason = (
            "No sound comes from one place throughout the drive. People and echoes are no "
            "landmarks. Drive a loop that passes each machine twice."
        )
        return Survey((), [], notices or [reason])
    return Survey(tuple(beacons), sources, notices)


def _failure(mapper: Mapper) -> str:
    if mapper.log.time_s == -math.inf:
        return "There is no odometry. Give --odometry, set input.odometry_topic, or publish tf."
    if mapper.log.distance < _LEAST_DRIVE_M:
        return (
            f"The robot has moved {mapper.log.distance:.1f} m, and bearings from one place give no "
            "distance. Drive a loop of several metres."
        )
    if not len(mapper.drive.sightings):
        return f"No {'beacon' if mapper.names else 'steady sound'} is heard."
    return ""


def _candidates(mapper: Mapper) -> Iterator[tuple[int, BeaconConfig]]:
    """A machine has no name yet."""
    yield from enumerate(mapper.config.beacons)
    places, _, chances = mapper.solution.landmarks
    if not mapper.names and len(places):
        for index in np.flatnonzero(Mixture(*mapper.rays(), places[:, :2], chances).are_machines()):
            spectrum = np.minimum(chances[:, index], 1).round(3)
            yield int(index), BeaconConfig("", spectrum=tuple(spectrum.tolist()))


def smoothed_path(mapper: Mapper) -> Iterator[Fix]:
    """At least ten times a second, between the smoother's poses."""
    found, track = mapper.solution, mapper.drive.track
    lead_s, covariances = float(found.calibration[models.LEAD]), found.pose_covariances()
    path = smoother.actual_path(track, found.path, lead_s, np.arange(len(track)))
    path[:, 2] = np.unwrap(path[:, 2])
    times = np.linspace(track[0, 0], track[-1, 0], math.ceil(np.ptp(track[:, 0]) / _ROW_S) + 1)
    means = [np.interp(times, track[:, 0], column) for column in path.T]
    rows = np.column_stack([*means, np.tile(found.calibration, (len(times), 1))])
    nearest = np.minimum(np.searchsorted(track[:, 0], times), len(track) - 1)
    for time_s, mean, index in zip(times.tolist(), rows, nearest, strict=True):
        yield Fix.of(time_s, mean, covariances[index])


def heat(mapper: Mapper, sources: list[Source]) -> Heat:
    """Around the path and the `sources`."""
    points = np.vstack([mapper.solution.path[:, :2], *(each.position[:2] for each in sources)])
    margin = 1 + 0.1 * np.ptp(points, axis=0).max()
    corner, size = points.min(axis=0) - margin, np.ptp(points, axis=0) + 2 * margin
    cell_m = float(size.max() / _HEAT_CELLS)
    y, x = (np.mgrid[: math.ceil(size[1] / cell_m), : math.ceil(size[0] / cell_m)] + 0.5) * cell_m
    cells, shares = corner + np.column_stack([x.ravel(), y.ravel()]), np.zeros(x.size)
    rays, kinds = mapper.rays()
    for kind in np.unique(kinds):
        own = np.flatnonzero(kinds == kind)
        some = rays.chosen(own[:: len(own) // _HEAT_RAYS + 1])
        ratios = likelihoods(some, cells)
        shares = np.maximum(shares, ratios / (ratios + 1) @ some.shares / (some.shares.sum() + 1))
    return Heat(corner, cell_m, shares.reshape(x.shape))
