"""The columns of truth and pose tables: the names that they go by, and their units."""

import math
import re

_TIMES = {
    "s": 1.0,
    "sec": 1.0,
    "secs": 1.0,
    "seconds": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "ns": 1e-9,
    "min": 60.0,
}
_LENGTHS = {
    "m": 1.0,
    "metres": 1.0,
    "meters": 1.0,
    "cm": 0.01,
    "mm": 0.001,
    "km": 1000.0,
    "ft": 0.3048,
}
DEGREES = {"deg": 1.0, "degree": 1.0, "degrees": 1.0, "°": 1.0, "º": 1.0}
ANGLES = DEGREES | dict.fromkeys(("rad", "radian", "radians"), math.degrees(1))
# Each column's own name, to the other names of its quantity and its units in that column's.
QUANTITIES = {
    "time_s": (("time", "t", "timestamp", "stamp"), _TIMES),
    "azimuth_deg": (("azimuth", "az", "azi"), ANGLES),
    "azimuth_std_deg": (("azimuth_std",), ANGLES),
    "confidence": ((), {"": 1.0}),
    "speech": ((), {"": 1.0}),
    "elevation_deg": (("elevation", "el", "elev"), ANGLES),
    "yaw_deg": (("yaw", "theta"), ANGLES),
    "heading_deg": (("heading", "compass", "compass_heading"), ANGLES),
    "x_m": (("x",), _LENGTHS),
    "y_m": (("y",), _LENGTHS),
    "latitude_deg": (("latitude", "lat"), DEGREES),
    "longitude_deg": (("longitude", "lon", "long", "lng"), DEGREES),
}
_WITH_UNIT = re.compile(r"(.*\d[.,]?)\s*([a-z°º]+)")


def column_of(title: str) -> tuple[str, str]:
    """A title's column, and the unit that it states, if any."""
    name = "_".join(re.findall(r"[a-z0-9]+", title.lower().replace("°", " deg").replace("µ", "u")))
    stem, _, unit = name.replace("_in_", "_").rpartition("_")
    for column, (names, units) in QUANTITIES.items():
        if name in names:
            return column, ""
        if stem in names and unit in units:
            return column, unit
    return name, ""


def split_unit(text: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(text.lower().replace("µ", "u")) if len(text) < 100 else None
    return (match[1], match[2]) if match else (text, "")
