"""Finds channels that are dead, clipped, copied, or not of a microphone at all."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from ..arrays.geometry import Geometry
from ..core.numeric import Numbers, Reals
from ..sound.frontend.health import FLOOR_POWER
from .survey import SILENT, Survey

_LOUD = 100.0
_CLIPPED_SHARE = 1e-3
# A delay that no wave could have must fit this many times better than any that it could.
_CLEARLY_LATE = 2.0
_NOT_A_MICROPHONE = "It may be a processed or playback channel: check array.channels."


def channel_faults(found: Survey, geometry: Geometry | None) -> dict[int, str]:
    """Each sensor's first fault. Without a trusted `geometry`, only levels and copies count."""
    faults: dict[int, str] = {}
    for sensor, fault in _plain_faults(found):
        faults.setdefault(sensor, fault)
    rest = [sensor for sensor in range(len(found.channels)) if sensor not in faults]
    if geometry and len(rest) >= 3:
        strangers = _strangers(found.of(rest), geometry.distances[np.ix_(rest, rest)])
        faults |= {rest[index]: fault for index, fault in strangers}
    return dict(sorted(faults.items()))


def clipped_share(samples: Numbers) -> Reals:
    """For each channel: of the values that lie on a limit, and not just near it, as a tone's do."""
    values = np.vstack([samples.real, samples.imag]) if samples.dtype.kind == "c" else samples
    inside = np.minimum(values.max(axis=0) - values, values - values.min(axis=0))
    width = 1e-4 * np.ptp(values, axis=0)
    on, near = (inside <= width).mean(axis=0), (inside <= 100 * width).mean(axis=0)
    # A short, exact period repeats its peak, but never twice in a row.
    held = ((inside[1:] <= width) & (inside[:-1] <= width)).any(axis=0)
    return on * (held & (on > 0.4 * near) & (on > _CLIPPED_SHARE + 2 / len(values)))


def _plain_faults(found: Survey) -> Iterator[tuple[int, str]]:
    planes = np.ascontiguousarray(found.samples.T).astype(complex if found.is_iq else float)
    centred = planes - planes.mean(axis=1, keepdims=True)
    products = centred @ centred.conj().T
    levels = np.diag(products).real
    # A channel at the converter's floor is dead by itself, and is no yardstick for the others.
    living = levels[levels > FLOOR_POWER * planes.shape[1]]
    usual = np.median(living if len(living) else levels)
    if len(levels) == 2:
        usual = levels.max()
    clipped = clipped_share(found.samples) > 0
    for sensor in range(len(planes)):
        if levels[sensor] <= SILENT * (usual or levels.max()):
            yield (
                sensor,
                "is silent. Check its cable and the firmware; a playback channel is silent too.",
            )
        elif (lapse_s := found.lapses.get(found.channels[sensor])) is not None:
            yield sensor, f"falls silent at about {lapse_s:.0f} s. Check its cable."
        elif clipped[sensor] and not clipped.all():
            yield sensor, "is clipped. Lower the gain."
        for other in range(sensor):
            if abs(products[sensor, other]) ** 2 > (1 - 1e-6) * levels[sensor] * levels[other]:
                yield (
                    sensor,
                    f"duplicates channel {found.channels[other]}. The driver may be copying fewer "
                    f"channels.",
                )
        if usual and levels[sensor] > _LOUD * usual and not found.is_iq:
            yield (
                sensor,
                f"is {10 * np.log10(levels[sensor] / usual):.0f} dB louder than the rest. "
                f"{_NOT_A_MICROPHONE} If it is a microphone, the rest are dead.",
            )


def _strangers(found: Survey, distances: Reals) -> Iterator[tuple[int, str]]:
    """Channels that hear something else than the rest, or later than any wave could explain."""
    weights, count = found.weights * (1 + np.arange(len(found.weights))) ** -1.0, len(distances)
    strength = np.tensordot(weights / weights.sum(), np.abs(found.agreement), 1)
    best = (strength - np.eye(count)).max(axis=1)
    # A sensor that is far from the rest agrees less by nature.
    nearest = np.sort(distances, axis=1)[:, 1]
    reaches = 1.6 * distances / found.wave_speed + 2 / found.rate
    lags = np.zeros((count, count)) if found.is_iq else _impossible_lags_s(found, reaches)
    for sensor in range(count):
        usual = np.median(best[nearest >= 0.5 * nearest[sensor]])
        own = np.delete(lags[sensor], sensor)
        # A late channel is as late against each of the others, where chance peaks differ.
        if own.all() and np.ptp(own) <= 2 * reaches.max():
            delay_ms = 1000 * np.abs(lags[sensor]).max()
            yield sensor, f"is {delay_ms:.1f} ms apart from the others. {_NOT_A_MICROPHONE}"
        elif best[sensor] < 0.4 * usual and usual > 0.4:
            advice = "Check its antenna." if found.is_iq else _NOT_A_MICROPHONE
            yield sensor, f"does not hear what the others hear: it may be dead. {advice}"


def _impossible_lags_s(found: Survey, reaches_s: Reals) -> Reals:
    """Each pair's delay, within a quarter of a second, if that is clearly past its reach, or 0."""
    samples, size = found.samples, min(fft.next_fast_len(round(found.rate / 2)), len(found.samples))
    frames = samples[: len(samples) // size * size].reshape(-1, size, samples.shape[1])
    spectra = fft.rfft(frames * np.hanning(size)[:, None], axis=1)
    spectra /= np.abs(spectra) + 1e-30
    lags_s, result = fft.fftfreq(size, found.rate / size), []
    for own, reach_s in zip(spectra.transpose(2, 0, 1), reaches_s, strict=True):
        fits = np.abs(fft.irfft(np.einsum("tf,tfm->fm", own.conj(), spectra), size, axis=0))
        possible = (fits * (np.abs(lags_s)[:, None] <= reach_s)).max(axis=0)
        clear = fits.max(axis=0) > _CLEARLY_LATE * np.maximum(possible, 4 * fits.std(axis=0))
        result.append(lags_s[fits.argmax(axis=0)] * clear)
    return np.array(result)
