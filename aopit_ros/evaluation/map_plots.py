"""Figures in plan: a path among its landmarks, and a map."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..config.sections import BeaconConfig
from ..core.numeric import Reals
from ..localization.localizer import Fix
from ..localization.survey import Heat
from ..localization.triangulation import Source
from .history import Point
from .plots import COLOURS, TRUTH, legend_above, new_axes, plain

_ELLIPSES = 40


def path_figure(points: Sequence[Point], beacons: Sequence[BeaconConfig]) -> Any:
    fixes = [point.fix for point in points if point.fix]
    axes = _plan(fixes, {beacon.name: beacon.position for beacon in beacons})
    _ellipses(axes, [((f.x, f.y), f.covariance) for f in fixes[:: len(fixes) // _ELLIPSES + 1]])
    if truth := [point.pose.position[:2] for point in points if point.pose]:
        axes.plot(*np.transpose(truth), "--", color=TRUTH, linewidth=0.9, label="truth")
    axes.set_aspect("equal", adjustable="datalim")
    legend_above(axes)
    return axes.figure


def map_figure(fixes: Sequence[Fix], sources: Sequence[Source], heat: Heat) -> Any:
    axes = _plan(fixes, {source.beacon: source.position for source in sources})
    _ellipses(axes, [(source.position[:2], source.covariance) for source in sources])
    (left, bottom), (rows, columns) = heat.corner, heat.shares.shape
    extent = left, left + columns * heat.cell_m, bottom, bottom + rows * heat.cell_m
    image = axes.imshow(
        100 * heat.shares, extent=extent, origin="lower", cmap="YlOrBr", vmin=0, vmax=130
    )
    bar = axes.figure.colorbar(image, label="bearings of one band that point here (%)", shrink=0.7)
    bar.ax.set_ylim(0, 100)
    legend_above(axes)
    return axes.figure


def _plan(fixes: Sequence[Fix], places: dict[str, Any]) -> Any:
    axes = new_axes("x (m)", "y (m)", 6.0)
    x, y = [fix.x for fix in fixes], [fix.y for fix in fixes]
    axes.plot(x, y, color=COLOURS[0], linewidth=1, label="path")
    for index, (name, place) in enumerate(places.items()):
        axes.plot(*place[:2], "^", color=COLOURS[2], label=None if index else "landmark")
        axes.annotate(
            plain(name), place[:2], xytext=(0, 14), textcoords="offset points", ha="center"
        )
    return axes


def _ellipses(axes: Any, gaussians: Sequence[tuple[Any, Reals]]) -> None:
    circle = np.exp(1j * np.linspace(0, math.tau, 33)).view(float).reshape(-1, 2)
    for index, (centre, covariance) in enumerate(gaussians):
        variances, turn = np.linalg.eigh(covariance[:2, :2])
        outline = centre + 2 * circle * np.sqrt(abs(variances)) @ turn.T
        axes.plot(*outline.T, color=TRUTH, linewidth=0.7, label=None if index else "2σ ellipse")
