"""CSV: reads it as spreadsheets save it, and writes it so that text stays text."""

import csv
import io
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, TextIO

from ..config.declare import parse_number
from ..core import limits
from ..core.errors import AopitError, remark
from ..core.files import replacing, writing
from ..core.text import read_text
from .quantities import ANGLES, QUANTITIES, column_of, split_unit

_LATEST_HEADER_LINE = 30
_FULL_TURN = 6.3
# A spreadsheet's error, such as #REF!, is a bad value and no comment.
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")


class Row:
    """One line of a table, by column. `units` holds those that the whole column is in."""

    def __init__(
        self, cells: dict[str, str], place: str, decimal_comma: bool, units: dict[str, str]
    ) -> None:
        self.cells, self.place, self._decimal_comma, self._units = (
            cells,
            place,
            decimal_comma,
            units,
        )

    def has(self, columns: Sequence[str]) -> bool:
        return set(columns) <= set(self._units)

    def number(self, column: str) -> float | None:
        """In the unit that the column's own name ends in. None if the cell is empty."""
        text, unit = split_unit(self.cells.get(column, ""))
        if text.lower() in ("", "nan", "na", "n/a"):
            return None
        units, unit = QUANTITIES[column][1], unit or self._units[column]
        if unit and unit not in units:
            raise AopitError(
                f"{self.place}: {column} has the unknown unit '{unit}'. Use "
                f"{', '.join(list(units)[::3])}."
            )
        text = text.replace(",", ".") if self._decimal_comma else text
        return parse_number(f"{self.place}: {column}", text) * units.get(unit, 1.0)


def columns_of(path: Path) -> set[str]:
    """Those that the first line with a time names."""
    for line in read_text(path, limits.MAX_TABLE_BYTES).split("\n")[:_LATEST_HEADER_LINE]:
        for delimiter in ",;\t| ":
            if "time_s" in (found := {column_of(cell)[0] for cell in line.split(delimiter)}):
                return found - {""}
    return set()


def read_table(path: Path, *choices: Sequence[str], optional: Sequence[str] = ()) -> list[Row]:
    """The rows below the first line that names all the columns of one of the `choices`."""
    # An accent can be stored in two ways, which would make two ids of one name.
    lines = unicodedata.normalize("NFC", read_text(path, limits.MAX_TABLE_BYTES)).split("\n")
    try:
        for number, line in enumerate(lines[:_LATEST_HEADER_LINE]):
            for delimiter in ",;\t| ":
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                titles = [column_of(cell) for cell in cells]
                for required in choices:
                    if set(required) <= set(dict(titles)):
                        return _rows(
                            path, titles, {*required, *optional}, lines, number + 1, delimiter
                        )
    except csv.Error as error:
        raise AopitError(f"{path} is not valid CSV: {error}.") from error
    wanted = "; or ".join(" and ".join(required) for required in choices)
    raise AopitError(f"{path} has no header line with the columns {wanted}.")


def _rows(
    path: Path,
    titles: list[tuple[str, str]],
    used: set[str],
    lines: list[str],
    start: int,
    delimiter: str,
) -> list[Row]:
    # A column under its own name outranks one under another name of its quantity.
    exact = {name for name, unit in titles if name.endswith(f"_{unit}")}
    header = [
        name * (name in used and (name not in exact or name.endswith(f"_{unit}")))
        for name, unit in titles
    ]
    units = {name: unit for name, (_, unit) in zip(header, titles, strict=True)}
    if twice := [name for name, count in Counter(header).items() if name and count > 1]:
        raise AopitError(f"{path}, line {start}: the column {twice[0]} appears twice.")
    body = "\n".join(lines[start:])
    # 1,500 could be either, unless a number such as 0,5 or 12,25 settles it for the file.
    decimal_comma = delimiter != "," and bool(
        re.search(r"\d,(\d{1,2}|\d{4,})(?!\d)|(?<!\d)0,\d", body)
    )
    decimal_comma |= delimiter == ";" and not re.search(r"\d\.\d", body)
    reader, rows = csv.reader(io.StringIO(body), delimiter=delimiter, skipinitialspace=True), []
    for raw in reader:
        cells, place = [cell.strip() for cell in raw], f"{path}, line {start + reader.line_num}"
        if any(cells[len(header) :]):
            raise AopitError(
                f"{place} has more cells than the header. With decimal commas, "
                "separate cells by semicolons."
            )
        if (
            any(cells)
            and not _COMMENT.match(cells[0])
            and [column_of(cell) for cell in cells] != titles
        ):
            rows.append(Row(dict(zip(header, cells, strict=False)), place, decimal_comma, units))
    if rows and (stated := _units_in(rows[0], units)):
        units.update(stated)
        del rows[0]
    _settle_units(path, rows, units)
    return rows


def _units_in(row: Row, units: dict[str, str]) -> dict[str, str]:
    """Those of a data logger's row of units, if it is one and agrees with the titles."""
    stated = {
        column: unit
        for column in set(units) & set(QUANTITIES)
        if (unit := row.cells.get(column, "").strip("[]() -").lower().replace("µ", "u"))
    }
    for column, unit in stated.items():
        scales = QUANTITIES[column][1]
        if unit not in scales or scales[unit] != scales[units[column] or unit]:
            return {}
    return stated


def _settle_units(path: Path, rows: list[Row], units: dict[str, str]) -> None:
    """A column without a unit takes its cells'. Angles past a full turn in radians are degrees."""
    for column in set(units) & set(QUANTITIES):
        stated = (split_unit(row.cells.get(column, ""))[1] for row in rows)
        units[column] = units[column] or next(filter(None, stated), "")
    angles = [
        column for column in units if column in QUANTITIES and QUANTITIES[column][1] is ANGLES
    ]
    unknown = [column for column in angles if not units[column]]
    largest = max((abs(row.number(column) or 0.0) for row in rows for column in unknown), default=0)
    name = unknown[0].removesuffix("_deg") if unknown else ""
    if largest > _FULL_TURN:
        remark(f"{path}: the column {name} has no unit, and is read as degrees.")
    elif largest:
        raise AopitError(
            f"{path}: the column {name} has no unit, and its values may be degrees or radians. "
            f"Name it {name}_deg or {name}_rad."
        )


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.13g}"
    # A spreadsheet would run text that starts like a formula.
    return (
        f"'{value}"
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        else str(value)
    )


@contextmanager
def new_lines(path: Path, live: bool = False) -> Iterator[TextIO]:
    """A `live` file can be read at once; `-` is the output."""
    with writing(path), ExitStack() as stack:
        if str(path) == "-":
            yield sys.stdout
            return
        if live:
            path.parent.mkdir(parents=True, exist_ok=True)
        fresh = path if live else stack.enter_context(replacing(path))
        yield stack.enter_context(fresh.open("w", newline="", encoding="utf-8", errors="replace"))


@contextmanager
def new_table(
    path: Path, columns: Sequence[str], live: bool = False
) -> Iterator[Callable[[Iterable[Any]], object]]:
    """Yields a function that writes one row."""
    if path.suffix.lower() in (".tum", ".rttm"):
        raise AopitError(
            f"{path.name} would be CSV. TUM is for poses, and RTTM for `aopit track --talkers`."
        )
    with new_lines(path, live) as file:
        writer = csv.writer(file, lineterminator="\n")

        def write(row: Iterable[Any]) -> None:
            writer.writerow(map(_cell, row))
            if live:
                file.flush()

        write(columns)
        yield write
