"""Compiled twin of `bank`. Every inner loop runs along the bins, so that it vectorises."""

import math

import numpy as np

from ..core.numeric import Complexes, Flags, Reals
from ..core.runtime import kernel
from ..core.scalar_kernel import f32
from .bank import (
    GAIN_CLIP,
    GROUP,
    LARGEST_GAIN,
    LEAST_GAIN_RATE,
    LOUDEST_MEMORY,
    TINY,
    USUAL_EXCESS,
    BinHistory,
)


@kernel
def _group_powers(x: Reals, sums: Reals) -> None:
    for i in range(len(sums)):
        for group in range(sums.shape[1]):
            part = slice(group * GROUP, (group + 1) * GROUP)
            xr = x[0, i, part]
            xi = x[1, i, part]
            total = f32(0)
            for b in range(len(xr)):
                total += xr[b] * xr[b] + xi[b] * xi[b]
            sums[i, group] = total + TINY


@kernel
def _ranked(values: Reals, usable: Flags, rank: int) -> float:
    """The usable value that has `rank` others below it."""
    best = math.inf
    for i in range(len(values)):
        reached = 0
        for j in range(len(values)):
            reached += usable[j] and values[j] <= values[i]
        if usable[i] and reached > rank and values[i] < best:
            best = values[i]
    return best


@kernel
def _excess(values: Reals, levels: Reals, quiet: Reals, least: float) -> float:
    """The mean log of the ratios to `quiet`, each kept from `least` to that of `levels`."""
    total = 0.0
    product = 1.0
    for group in range(len(quiet)):
        product *= max(min(values[group], levels[group]) / quiet[group], least)
        if not 1e-100 < product < 1e100:
            total = total + math.log(product)
            product = 1.0
    return (total + math.log(product)) / len(quiet)


@kernel
def _weigh(basis: Reals, levels: Reals, quiet: Reals, sharpness: float, x: Reals, g: Reals) -> None:
    """Fill the weights `g`, and take the rejected share of each sensor's residual out of `x`."""
    sensors, bins = x.shape[1:]
    w = np.zeros((3, bins), f32)
    weight = np.empty(bins, f32)
    error = np.empty_like(x)
    wr = w[0]
    wi = w[1]
    length = w[2]
    residuals = np.empty_like(levels)
    for i in range(sensors):
        ur = basis[0, i]
        ui = basis[1, i]
        xr = x[0, i]
        xi = x[1, i]
        for group in range(len(quiet)):
            share = min(USUAL_EXCESS * quiet[group] / levels[i, group], 1.0)
            weight[group * GROUP : (group + 1) * GROUP] = share
        for b in range(bins):
            wr[b] += weight[b] * (ur[b] * xr[b] + ui[b] * xi[b])
            wi[b] += weight[b] * (ur[b] * xi[b] - ui[b] * xr[b])
            length[b] += weight[b] * (ur[b] * ur[b] + ui[b] * ui[b])
    for i in range(sensors):
        ur = basis[0, i]
        ui = basis[1, i]
        xr = x[0, i]
        xi = x[1, i]
        for b in range(bins):
            scale = f32(1) / (length[b] + f32(1e-6))
            error[0, i, b] = xr[b] - scale * (ur[b] * wr[b] - ui[b] * wi[b])
            error[1, i, b] = xi[b] - scale * (ur[b] * wi[b] + ui[b] * wr[b])
    _group_powers(error, residuals)
    for i in range(sensors):
        excess = math.exp(_excess(residuals[i], levels[i], quiet, 1.0))
        g[i] = math.exp(-sharpness * max(excess - USUAL_EXCESS, 0.0) ** 2)
        for part in range(2):
            for b in range(bins):
                x[part, i, b] = x[part, i, b] - (1 - g[i]) * error[part, i, b]


@kernel
def _project_out(basis: Reals, x: Reals, w: Reals, energy: Reals) -> None:
    """Move the part of x that lies along the basis into w, and measure what is left."""
    sensors, bins = basis.shape[1:]
    pull_real = w[2]
    pull_imaginary = w[3]
    w[2:] = 0
    for i in range(sensors):
        ur = basis[0, i]
        ui = basis[1, i]
        xr = x[0, i]
        xi = x[1, i]
        for b in range(bins):
            pull_real[b] += ur[b] * xr[b] + ui[b] * xi[b]
        for b in range(bins):
            pull_imaginary[b] += ur[b] * xi[b] - ui[b] * xr[b]
    energy[:] = 0
    for i in range(sensors):
        ur = basis[0, i]
        ui = basis[1, i]
        xr = x[0, i]
        xi = x[1, i]
        for b in range(bins):
            xr[b] -= ur[b] * pull_real[b] - ui[b] * pull_imaginary[b]
        for b in range(bins):
            xi[b] -= ur[b] * pull_imaginary[b] + ui[b] * pull_real[b]
        for b in range(bins):
            energy[b] += xr[b] * xr[b] + xi[b] * xi[b]
    for part in range(2):
        for b in range(bins):
            w[part, b] += w[part + 2, b]


@kernel
def update_bins(
    spectra: Complexes,
    usable: Flags,
    basis: Reals,
    state: Reals,
    gains: Reals,
    frames_before: int,
    step_size: float,
    sharpness: float,
    history: BinHistory,
) -> None:
    bases, weights, powers, signals, totals, ages = history
    frames, sensors, bins = spectra.shape
    x = np.empty((2, sensors, bins), f32)
    w = np.empty((4, bins), f32)
    kept = np.empty(bins, f32)
    added = np.empty(bins, f32)
    energy = np.empty(bins, f32)
    levels = np.empty((sensors, -(-bins // GROUP)))
    quiet = np.empty(-(-bins // GROUP))
    lead = np.empty(bins)
    fade = np.empty(bins)
    loudness = np.empty(sensors)
    count = usable.sum()
    signal = state[0]
    total = state[1]
    age = state[2]
    wr = w[0]
    wi = w[1]
    for frame in range(frames):
        for i in range(sensors):
            xr = x[0, i]
            xi = x[1, i]
            row = spectra[frame, i]
            gain = f32(gains[i])
            for b in range(bins):
                xr[b] = gain * row[b].real
                xi[b] = gain * row[b].imag
        _group_powers(x, levels)
        for group in range(len(quiet)):
            quiet[group] = _ranked(levels[:, group], usable, min((count - 1) // 2, count // 3))
        loudest = 0.0
        for i in range(sensors):
            weights[frame, i] = 1
            loudness[i] = _excess(levels[i], levels[i], quiet, 0.0)
            loudest = max(loudest, _excess(levels[i], levels[i], quiet, 1.0))
        # A residual counts for no more than its sensor's level, so usual levels need none.
        if loudest > math.log(USUAL_EXCESS):
            _weigh(basis, levels, quiet, sharpness, x, weights[frame])
        middle = _ranked(loudness, usable, (count - 1) // 2) + _ranked(loudness, usable, count // 2)
        rate = max(4 / (frames_before + frame + 4), LEAST_GAIN_RATE) / 2
        for i in range(sensors):
            weights[frame, i] *= usable[i]
            if usable[i]:
                change = math.exp(-rate * min(max(loudness[i] - middle / 2, -GAIN_CLIP), GAIN_CLIP))
                gains[i] = min(max(gains[i] * change, 1 / LARGEST_GAIN), LARGEST_GAIN)

        w[:2] = 0
        _project_out(basis, x, w, energy)
        power = powers[frame]
        for b in range(bins):
            inside = step_size * (wr[b] * wr[b] + wi[b] * wi[b])
            outside = step_size * energy[b]
            fade[b] = min(1 - step_size, LOUDEST_MEMORY * (inside + outside) / (total[b] + TINY))
            half = (fade[b] * signal[b] + inside - outside) / 2
            lead[b] = half + math.sqrt(half * half + inside * outside) + TINY
            factor = 1 / math.sqrt(lead[b] * lead[b] + inside * outside)
            kept[b] = lead[b] * factor
            added[b] = step_size * factor
        for b in range(bins):
            power[b] = wr[b] * wr[b] + wi[b] * wi[b] + energy[b]
        for b in range(bins):
            old = fade[b] * signal[b]
            signal[b] = lead[b] + step_size * energy[b]
            age[b] = (age[b] + 1) * old / signal[b]
        for b in range(bins):
            total[b] = fade[b] * total[b] + step_size * power[b] + TINY
        energy[:] = 0
        for i in range(sensors):
            ur = basis[0, i]
            ui = basis[1, i]
            xr = x[0, i]
            xi = x[1, i]
            for b in range(bins):
                ur[b] = kept[b] * ur[b] + added[b] * (wr[b] * xr[b] + wi[b] * xi[b])
            for b in range(bins):
                ui[b] = kept[b] * ui[b] + added[b] * (wr[b] * xi[b] - wi[b] * xr[b])
            for b in range(bins):
                energy[b] += ur[b] * ur[b] + ui[b] * ui[b]
        # Rounding must not build up in the length of the basis.
        for b in range(bins):
            kept[b] = f32(1) / np.sqrt(energy[b])
        for i in range(sensors):
            ur = basis[0, i]
            ui = basis[1, i]
            out = bases[frame, 0, i].view(f32)
            for b in range(bins):
                ur[b] *= kept[b]
                ui[b] *= kept[b]
            for b in range(bins):
                out[2 * b] = ur[b]
                out[2 * b + 1] = ui[b]
        for b in range(bins):
            signals[frame, b] = signal[b]
            totals[frame, b] = total[b]
            ages[frame, b] = age[b]
