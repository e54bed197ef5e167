"""The bands that the parameters name, as offsets from the carrier."""

import math

import numpy as np

from ..core.errors import AopitError
from ..core.numeric import Integers


def offsets_of(edges: tuple[float, ...], carrier_hz: float, rate: float) -> tuple[float, float]:
    """A band is given either as radio frequencies or as offsets."""
    for unit, factor in (("kilohertz", 1e3), ("megahertz", 1e6), ("gigahertz", 1e9)):
        if all(abs(factor * edge - carrier_hz) <= min(rate / 2, carrier_hz / 10) for edge in edges):
            raise AopitError(
                f"The band {edges[0]:g} to {edges[1]:g} seems to be in {unit}. band_hz is in "
                "hertz: "
                f"write [{factor * edges[0]:.0f}, {factor * edges[1]:.0f}]."
            )
    is_absolute = edges[1] > carrier_hz - rate / 2 and edges[0] > rate / 2
    shift = carrier_hz if is_absolute else 0.0
    return max(edges[0] - shift, -rate / 2), min(edges[1] - shift, rate / 2)


def tick_bins(
    edges: tuple[float, ...], carrier_hz: float, rate: float, tick: int, taken: Integers
) -> Integers:
    """The band's bins in the spectrum of a whole tick, less those `taken`."""
    low, high = offsets_of(edges, carrier_hz, rate)
    bins = np.arange(math.ceil(low * tick / rate), math.floor(high * tick / rate) + 1) % tick
    bins = bins[~np.isin(bins, taken)]
    if not len(bins):
        raise AopitError(
            f"The band {edges[0]:g} to {edges[1]:g} Hz is outside the input's "
            f"{carrier_hz - rate / 2:.0f} to {carrier_hz + rate / 2:.0f} Hz, or too narrow."
        )
    return bins
