"""`aopit triangulate`."""

import json
import math
import sys
from argparse import Namespace
from functools import partial
from pathlib import Path

from ..core.errors import AopitError
from ..core.files import protect_inputs, write_text
from ..evaluation.replay import Replay
from ..io.pose_table import PoseTable
from ..io.tables import new_table
from ..localization.placing import Place, Placer
from ..radio.chain import RadioChain
from .common import configured_input, need_geometry, progress_bar, warn

_COLUMNS = ("id", "x_m", "y_m", "x_std_m", "y_std_m", "frequency_hz")
_ON_THE_GLOBE = ("latitude_deg", "longitude_deg")


def triangulate(options: Namespace) -> None:
    protect_inputs([options.output, options.geojson], [options.poses])
    poses, placer, posed = PoseTable(options.poses), None, 0
    for notice in poses.notices:
        warn(notice)
    if options.geojson and not poses.map:
        raise AopitError("--geojson needs poses with latitude, longitude and heading.")
    with (
        configured_input(options, options.output, options.geojson) as (source, config),
        progress_bar("triangulate") as progress,
    ):
        if need_geometry(config).dimension == 1 and not config.doa.azimuth_range_deg:
            warn(
                "A line array cannot tell its two sides apart, so a place may be a mirror image. "
                "Give the sources' side in doa.azimuth_range_deg."
            )
        replay = Replay(source, config)
        for stamped, _ in replay.steps(options.topic, progress):
            estimate, placer = (
                stamped.estimate,
                placer or Placer(isinstance(replay.session.chain, RadioChain)),
            )
            # A bag's poses may be on its own clock.
            pose = poses.at(estimate.time_s) or (source.bag and poses.at(stamped.stamp_ns / 1e9))
            if pose and (mount := replay.mount_at(stamped)):
                placer.add(estimate.time_s, pose.then(mount), estimate.bearings)
                posed += 1
    if not (placer and posed):
        raise AopitError(
            f"The poses are from {poses.times[0]:g} to {poses.times[-1]:g} s, and cover none of "
            "the "
            f"input's {replay.session.elapsed_s:.1f} s. Their time_s counts from its first sample."
        )
    columns = _COLUMNS + _ON_THE_GLOBE * bool(poses.map)
    rows = [dict(zip(columns, _row(place, poses), strict=True)) for place in placer.places()]
    if options.output:
        with new_table(options.output, columns) as write:
            for row in rows:
                write(row.values())
    if options.geojson:
        _write_geojson(options.geojson, rows)
    say = partial(print, file=sys.stderr if str(options.output) == "-" else sys.stdout)
    say(
        f"{replay.session.elapsed_s:.1f} s of input, {len(rows)} source{'s' * (len(rows) != 1)} "
        "placed."
    )
    for row in rows:
        say("  " + ", ".join(f"{name} {value:.12g}" for name, value in row.items()))
    for number in placer.moving:
        warn(f"Track {number} is not placed: its bearings fit a source that moves.")
    if placer.tracks and not (rows or placer.moving):
        warn(
            "The bearings do not cross well. Move past the source, not toward it, and check the "
            "headings."
        )


def _row(place: Place, poses: PoseTable) -> list[float]:
    x, y = place.position.tolist()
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
