"""What a chart shows. `svg` draws it for a page, and `plots` into a file."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..core.numeric import Reals

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
TRUTH = "#333333"
Span = tuple[float, float]


class Line(NamedTuple):
    """NaN breaks it. A `spread` is shaded on both sides."""

    x: Any
    y: Any
    colour: str
    label: str = ""
    # Solid, dashed, thin or marks.
    style: str = "solid"
    spread: Reals | None = None


class Bars(NamedTuple):
    """Stretches of x, over the chart's whole height or over a `lane` of y."""

    spans: list[Span]
    colour: str
    label: str = ""
    opacity: float = 1.0
    lane: Span | None = None


class Note(NamedTuple):
    x: float
    y: float
    text: str
    colour: str = TRUTH


class Image(NamedTuple):
    """It fills the chart. Only a page shows it."""

    values: Reals  # (x, y), from 0 to `top`
    top: float
    label: str


def plain_number(value: float) -> str:
    return f"{value + 0:.12g}".replace("-", "−")


def even_ticks(
    span: Span, name: Callable[[float], str] = plain_number, steps: tuple[float, ...] = (1, 2, 5)
) -> dict[float, str]:
    """At most seven, at multiples of one of the `steps` times a power of ten."""
    least = (span[1] - span[0]) / 6
    power = 10 ** math.floor(math.log10(least))
    step = next(power * each for each in (*steps, 10) if power * each >= least)
    counts = range(math.ceil(span[0] / step), math.floor(span[1] / step) + 1)
    return {step * count: name(step * count) for count in counts}


def span_of(values: Any, least: float) -> Span:
    """Around all that are finite, with a margin, and at `least` so wide."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    low, high = (finite.min(), finite.max()) if finite.size else (0.0, 0.0)
    half = max(1.1 * (high - low), least) / 2
    return (low + high) / 2 - half, (low + high) / 2 + half


@dataclass
class Chart:
    y_label: str
    x_span: Span
    y_span: Span
    y_ticks: dict[float, str]
    lines: list[Line] = field(default_factory=list)
    bars: list[Bars] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    image: Image | None = None
    x_label: str = "time (s)"
    # In inches. 0 is for a plan, whose axes have one scale.
    height: float = 3.0
