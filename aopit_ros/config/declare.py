"""How a parameter is declared, and how a value as someone typed it is checked against that."""

import dataclasses
import math
import re
from dataclasses import dataclass
from typing import Any

from ..core.errors import AopitError, suggest

_TRUTH = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_SPLIT_NUMBER = re.compile(r",(-?\d+,0\d+|-0,[1-9]\d*),")


@dataclass(frozen=True)
class Declaration:
    """Everything about one parameter: the node, the loader and the docs all read this."""

    default: Any
    description: str
    kind: type
    low: float | None = None
    high: float | None = None
    choices: tuple[str, ...] = ()
    group: int = 1
    length: int | None = None
    live: bool = False
    path: bool = False
    # A place that may leave out its height.
    place: bool = False
    # Beside its choices, it takes `module:Class`.
    names_code: bool = False

    @property
    def is_list(self) -> bool:
        return isinstance(self.default, tuple)

    def coerce(self, name: str, value: Any) -> Any:
        """The value in its declared type, or an error that says what is allowed."""
        if not self.is_list:
            return self._coerce_item(name, value)
        items = list(value) if isinstance(value, list | tuple) else [] if value == "" else [value]
        if any(isinstance(item, list | tuple) for item in items):
            items = self._flatten(name, items)
        if self.place and len(items) == 2:
            items = [*items, 0.0]
        if self.kind is not str:
            _check_separators(name, items, decimals=self.kind is float)
        if len(items) % self.group or (self.length and len(items) not in (0, self.length)):
            wanted = str(self.length) if self.length else f"a multiple of {self.group}"
            raise AopitError(
                f"{name} has {len(items)} values, and needs {wanted}. {self.description}"
            )
        return tuple(self._coerce_item(name, item) for item in items) or self.default

    def _flatten(self, name: str, rows: list[Any]) -> list[Any]:
        widths = {len(row) if isinstance(row, list | tuple) else 1 for row in rows}
        if self.group == 3 and widths == {2}:
            return [item for row in rows for item in (*row, 0.0)]
        if widths != {self.group} or self.group == 1:
            raise AopitError(f"Each entry of {name} must have {self.group} value(s).")
        return [item for row in rows for item in row]

    def _coerce_item(self, name: str, value: Any) -> Any:
        if not isinstance(value, str | int | float):
            raise AopitError(f"{name} must be a single value, not a {type(value).__name__}.")
        if self.kind is bool:
            if str(value).strip().lower() not in _TRUTH:
                raise AopitError(f"{name} must be true or false, not {value!r}.")
            return _TRUTH[str(value).strip().lower()]
        if self.kind is str:
            return self._coerce_text(name, str(value).strip())
        number = parse_number(name, value)
        if self.kind is int and number != int(number):
            raise AopitError(f"{name} must be a whole number, not {value!r}.")
        if self.low is not None and self.high is not None and not self.low <= number <= self.high:
            raise AopitError(f"{name} must be from {self.low:g} to {self.high:g}, not {value}.")
        return self.kind(number)

    def _coerce_text(self, name: str, text: str) -> str:
        if not text.isprintable():
            raise AopitError(f"{name} holds a control character.")
        if not self.choices or text == self.default:
            return text
        if self.names_code and re.fullmatch(r"[\w.]+:\w+", text):
            return text
        choice = text.lower().replace("-", "_")
        if choice not in self.choices:
            raise AopitError(f"{name} cannot be '{text}'. {suggest(choice, self.choices)}")
        return choice


def _check_separators(name: str, items: list[Any], decimals: bool) -> None:
    """YAML splits [0,05] into 0 and 05, which would pass for two numbers."""
    text = ",".join(item if isinstance(item, str) else "?" for item in items)
    if ";" in text:
        raise AopitError(f"{name} has semicolons. Separate values by commas, as in [0.5, 1.5].")
    if decimals and (split := _SPLIT_NUMBER.search(f",{text},")):
        raise AopitError(
            f"{name} seems to have a decimal comma in '{split[1]}'. In a list, commas separate "
            "values: write decimal points, and no leading zeros."
        )


def parse_number(name: str, value: str | float) -> float:
    """A finite number, also from text such as 1e-2 or 0,5."""
    text = str(value).strip().replace("\N{MINUS SIGN}", "-")
    whole, comma, fraction = text.partition(",")
    if comma and len(fraction) == 3 and whole.lstrip("+-") != "0":
        raise AopitError(
            f"{name} is '{text}', where the comma may mark decimals or thousands. "
            f"Write {whole}.{fraction} or {whole}{fraction}."
        )
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise AopitError(f"{name} must be a finite number, not '{text[:40]}'.")
    return number


def parameter(
    default: Any,
    description: str,
    low: float | None = None,
    high: float | None = None,
    **options: Any,
) -> Any:
    """A dataclass field that carries its `Declaration`."""
    kind = options.pop("kind", float if isinstance(default, tuple) else type(default))
    declaration = Declaration(default, description, kind, low, high, **options)
    return dataclasses.field(default=default, metadata={"declaration": declaration})


def declarations_of(section: Any) -> dict[str, Declaration]:
    fields = dataclasses.fields(section)
    return {field.name: field.metadata["declaration"] for field in fields if field.metadata}
