"""Standard messages that RViz and Foxglove show without a plug-in."""

import colorsys
import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..core.numeric import Numbers, Reals
from ..localization.survey import Heat
from ..localization.triangulation import Source
from ..tracks.bearing import Bearing, angles_toward
from .base import MESSAGES, message_class

MARKERS = "visualization_msgs/msg/MarkerArray"
_FAN_SEGMENTS = 8


def _marker(
    header: Any,
    group: str,
    number: int,
    shape: str,
    size: Sequence[float],
    opacity: float = 1.0,
    **fields: Any,
) -> Any:
    kind = message_class("visualization_msgs/msg/Marker")
    red, green, blue = colorsys.hsv_to_rgb(number * 0.382 % 1, 0.8, 0.95)
    return kind(
        header=header,
        ns=group,
        id=number % 2**31,
        type=getattr(kind, shape),
        scale=MESSAGES.xyz("Vector3", size),
        color=MESSAGES.new("std_msgs/ColorRGBA", r=red, g=green, b=blue, a=opacity),
        **fields,
    )


def _label(header: Any, number: int, name: str, place: Sequence[float] | Reals) -> Any:
    return _marker(
        header,
        "label",
        number,
        "TEXT_VIEW_FACING",
        (0, 0, 0.15),
        pose=MESSAGES.pose(place, 0),
        text=name or str(number),
    )


def _replacing_all(header: Any, markers: list[Any]) -> Any:
    kind = message_class("visualization_msgs/msg/Marker")
    return message_class(MARKERS)(markers=[kind(header=header, action=kind.DELETEALL), *markers])


def bearing_markers(header: Any, bearings: Sequence[Bearing]) -> Any:
    """An arrow, a label, and a fan of two deviations in azimuth, for each bearing."""
    markers = []
    for bearing in bearings:
        azimuth, elevation = angles_toward(bearing.direction)
        spread = min(2 * np.nan_to_num(bearing.azimuth_std), math.pi)
        edge = [
            Bearing(0, azimuth + turn, elevation, (0, 0, 0, 0)).direction
            for turn in np.linspace(-spread, spread, _FAN_SEGMENTS + 1)
        ]
        fan = [
            MESSAGES.xyz("Point", point)
            for pair in itertools.pairwise(edge)
            for point in ((0, 0, 0), *pair)
        ]
        markers += [
            _marker(
                header,
                "bearing",
                bearing.id,
                "ARROW",
                (1, 0.02, 0.02),
                pose=MESSAGES.pose((0, 0, 0), azimuth, elevation),
            ),
            _marker(
                header, "uncertainty", bearing.id, "TRIANGLE_LIST", (1, 1, 1), 0.35, points=fan
            ),
            _label(header, bearing.id, bearing.beacon, 1.15 * np.array(bearing.direction)),
        ]
    return _replacing_all(header, markers)


def source_markers(header: Any, sources: Sequence[Source]) -> Any:
    """An ellipsoid of two deviations, and a label, for each source."""
    markers = []
    for source in sources:
        variances, axes = np.linalg.eigh(source.covariance[:2, :2])
        size = np.maximum(4 * np.sqrt(np.abs([*variances, source.covariance[2, 2]])), 0.05).tolist()
        pose = MESSAGES.pose(source.position, math.atan2(axes[1, 0], axes[0, 0]))
        markers += [
            _marker(header, "source", source.id, "SPHERE", size, 0.6, pose=pose),
            _label(header, source.id, source.beacon, source.position + np.array([0, 0, 0.3])),
        ]
    return _replacing_all(header, markers)


def heat_grid(header: Any, heat: Heat) -> Any:
    rows, columns = heat.shares.shape
    layout = MESSAGES.new(
        "nav_msgs/MapMetaData",
        map_load_time=header.stamp,
        resolution=heat.cell_m,
        width=columns,
        height=rows,
        origin=MESSAGES.pose((*heat.corner, 0), 0),
    )
    data = MESSAGES.flat(100 * heat.shares, np.int8)
    return MESSAGES.new("nav_msgs/OccupancyGrid", header=header, info=layout, data=data)


def bearing_poses(header: Any, bearings: Sequence[Bearing]) -> Any:
    return MESSAGES.new(
        "geometry_msgs/PoseArray",
        header=header,
        poses=[MESSAGES.pose((0, 0, 0), *angles_toward(bearing.direction)) for bearing in bearings],
    )


def direction_cloud(header: Any, rows: Numbers) -> Any:
    field = message_class("sensor_msgs/msg/PointField")
    fields = [
        field(name=name, offset=4 * index, datatype=field.FLOAT32, count=1)
        for index, name in enumerate(("x", "y", "z", "intensity"))
    ]
    return MESSAGES.new(
        "sensor_msgs/PointCloud2",
        header=header,
        height=1,
        width=len(rows),
        fields=fields,
        point_step=16,
        row_step=16 * len(rows),
        is_dense=True,
        data=MESSAGES.flat(np.ascontiguousarray(rows, "<f4").view(np.uint8), np.uint8),
    )
