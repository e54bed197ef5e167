"""CSV: reads it as spreadsheets save it, and writes it so that text stays text."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..config.declare import parse_number
from ..core import limits
from ..core.errors import AopitError
from ..core.files import replacing
from ..core.text import read_text

_LATEST_HEADER_LINE = 30
# A spreadsheet's error, such as #REF!, is a bad value and no comment.
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")


class Row:
    """One line of a table, by normalised column name."""

    def __init__(self, cells: dict[str, str], place: str, decimal_comma: bool) -> None:
        self.cells, self.place, self._decimal_comma = cells, place, decimal_comma

    def number(self, column: str) -> float | None:
        """None if the cell is empty."""
        text = self.cells.get(column, "").removesuffix("°")
        if text.lower() in ("", "nan", "na", "n/a"):
            return None
        return parse_number(
            f"{self.place}: {column}", text.replace(",", ".") if self._decimal_comma else text
        )


def _column_name(text: str) -> str:
    return "_".join(re.findall(r"[a-z0-9]+", text.lower().replace("°", " deg")))


def read_table(path: Path, required: Sequence[str]) -> list[Row]:
    """The rows below the first line that names all `required` columns."""
    lines = read_text(path, limits.MAX_TABLE_BYTES).split("\n")
    try:
        for number, line in enumerate(lines[:_LATEST_HEADER_LINE]):
            for delimiter in ",;\t|":
                header = [
                    _column_name(cell) for cell in next(csv.reader([line], delimiter=delimiter), [])
                ]
                if set(required) <= set(header):
                    return _rows(path, header, lines, number + 1, delimiter)
    except csv.Error as error:
        raise AopitError(f"{path} is not valid CSV: {error}.") from error
    raise AopitError(f"{path} has no header line with the columns {' and '.join(required)}.")


def _rows(path: Path, header: list[str], lines: list[str], start: int, delimiter: str) -> list[Row]:
    if twice := [name for name in header if name and header.count(name) > 1]:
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
            and [_column_name(cell) for cell in cells] != header
        ):
            rows.append(Row(dict(zip(header, cells, strict=False)), place, decimal_comma))
    return rows


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.10g}"
    # A spreadsheet would run text that starts like a formula.
    return (
        f"'{value}"
        if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r"))
        else str(value)
    )


@contextmanager
def new_table(path: Path, columns: Sequence[str]) -> Iterator[Callable[[Iterable[object]], object]]:
    """Yields a function that writes one row."""
    with (
        replacing(path) as fresh,
        fresh.open("w", newline="", encoding="utf-8", errors="replace") as file,
    ):
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        yield lambda row: writer.writerow(map(_cell, row))
