"""Plans: a path among its landmarks, and a map."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..config.sections import BeaconConfig
from ..core.numeric import Reals
from ..localization.localizer import Fix
from ..localization.triangulation import Source
from .charts import COLOURS, TRUTH, Chart, Line, Note, even_ticks, span_of
from .history import Point

_ELLIPSES = 40


def path_chart(points: Sequence[Point], beacons: Sequence[BeaconConfig]) -> Chart:
    fixes = [point.fix for point in points if point.fix]
    lines = _ellipses([((f.x, f.y), f.covariance) for f in fixes[:: len(fixes) // _ELLIPSES + 1]])
    if truth := [point.pose.position[:2] for point in points if point.pose]:
        lines.append(_line(truth, TRUTH, "truth", "dashed"))
    return _plan(fixes, {beacon.name: beacon.position for beacon in beacons}, lines)


def map_chart(fixes: Sequence[Fix], sources: Sequence[Source]) -> Chart:
    ellipses = _ellipses([(source.position[:2], source.covariance) for source in sources])
    return _plan(fixes, {each.beacon: each.position for each in sources}, ellipses)


def _line(places: Any, colour: str, label: str, style: str) -> Line:
    x, y = np.reshape(places, (-1, 2)).T
    return Line(x, y, colour, label, style)


def _plan(fixes: Sequence[Fix], places: dict[str, Any], more: list[Line]) -> Chart:
    known = {name: place[:2] for name, place in places.items() if len(place)}
    path = _line([(fix.x, fix.y) for fix in fixes], COLOURS[0], "path", "solid")
    lines = [path, _line(list(known.values()), COLOURS[2], "landmark", "marks"), *more]
    x, y = (np.concatenate([line[axis] for line in lines]) for axis in (0, 1))
    side = 1.1 * max(high - low for low, high in (span_of(x, 1), span_of(y, 1)))
    notes = [Note(place[0], place[1], name) for name, place in known.items()]
    spans = span_of(x, side), span_of(y, side)
    return Chart("y (m)", *spans, even_ticks(spans[1]), lines, [], notes, None, "x (m)", 0)


def _ellipses(gaussians: Sequence[tuple[Any, Reals]]) -> list[Line]:
    circle = np.exp(1j * np.linspace(0, math.tau, 33)).view(float).reshape(-1, 2)
    lines = []
    for index, (centre, covariance) in enumerate(gaussians):
        variances, turn = np.linalg.eigh(covariance[:2, :2])
        outline = centre + 2 * circle * np.sqrt(abs(variances)) @ turn.T
        lines.append(_line(outline, TRUTH, "" if index else "2σ ellipse", "thin"))
    return lines
