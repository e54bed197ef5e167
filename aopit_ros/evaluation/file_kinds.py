"""Says what a file of results or of truth holds."""

from pathlib import Path

from ..core.errors import AopitError, remark
from ..io.bearing_table import is_table
from ..io.field_formats import RTTM, TUM, is_tum
from ..io.pose_table import PoseTable
from ..io.tables import columns_of

BEARINGS, POSES, TURNS, ODAS = "bearings", "poses", "turns", "ODAS' JSON"


def is_output(path: Path) -> bool:
    return is_table(path) or path.suffix.lower() in (".json", TUM, RTTM)


def kind_of(path: Path) -> str:
    if kind := {".json": ODAS, RTTM: TURNS}.get(path.suffix.lower()):
        return kind
    columns = columns_of(path)
    has_places = not columns.isdisjoint({"x_m", "latitude_deg"}) and "azimuth_deg" not in columns
    return POSES if has_places or is_tum(path) else BEARINGS


def scored_poses(path: Path) -> PoseTable:
    """Wild poses stay, since they are what a score must count."""
    table = PoseTable(path, keeps_jumps=True)
    if table.map:
        raise AopitError(f"{path} has latitudes. Give poses in metres, in the frame of the truth.")
    for notice in table.notices:
        remark(notice)
    return table
