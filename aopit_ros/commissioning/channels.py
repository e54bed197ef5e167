"""Finds faulty channels, and a layout in the wrong unit, without knowing where the source is."""

from collections.abc import Iterator

import numpy as np
from scipy import fft

from ..arrays.geometry import Geometry
from ..core.numeric import Numbers, Reals
from .layout import best_direction, mean_fit
from .survey import Survey

_SILENT, _LOUD = 1e-3, 16.0
_CLIPPED_SHARE = 1e-3
_LARGEST_SOUND_CROSSING_S = 0.008
_LARGEST_WAVELENGTHS = 15
# A wave that fits the channels less well than this proves nothing.
_CLEAR_FIT = 0.3
INVERTED = "is inverted"
NOT_FITTING = "does not fit its position"
_NOT_A_MICROPHONE = "It may be a processed or playback channel: check array.channels."


def unit_faults(found: Survey, geometry: Geometry) -> list[str]:
    if found.is_iq:
        absurd = (
            found.frequencies[0] / geometry.alias_free_hz(found.wave_speed)
            > 2 * _LARGEST_WAVELENGTHS
        )
    else:
        absurd = geometry.aperture / found.wave_speed > _LARGEST_SOUND_CROSSING_S
    advice = "Positions are in metres: if these are millimetres, divide them by 1000."
    return [f"The array is {geometry.aperture:.3g} m across. {advice}"] if absurd else []


def channel_faults(found: Survey, geometry: Geometry | None) -> list[str]:
    """Each sensor's first fault. Without a trusted `geometry`, only levels and copies count."""
    faults: dict[int, str] = {}
    for sensor, fault in _plain_faults(found):
        faults.setdefault(sensor, fault)
    for check in (_strangers, _inverted) if geometry else ():
        sound = [sensor for sensor in range(len(found.channels)) if sensor not in faults]
        if geometry and len(sound) >= 3:
            faults |= dict(check(found, geometry, sound))
    # A misfit shows only against all the others: fewer of them agree on a wrong wave too easily.
    if geometry and not faults:
        faults |= dict(_misfits(found, geometry, list(range(len(found.channels)))))
    return [f"Channel {found.channels[sensor]} {fault}" for sensor, fault in sorted(faults.items())]


def _plain_faults(found: Survey) -> Iterator[tuple[int, str]]:
    planes = np.ascontiguousarray(found.samples.T).astype(complex if found.is_iq else float)
    centred = planes - planes.mean(axis=1, keepdims=True)
    products = centred @ centred.conj().T
    levels = np.diag(products).real
    usual = np.median(levels)
    for sensor, plane in enumerate(planes):
        values = plane.view(float)
        if levels[sensor] <= _SILENT * (usual or levels.max()):
            yield (
                sensor,
                "is silent. Check its cable and the firmware; a playback channel is silent too.",
            )
        elif np.mean(
            (values >= values.max() - 1e-4 * np.ptp(values))
            | (values <= values.min() + 1e-4 * np.ptp(values))
        ) > _CLIPPED_SHARE + 2 / len(values):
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
                f"{_NOT_A_MICROPHONE}",
            )


def _strangers(found: Survey, geometry: Geometry, sound: list[int]) -> Iterator[tuple[int, str]]:
    """Channels that hear something else than the rest, or later than any wave could explain."""
    strength = np.abs(found.agreement[: max(len(found.agreement) // 4, 1)]).mean(axis=0)[
        np.ix_(sound, sound)
    ]
    best = (strength - np.eye(len(sound))).max(axis=1)
    lags = None if found.is_iq else _lags_s(found.samples[:, sound], found.rate)
    for index, sensor in enumerate(sound):
        if best[index] < 0.4 * np.median(best) and np.median(best) > 0.4:
            yield (
                sensor,
                f"does not hear what the others hear. "
                f"{'Check its antenna.' if found.is_iq else _NOT_A_MICROPHONE}",
            )
        elif lags is not None:
            reach = 1.3 * geometry.distances[sensor, sound] / found.wave_speed + 2 / found.rate
            impossible = np.abs(lags[index]) > reach
            if impossible.sum() == len(sound) - 1:
                yield (
                    sensor,
                    f"is {1000 * np.median(np.abs(lags[index, impossible])):.1f} ms apart from "
                    f"the others. {_NOT_A_MICROPHONE}",
                )


def _lags_s(samples: Numbers, rate: float) -> Reals:
    """The delay between each pair of channels, within a quarter of a second."""
    size = min(fft.next_fast_len(round(rate / 2)), len(samples))
    frames = samples[: len(samples) // size * size].reshape(-1, size, samples.shape[1])
    spectra = fft.rfft(frames * np.hanning(size)[:, None], axis=1)
    spectra /= np.abs(spectra) + 1e-30
    lags = [
        np.abs(fft.irfft(np.einsum("tf,tfm->fm", own.conj(), spectra), size, axis=0)).argmax(axis=0)
        for own in spectra.transpose(2, 0, 1)
    ]
    return ((np.array(lags) + size // 2) % size - size // 2) / rate


def _inverted(found: Survey, geometry: Geometry, sound: list[int]) -> Iterator[tuple[int, str]]:
    fault = f"{INVERTED}. Swap its wires, or run `aopit calibrate`."
    # Where the wavelength is long, all channels move together whatever the direction.
    long = found.wavenumbers[:, None, None] * geometry.distances < 1.2
    together = (found.agreement.real * long).sum(axis=0)[np.ix_(sound, sound)] * (
        1 - np.eye(len(sound))
    )
    if together.any(axis=1).all():
        signs = np.sign(np.linalg.eigh(together)[1][:, -1])
        yield from (
            (sensor, fault)
            for sensor, sign in zip(sound, signs, strict=True)
            if sign * (signs.sum() or signs[0]) < 0
        )
        return
    plain = mean_fit(best_direction(found, geometry, sound)[1], sound)
    flipped = {
        sensor: mean_fit(best_direction(found, geometry, sound, flip=sensor)[1], sound)
        for sensor in sound
    }
    best = max(flipped.values())
    if best > max(_CLEAR_FIT, 1.5 * plain):
        # On a uniform line, another channel's inversion may look the same from another bearing.
        sensor, *twins = (sensor for sensor in sound if flipped[sensor] > 0.95 * best)
        doubt = "".join(
            f" Or else channel {found.channels[twin]} is inverted, which looks the same."
            for twin in twins
        )
        yield sensor, fault + doubt


def _misfits(found: Survey, geometry: Geometry, sound: list[int]) -> Iterator[tuple[int, str]]:
    """A channel that disagrees with a wave on which all the others agree."""
    if len(sound) < geometry.dimension + 2:
        return
    scores = {}
    for sensor in sound:
        rest = [other for other in sound if other != sensor]
        fits = best_direction(found, geometry, rest)[1]
        scores[sensor] = mean_fit(fits, rest), float(fits[sensor, rest].mean())
    sensor = max(sound, key=lambda sensor: scores[sensor][0])
    others, own = scores[sensor]
    if others > _CLEAR_FIT and own < 0.35 * others:
        yield (
            sensor,
            f"{NOT_FITTING}. {'Run `aopit calibrate`.' if found.is_iq else _NOT_A_MICROPHONE}",
        )
