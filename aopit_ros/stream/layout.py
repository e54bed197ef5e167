"""Notices samples that are laid out otherwise than they are read."""

import numpy as np

from ..core.numeric import Numbers, Reals, squared

# All of these were set by hand. The values that a verdict needs.
VALUES_PER_VERDICT = 2**14
# In planar data the channels' correlations agree within this share of their change over lags.
_ALIKE = 0.15
# Past a channel's band, one signal keeps this share of its power, and then falls by this factor.
_CLIFF = 0.03
_FALL = 1.5
# Bytes in the wrong order are white noise of at least this RMS. Uniform noise has 0.58.
_GARBLED_RMS = 0.4
_WHITE = 0.1
# A slot with this share of the median slot's power is idle.
_IDLE = 1e-3
_COMPARED_SAMPLES = 2048
_OVERSAMPLED = 0.8


def layout_fault(samples: Numbers, is_line: bool) -> str:
    """What is wrong with how (samples, channels), with all of the input's channels, were read."""
    values = samples[: 8 * VALUES_PER_VERDICT // samples.shape[1]].ravel()
    values = values.astype(np.result_type(values, float))
    channels = samples.shape[1]
    if len(values) < VALUES_PER_VERDICT or channels < 2 or not np.isfinite(values).all():
        return ""
    values -= values.mean()
    if not (power := squared(values).mean()):
        return ""
    if _GARBLED_RMS**2 < power < 1 and samples.dtype.kind != "c":
        # Unlike a loud Gaussian noise, random bytes fill the range evenly.
        is_uniform = np.mean(squared(values) ** 2) < 2.2 * power**2
        if is_uniform and np.abs(_correlations(values, channels)).max() < _WHITE:
            return (
                "The samples look like random bytes, so their encoding or byte order is not the "
                "stated one. Check input.encoding, such as s16le against s16be."
            )
    if not all(_is_one_signal(each, channels) for each in (values, np.diff(values))):
        return ""
    # In oversampled sound a value is most like its own channel's next one.
    alike = _correlations(values, channels).mean(axis=0).real
    if alike[-1] > max(alike[channels // 2 - 1], _OVERSAMPLED):
        return ""
    # A wave that travels along a line can pass for one channel's successive samples: a tone, or
    # any sound that takes about one sample from the first sensor to just past the last.
    is_sound = samples.dtype.kind != "c"
    if is_line and (_is_tonal(values) or (is_sound and _ends_with_band(values.real, channels))):
        return ""
    return (
        "The samples look planar, with one channel's after another's, and are read as "
        "interleaved. Set input.layout to planar, and input.block_length to the samples that "
        "each channel has in a row."
    )


def shifted_channels(powers: Reals, channels: list[int], spare: list[int]) -> list[int] | None:
    """The sensors' channels in a stream that began at another slot, or None if it did not.

    `powers` has every slot's. The shift shows in where the `spare` slots, which are idle, turn up.
    """
    idle = set(np.flatnonzero(powers < _IDLE * np.median(powers)).tolist())
    for shift in range(1, len(powers)) if idle and idle != set(spare) else ():
        if idle == {(slot + shift) % len(powers) for slot in spare}:
            return [(channel + shift) % len(powers) for channel in channels]
    return None


def shift_fault(channels: list[int]) -> str:
    return (
        "The stream's slots are shifted: idle channels stand where sensors should, and the spare "
        "ones carry sound. Unless those sensors are dead, the driver began at another slot, and "
        f"every bearing is wrong. Restart it, or set in array.channels:\n    channels: {channels}"
    )


def copy_fault(samples: Numbers, channels: list[int]) -> str:
    """Two converters never agree in every bit, unless both are as good as silent."""
    first: dict[bytes, int] = {}
    copies = []
    for channel in channels:
        values = samples[:_COMPARED_SAMPLES, channel]
        is_alive = 2 * np.count_nonzero(np.diff(values)) > len(values)
        if is_alive and (original := first.setdefault(values.tobytes(), channel)) != channel:
            copies.append(f"{channel} of {original}")
    if not copies:
        return ""
    return (
        f"Some channels are exact copies ({', '.join(copies[:8])}), so bearings are wrong or "
        "missing. The driver may be filling them from fewer channels: record from the hardware "
        "device itself, and check array.channels."
    )


def _correlations(values: Numbers, channels: int) -> Numbers:
    """(slots, lags): of each slot's values with those 1 to `channels` places later."""
    rows = values[: len(values) // channels * channels].reshape(-1, channels)
    products = np.hstack([rows[:-1].conj().T @ rows[:-1], rows[:-1].conj().T @ rows[1:]])
    slots = np.arange(channels)[:, None]
    return products[slots, slots + slots.T + 1] / ((len(rows) - 1) * squared(values).mean())


def _is_one_signal(values: Numbers, channels: int) -> bool:
    """Whether the correlation depends on the lag alone, and not on the slot."""
    found = _correlations(values, channels)
    usual = found.mean(axis=0)
    change = np.abs(usual - usual[:, None]).max()
    return bool(np.abs(found - usual).max() < _ALIKE * change)


def _ends_with_band(values: Reals, channels: int) -> bool:
    """Whether all past one channel's half rate is what interleaving leaves: noise and images."""
    length = 32 * channels
    rows = values[: len(values) // length * length].reshape(-1, length) * np.hanning(length)
    spectrum = squared(np.fft.rfft(rows)).mean(axis=0)
    # That half rate is bin 16, and the image of the lowest frequencies lies at 32.
    below, above, far = (spectrum[start : start + 6].mean() for start in (9, 18, 27))
    return bool(above < _CLIFF * below or above < _FALL * far)


def _is_tonal(values: Numbers) -> bool:
    spectrum = np.sort(squared(np.fft.fft(values * np.hanning(len(values)))))
    return bool(spectrum[-len(spectrum) // 200 :].sum() > 0.8 * spectrum.sum())
