"""`aopit triangulate`."""

import json
import math
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path

from ..arrays.configured import geometry_of
from ..core.errors import AopitError
from ..core.files import write_text
from ..io.pose_table import PoseTable
from ..io.tables import new_table
from ..localization.triangulation import Source, Triangulator
from .common import warn
from .drives import drive_of

_COLUMNS = ("id", "x_m", "y_m", "x_std_m", "y_std_m", "frequency_hz")
_ON_THE_GLOBE = ("latitude_deg", "longitude_deg")


def triangulate(options: Namespace) -> None:
    with drive_of(options, options.poses, options.output, options.geojson) as drive:
        poses, placer, time_s = drive.poses, Triangulator(), 0.0
        assert poses
        if options.geojson and not poses.map:
            raise AopitError("--geojson needs poses with latitude, longitude and heading.")
        geometry = geometry_of(drive.config.array)
        if geometry and geometry.dimension == 1 and not drive.config.doa.azimuth_range_deg:
            warn(
                "A line array cannot tell its two sides apart, so a place may be a mirror image. "
                "Give the sources' side in doa.azimuth_range_deg."
            )
        for (estimate, _, _), _, mount, pose in drive.steps:
            time_s = estimate.time_s
            if pose and mount:
                placer.add(0, time_s, pose.then(mount), estimate.bearings)
    columns = _COLUMNS + _ON_THE_GLOBE * bool(poses.map)
    placer.is_radio = drive.is_radio()
    places = placer.sources()
    rows = [dict(zip(columns, _row(place, poses), strict=True)) for place in places]
    if options.output:
        with new_table(options.output, columns) as write:
            for row in rows:
                write(row.values())
    if options.geojson:
        _write_geojson(options.geojson, rows)
    say = partial(print, file=sys.stderr if str(options.output) == "-" else sys.stdout)
    say(f"{time_s:.1f} s of input, {len(rows)} source{'s' * (len(rows) != 1)} placed.")
    for row in rows:
        say("  " + ", ".join(f"{name} {value:.12g}" for name, value in row.items()))
    for number in placer.moving:
        warn(f"Track {number} is not placed: its bearings fit a source that moves.")
    if placer.bundles and not (rows or placer.moving):
        warn(
            "The bearings do not cross well. Move past the source, not toward it, and check the "
            "headings."
        )


def _row(place: Source, poses: PoseTable) -> list[float]:
    x, y, _ = place.position.tolist()
    metres = x, y, math.sqrt(place.covariance[0, 0]), math.sqrt(place.covariance[1, 1])
    degrees = poses.map.to_degrees(x, y) if poses.map else ()
    return [
        place.id,
        *(round(v, 3) for v in metres),
        round(place.frequency_hz, 1),
        *(round(v, 8) for v in degrees),
    ]


def _write_geojson(path: Path, rows: list[dict[str, float]]) -> None:
    features = [
        {
            "type": "Feature",
            "geometry": {
                "type": "Point",
                "coordinates": [row["longitude_deg"], row["latitude_deg"]],
            },
            "properties": {name: row[name] for name in ("id", *_COLUMNS[3:])},
        }
        for row in rows
    ]
    write_text(
        path, json.dumps({"type": "FeatureCollection", "features": features}, indent=2) + "\n"
    )
