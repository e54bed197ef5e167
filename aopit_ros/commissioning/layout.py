"""Given a source's true bearing, finds a layout that is mirrored, rotated or out of order."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays.geometry import Geometry
from ..config import build_config
from ..core.assignment import assign
from ..core.numeric import Integers, Reals, wrap
from ..core.poses import rotation_about
from ..pipeline import Pipeline
from ..tracks.bearing import Bearing
from .fitting import Fit, Fitter
from .survey import Survey
from .wiring import clear_fixes, order_of, wiring_faults, wiring_fits

_TOLERANCE, _TURNS, _ROUNDING = math.radians(12), 13, math.radians(15)
_MIRRORS = {
    "front to back": np.diag([-1.0, 1, 1]),
    "left to right": np.diag([1.0, -1, 1]),
    "in x and y, which are swapped": np.eye(3)[[1, 0, 2]],
}
# A fix that explains this share of what the best does is named too.
_AS_GOOD = 0.85
_COUNTED_S = 20.0


def toward(azimuth: float, elevation: float) -> Reals:
    return np.array(Bearing(0, azimuth, elevation, (0, 0, 0, 0)).direction)


def around_bearing(geometry: Geometry, azimuth: float, elevation: float | None) -> Reals:
    """The directions in which a source may be that is said to be there."""
    # A line takes a high source for one that is further abeam.
    highest = 20 if geometry.dimension == 1 else 60
    heights = np.radians(np.arange(-highest, highest + 1, 5))
    if elevation is not None:
        heights = elevation + np.linspace(-1, 1, 5) * _TOLERANCE
    turns = np.linspace(-1, 1, _TURNS) * _TOLERANCE
    return np.array([toward(azimuth + turn, height) for height in heights for turn in turns])


class LayoutFault(NamedTuple):
    text: str
    # Whether its fix is a list of positions, which would replace a preset or a shape.
    gives_positions: bool = False


def layout_faults(
    found: Survey, fitter: Fitter, azimuth: float, elevation: float | None
) -> list[LayoutFault] | None:
    """None if it looks wrong, but several sources sound: a fix would be fitted to their blend."""
    around = around_bearing(fitter.geometry, azimuth, elevation)
    given, anywhere = fitter.fit(around), fitter.fit()
    heard = math.atan2(anywhere.direction[1], anywhere.direction[0])
    turn = round(wrap(azimuth - heard) / _ROUNDING) * _ROUNDING
    changes = {f"mirrored {name}": mirror for name, mirror in _MIRRORS.items()}
    changes[f"rotated by {math.degrees(-turn):.0f}°"] = rotation_about((0, 0, turn))
    moved = {name: fitter.fit(around, change=change) for name, change in changes.items()}
    orders = (
        _best_order(found, fitter.geometry, there) for there in around[_TURNS // 2 :: 2 * _TURNS]
    )
    wirings = wiring_fits(found, fitter, around)
    reorderings = [fit for fit in wirings if fit.signs.min() > 0]
    if fitter.looks > 2:
        reorderings += [fitter.fit(around, order) for order in orders]
    reordered = max(reorderings, key=lambda fit: fit.total)
    fixes = clear_fixes(fitter, [*wirings, reordered, *moved.values()], given, free=False)
    if not fixes or fixes[0].total < _AS_GOOD * anywhere.total:
        return []
    if not fitter.geometry.measurement and _has_several_sources(found, fixes[0]):
        return None
    if fixes[0].signs.min() < 0 and max(anywhere.total, reordered.total) < 0.95 * fixes[0].total:
        inversions = [fix for fix in fixes if fix.signs.min() < 0]
        return [LayoutFault(text) for text in wiring_faults(found.channels, inversions)]

    least = max(_AS_GOOD * fixes[0].total, (fixes[0].total + given.total) / 2)
    lines = [
        f"  If the layout is {name}, use:\n    positions: "
        f"{(fit.positions.round(6) + 0.0).ravel().tolist()}"
        for name, fit in moved.items()
        if fit.total > least
    ]
    title = (
        f"The source is heard at {math.degrees(heard):.0f}°, not at {math.degrees(azimuth):.0f}°."
    )
    gives_positions = bool(lines)
    if not lines:
        title = "The channels are swapped or out of order."
    if reordered.total > least:
        channels = [found.channels[sensor] for sensor in order_of(reordered)]
        lines.append(f"  If the channels are reordered, use:\n    channels: {channels}")
    advice = "  One bearing cannot tell every fault from the others: check from another side too."
    return [LayoutFault("\n".join([title, *lines, advice]), gives_positions)]


def _has_several_sources(found: Survey, fix: Fit) -> bool:
    if found.is_iq:
        return False
    array = {"array.positions": fix.positions.tolist(), "array.wave_speed": found.wave_speed}
    samples = found.samples[: round(_COUNTED_S * found.rate)] * fix.signs
    estimates = Pipeline(build_config(array), found.rate).process(samples)
    counts = [len(estimate.bearings) for estimate in estimates if estimate.bearings]
    return sum(count > 1 for count in counts) > len(counts) / 2


def _best_order(found: Survey, geometry: Geometry, direction: Reals) -> Integers:
    """For each channel, the position whose delay it shows, moving as few channels as possible."""
    phases = np.exp(1j * np.angle(found.steering(geometry, direction)))
    sensors = np.arange(geometry.count)
    agreement = found.agreement[:, :, 0].T * found.weights / found.weights.sum()
    best = -np.inf
    best_order: Integers = sensors
    for first in sensors:
        waves = phases.conj() * phases[:, first, None]
        gains = (agreement @ waves).real + 0.02 * np.eye(len(sensors))
        gains[0] = np.where(sensors == first, gains[0], -1e3)
        order = assign(-gains, np.inf)
        if (total := gains[sensors, order].sum()) > best:
            best, best_order = total, order
    return best_order
