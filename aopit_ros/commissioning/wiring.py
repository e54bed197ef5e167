"""Finds inverted and swapped channels, and positions in the wrong unit, from one unknown source."""

from itertools import combinations

import numpy as np

from ..arrays.geometry import Geometry
from ..core.numeric import Reals
from .fitting import Fit, Fitter
from .survey import Survey

_UNITS = {"millimetres": 1000, "centimetres": 100, "inches": 39.37}
# An array that sound takes longer to cross, or that is more wavelengths wide, cannot be tracked.
_LONGEST_CROSSING_S, _MOST_WAVELENGTHS = 0.016, 15
_SMALLEST_APERTURE = 0.008
# Of many sensors, only those that fit worst are tried in each other's place.
_MOST_SUSPECTS = 6
# A fix with this share of the best one's gain is named too: for a wide band, and for one frequency.
_ALIKE = 0.95, 0.8


def unit_fault(found: Survey, geometry: Geometry) -> str:
    """A source abeam gives short delays in any array, so delays that are there must fit."""
    if geometry.measurement:
        return ""
    if found.is_iq:
        widest = 2 * _MOST_WAVELENGTHS * geometry.alias_free_hz(found.wave_speed)
        wrong = found.frequencies[0] > widest
    else:
        wrong = geometry.aperture / found.wave_speed > _LONGEST_CROSSING_S
    for divisor in _UNITS.values():
        if not wrong and geometry.aperture / divisor > _SMALLEST_APERTURE:
            given, small = Fitter(found, geometry), Geometry(geometry.positions / divisor)
            fitter = Fitter(found, small)
            scaled, abeam = fitter.share(fitter.fit()), fitter.share(fitter.fit(np.zeros((1, 3))))
            rival = max(given.share(given.fit()) - 0.1, abeam + 0.05, 0.4)
            wrong = fitter.looks > 2 and scaled > rival
    if not wrong:
        return ""
    advice = ", ".join(f"{name} by {divisor:g}" for name, divisor in _UNITS.items())
    return (
        f"The array is {geometry.aperture:.3g} m across. Positions are in metres: divide {advice}."
    )


def wiring_fits(found: Survey, fitter: Fitter, directions: Reals | None = None) -> list[Fit]:
    """The fits with each channel inverted, and with two in each other's place."""
    count, given = fitter.geometry.count, fitter.fit(directions)
    # Where the wavelength is long, all channels move together whatever the direction.
    low = np.argmax(np.cumsum(found.weights) >= 0.1 * found.weights.sum()) + 1
    signs = np.linalg.eigh(found.agreement[:low].real.sum(axis=0))[1][:, -1] > 0
    several = np.flatnonzero(signs != (2 * signs.sum() + signs[0] > count)).tolist()
    flips = [[sensor] for sensor in range(count)] if count > 2 else [[1]]
    flips += [several] * (len(several) > 1)
    fits = [fitter.fit(directions, inverted=flip) for flip in flips]
    suspects = np.argsort((given.pairs - fitter.ceiling).sum(axis=1))[:_MOST_SUSPECTS]
    for pair in combinations(suspects.tolist(), 2):
        order = np.arange(count)
        order[list(pair)] = pair[::-1]
        fits.append(fitter.fit(directions, order))
    return fits


def clear_fixes(fitter: Fitter, fits: list[Fit], given: Fit, free: bool = True) -> list[Fit]:
    """All that are as good as the best, if one of them is clearly better than `given`."""
    gain = max((fit.total for fit in fits), default=0.0) - given.total
    good = [fit for fit in fits if fit.total - given.total > _ALIKE[int(fitter.looks < 2)] * gain]
    clear = any(fitter.clearness(fit, given, len(fits), free) > 1 for fit in good)
    return sorted(good, key=lambda fit: -fit.total) if clear else []


def wiring_faults(channels: list[int], fixes: list[Fit]) -> list[str]:
    """In words. On a regular array, one fault may look like another from another bearing."""
    if not fixes:
        return []
    best, *twins = (_described(channels, fix) for fix in fixes)
    doubt = "".join(f" Or else {twin[0]}, which looks the same." for twin in twins[:4])
    doubt += " Check from another side before you change anything." * bool(twins)
    return [f"{best[0][0].upper()}{best[0][1:]}. {best[1]}{doubt}"]


def order_of(fix: Fit) -> list[int]:
    """For each stated sensor, the one that the fix puts in its place."""
    return np.argsort(fix.order).tolist()


def _described(channels: list[int], fix: Fit) -> tuple[str, str]:
    if inverted := [channels[sensor] for sensor in np.flatnonzero(fix.signs < 0)]:
        fault = " and ".join(f"channel {channel} is inverted" for channel in inverted)
        if len(channels) == 2:
            fault += f" against channel {channels[0]}"
        return fault, "Swap its wires, or run `aopit calibrate`."
    order = [channels[sensor] for sensor in order_of(fix)]
    one, other = (old for old, new in zip(channels, order, strict=True) if old != new)
    return (
        f"channels {one} and {other} are swapped",
        f"To have the channels reordered, use:\n    channels: {order}\n ",
    )
