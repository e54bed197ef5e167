"""Compiled twin of `bank`. Every inner loop runs along the bins, so that it vectorises."""

import math

import numpy as np

from ..core.numeric import Complexes, Numbers, Reals
from ..core.runtime import kernel
from ..core.scalar_kernel import decay, f32
from .bank import AGE, SIGNAL, TINY, TOTAL


@kernel
def _whiten(spectrum: Complexes, whitener: Reals, raw: Reals, white: Reals) -> None:
    sensors, bins = spectrum.shape
    for j in range(sensors):
        for b in range(bins):
            raw[0, j, b], raw[1, j, b] = spectrum[j, b].real, spectrum[j, b].imag
    white[:] = 0
    for i in range(sensors):
        real, imaginary = white[0, i], white[1, i]
        for j in range(sensors):
            wr, wi, xr, xi = whitener[0, i, j], whitener[1, i, j], raw[0, j], raw[1, j]
            for b in range(bins):
                real[b] += wr[b] * xr[b] - wi[b] * xi[b]
            for b in range(bins):
                imaginary[b] += wr[b] * xi[b] + wi[b] * xr[b]


@kernel
def _project_out(basis: Reals, x: Reals, w: Reals, energy: Reals) -> None:
    """Move the part of x that lies along the basis into w, and measure what is left."""
    sensors, bins = basis.shape[1:]
    pull_real, pull_imaginary = w[2], w[3]
    w[2:] = 0
    for i in range(sensors):
        ur, ui, xr, xi = basis[0, i], basis[1, i], x[0, i], x[1, i]
        for b in range(bins):
            pull_real[b] += ur[b] * xr[b] + ui[b] * xi[b]
        for b in range(bins):
            pull_imaginary[b] += ur[b] * xi[b] - ui[b] * xr[b]
    energy[:] = 0
    for i in range(sensors):
        ur, ui, xr, xi = basis[0, i], basis[1, i], x[0, i], x[1, i]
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
    whitener: Reals,
    basis: Reals,
    state: Reals,
    step_size: float,
    sharpness: float,
    weights: Reals,
    bases: Numbers,
    powers: Reals,
    signals: Complexes,
    totals: Reals,
    ages: Reals,
) -> None:
    frames, sensors, bins = spectra.shape
    raw, x = np.empty((2, sensors, bins), f32), np.empty((2, sensors, bins), f32)
    w, energy = np.empty((4, bins), f32), np.empty(bins, f32)
    kept, added, gates = np.empty(bins, f32), np.empty(bins, f32), np.empty(bins, f32)
    hardness, lead = np.empty(bins), np.empty(bins)
    signal, total, age, wr, wi = state[SIGNAL], state[TOTAL], state[AGE], w[0], w[1]
    for frame in range(frames):
        _whiten(spectra[frame], whitener, raw, x)
        w[:2] = 0
        _project_out(basis, x, w, energy)
        for b in range(bins):
            hardness[b] = sharpness / (energy[b] / sensors + TINY)
        for i in range(sensors):
            xr, xi, passed = x[0, i], x[1, i], f32(0)
            for b in range(bins):
                gates[b] = decay(hardness[b] * (xr[b] * xr[b] + xi[b] * xi[b]))
            for b in range(bins):
                xr[b] *= gates[b]
                xi[b] *= gates[b]
                passed += gates[b]
            weights[i] = passed / bins
        _project_out(basis, x, w, energy)

        power = powers[frame]
        for b in range(bins):
            inside, outside = step_size * (wr[b] * wr[b] + wi[b] * wi[b]), step_size * energy[b]
            half = ((1 - step_size) * signal[b] + inside - outside) / 2
            lead[b] = half + math.sqrt(half * half + inside * outside) + TINY
            factor = 1 / math.sqrt(lead[b] * lead[b] + inside * outside)
            kept[b], added[b] = lead[b] * factor, step_size * factor
        for b in range(bins):
            power[b] = wr[b] * wr[b] + wi[b] * wi[b] + energy[b]
        for b in range(bins):
            old, signal[b] = (1 - step_size) * signal[b], lead[b] + step_size * energy[b]
            age[b] = (age[b] + 1) * old / signal[b]
        for b in range(bins):
            total[b] = (1 - step_size) * total[b] + step_size * power[b] + TINY
        energy[:] = 0
        for i in range(sensors):
            ur, ui, xr, xi = basis[0, i], basis[1, i], x[0, i], x[1, i]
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
            ur, ui, out = basis[0, i], basis[1, i], bases[frame, 0, i].view(f32)
            for b in range(bins):
                ur[b] *= kept[b]
                ui[b] *= kept[b]
            for b in range(bins):
                out[2 * b], out[2 * b + 1] = ur[b], ui[b]
        for b in range(bins):
            signals[frame, b], totals[frame, b], ages[frame, b] = signal[b], total[b], age[b]
