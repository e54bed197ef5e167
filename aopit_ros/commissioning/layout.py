"""Given a source's true bearing, finds a layout that is mirrored, rotated or out of order."""

import math

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..arrays.directions import DirectionSpace
from ..arrays.geometry import Geometry
from ..config.sections import DoaConfig
from ..core.numeric import Integers, Reals, wrap
from ..core.poses import rotation_about
from ..sound.manifold import grid_step
from ..tracks.bearing import Bearing
from .survey import Survey

_TOLERANCE = math.radians(12)
_ELEVATIONS = np.radians(np.arange(-60, 61, 10))
_MIRRORS = {
    "front to back": np.diag([-1.0, 1, 1]),
    "left to right": np.diag([1.0, -1, 1]),
    "in x and y, which are swapped": np.eye(3)[[1, 0, 2]],
}


def toward(azimuth: float, elevation: float) -> Reals:
    return np.array(Bearing(0, azimuth, elevation, (0, 0, 0, 0)).direction)


def mean_fit(fits: Reals, sensors: list[int]) -> float:
    """Over the pairs among `sensors`."""
    return float(fits[np.ix_(sensors, sensors)][~np.eye(len(sensors), dtype=bool)].mean())


def best_direction(
    found: Survey, geometry: Geometry, sensors: list[int], flip: int = -1
) -> tuple[Reals, Reals]:
    """The best direction for `sensors`, with `flip` inverted, and all pairs' fits there."""
    space = DirectionSpace(geometry, DoaConfig())
    grid = space.grid(grid_step(space, 1.5 * found.wavenumbers[-1]))
    signs = np.where(np.arange(geometry.count) == flip, -1, 1) * np.isin(
        np.arange(geometry.count), sensors
    )
    power, paths = np.zeros(len(grid)), (geometry.coordinates @ grid.T).astype(np.float32)
    for wavenumber, agreement in list(zip(found.wavenumbers, found.agreement, strict=True))[
        :: 1 + len(found.agreement) // 60
    ]:
        phases = np.float32(wavenumber) * paths
        waves = (np.cos(phases) + 1j * np.sin(phases)) * signs[:, None].astype(np.float32)
        power += (waves.conj() * (agreement @ waves)).real.sum(axis=0)
    direction = np.array(space.vector(grid[power.argmax()].tolist()))
    signs = np.where(signs, signs, 1)
    return direction, found.fits(geometry.positions, direction[None])[0] * np.outer(signs, signs)


def layout_faults(
    found: Survey, geometry: Geometry, azimuth: float, elevation: float | None, inverted: bool
) -> list[str]:
    """If a channel seems `inverted`, a wrong layout is named only where it explains as much."""
    everyone = list(range(geometry.count))
    heights = _ELEVATIONS if elevation is None else np.array([elevation])
    if geometry.dimension == 1 and elevation is None:
        heights = np.zeros(1)
    around = np.array(
        [
            toward(azimuth + turn, height)
            for turn in np.linspace(-1, 1, 13) * _TOLERANCE
            for height in heights
        ]
    )

    def fit_of(positions: Reals) -> float:
        return float(found.mean_fits(positions, around).max())

    direction, fits = best_direction(found, geometry, everyone)
    anywhere, expected = mean_fit(fits, everyone), fit_of(geometry.positions)
    order = max(
        (_best_order(found, geometry, toward(azimuth, height)) for height in heights),
        key=lambda order: fit_of(geometry.positions[order]),
    )
    reordered = fit_of(geometry.positions[order])
    if inverted and max(anywhere, reordered) < 0.95 * max(
        mean_fit(best_direction(found, geometry, everyone, flip)[1], everyone) for flip in everyone
    ):
        return []
    if max(anywhere, reordered) < 0.15:
        return [
            "No single source stands out. Record one loud source, in a quiet room, 1 to 2 m away."
        ]
    if expected > 0.85 * max(anywhere, reordered):
        return []
    channels = [found.channels[index] for index in np.argsort(order)]
    if reordered > 1.15 * anywhere:
        return [
            f"The channels are reordered. Use:\n    channels: {channels}\n  Sensors equally far "
            f"from the source cannot be told apart: check from another side too."
        ]

    heard = math.atan2(direction[1], direction[0])
    turn = wrap(azimuth - heard)
    rounded = round(turn / math.radians(15)) * math.radians(15)
    cures = {f"mirrored {name}": mirror for name, mirror in _MIRRORS.items()} | {
        f"rotated by {math.degrees(-rounded):.0f}°": rotation_about((0, 0, rounded))
    }
    lines: list[str] = []
    for name, change in cures.items():
        positions = geometry.positions @ change.T
        if fit_of(positions) > 0.85 * anywhere or (name.startswith("rotated") and not lines):
            lines.append(
                f"  If the layout is {name}, use:\n    positions: "
                f"{(positions.round(6) + 0.0).ravel().tolist()}"
            )
    if reordered > 0.85 * anywhere:
        lines.append(f"  If the channels are reordered, use:\n    channels: {channels}")
    if len(lines) > 1:
        lines.append(
            "  One bearing cannot tell these apart: take one, and check from another side."
        )
    return [
        "\n".join(
            [
                f"The source is heard at {math.degrees(heard):.0f}°, not at "
                f"{math.degrees(azimuth):.0f}°.",
                *lines,
            ]
        )
    ]


def _best_order(found: Survey, geometry: Geometry, direction: Reals) -> Integers:
    """For each channel, the position whose delay it shows, moving as few channels as possible."""
    paths, best, best_order = geometry.positions @ direction, -np.inf, np.arange(geometry.count)
    for first in range(geometry.count):
        waves = np.exp(1j * np.outer(found.wavenumbers, paths - paths[first]))
        gains = (found.agreement[:, :, 0].T @ waves.conj()).real / len(waves) + 0.02 * np.eye(
            geometry.count
        )
        gains[0] = np.where(np.arange(geometry.count) == first, gains[0], -1e3)
        order = linear_sum_assignment(-gains)[1]
        if (total := gains[np.arange(geometry.count), order].sum()) > best:
            best, best_order = total, order
    return best_order
