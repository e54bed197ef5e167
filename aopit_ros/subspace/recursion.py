"""The αOPIT recursions in plain NumPy: the readable reference, and the fallback without Numba.

Each function updates its state arrays in place. `samples` is (count, sensors), and `rows` is Uᵀ,
(rank, sensors). `weights` gets each sensor's α weight, and then the sample's. docs/method.md has
the equations.
"""

import numpy as np

from ..core.numeric import Numbers, Reals, squared
from .base import LARGEST_POWER, SMALLEST_POWER

# Rows of the adaptive tracker's per-sensor state: the running powers of its samples and of its
# residuals, and for how many memories it has been missing.
LEVEL = 0
SCALE = 1
ABSENCE = 2
# Entries of its scalar state: the running residual power, the samples so far, how much the first
# basis counts, and the noise power that is reported.
NOISE = 0
COUNT = 1
PRIOR_WEIGHT = 2
OUTPUT_NOISE = 3

# All of the following were set by hand. They are ratios of powers, or rates per sample.
# The first projection takes no entry at more than this many times its level.
START_CLIP = 9.0
LEVEL_RATE = 0.05
# A trimmed mean leaves out values this far over it, in so many rounds at first.
TRIM = 6.0
FIRST_TRIMS = 4
# Reweighted projections of each sample, and power iterations in each turn of the basis.
PASSES = 3
POWER_STEPS = 2
# The gain rises up to this many times, once the residual exceeds its level by this share.
MOST_BOOST = 2.5
LEAST_SCATTER = 0.4
# How fast a sensor's residual power and the common one follow, and the most that a sample counts.
SCALE_CLIP = 3.0
SCALE_RATE = 0.03
NOISE_RATE = 0.05
NOISE_CLIP = 4.0
# These three only guard against division by zero and overflow.
SMALLEST_NOISE = 1e-12
MOST_RESIDUAL_RATIO = 1e100
RIDGE = 1e-12
# A sensor that is missing for this many memories counts as zero.
ABSENT_MEMORIES = 3.0
# Samples between two QR steps, which remove rounding errors.
QR_EVERY = 128


def printed(
    samples: Numbers,
    rows: Numbers,
    carried: Numbers,
    noise: Reals,
    weights: Reals,
    step_size: float,
    sharpness: float,
    p: float,
    keep: int,
) -> None:
    """αOPIT as published. `carried` is (S E)ᵀ, (rank, sensors), and `sharpness` is (1 − α)/2.

    Thresholding leaves `keep` entries in each column.
    """
    basis = rows.T
    memory = carried.T
    rank, sensors = rows.shape
    with np.errstate(over="ignore", invalid="ignore"):
        usable = squared(samples).sum(axis=1) < LARGEST_POWER
    for x in samples[usable]:
        w = basis.conj().T @ x
        distance = float(np.linalg.norm(x - basis @ w))
        weights[-1] = np.exp(-sharpness * distance**p)
        gain = step_size * weights[-1]
        memory = (1 - step_size) * memory + gain * np.outer(x, w.conj())
        basis, memory = power_step(basis, memory, keep)
        noise[NOISE] += gain * (distance**2 / max(sensors - rank, 1) - noise[NOISE])
    rows[:] = basis.T
    carried[:] = memory.T


def power_step(basis: Numbers, memory: Numbers, keep: int) -> tuple[Numbers, Numbers]:
    """Threshold S and orthonormalise it. Returns the new U and S E. All are (sensors, rank)."""
    kept = memory
    if keep < len(memory):
        power = squared(memory)
        kept = np.where(power >= np.partition(power, -keep, axis=0)[-keep], memory, 0)
    new_basis = np.linalg.qr(kept)[0]
    return new_basis, memory @ (basis.conj().T @ new_basis)


def adaptive(
    samples: Numbers,
    rows: Numbers,
    core: Numbers,
    sensor_state: Reals,
    state: Reals,
    weights: Reals,
    step_size: float,
    sharpness: float,
    p: float,
) -> None:
    """αOPIT with scale-free weights per sensor and per sample. S E is kept as U `core`.

    `core`, (rank, rank), is the covariance in the basis, and `sensor_state` is (3, sensors).
    """
    level, scale, absence = sensor_state
    scatter = np.sqrt(2 / max(rows.shape[1] - len(rows), 1) / (rows.itemsize // 8))
    for sample in samples:
        with np.errstate(over="ignore", invalid="ignore"):
            present = squared(sample) < LARGEST_POWER
        x = np.where(present, sample, 0)
        power = squared(x)
        absence[:] = np.where(present, 0, absence + step_size)
        # A sensor that stays away would keep its last row for ever, so it becomes a zero.
        known = present | (absence > ABSENT_MEMORIES)
        if power.sum() < SMALLEST_POWER:
            weights[:] = 0
            continue
        if state[COUNT] == 0:
            usual = _trimmed_mean(power[present], np.inf, FIRST_TRIMS)
            level[:] = usual if usual > SMALLEST_POWER else power.mean()
            core[:] = np.eye(len(core)) * state[PRIOR_WEIGHT] * level.sum() / len(core)
        limit = START_CLIP * (level + level.mean())
        floor = SMALLEST_NOISE * level.mean()
        w = rows.conj() @ (x * np.sqrt(limit / np.maximum(power, limit)))
        spread = np.inf
        for index in range(PASSES):
            error = x - w @ rows
            error_power = squared(error)
            spread = max(
                _trimmed_mean(error_power[present], spread, 1 if index else FIRST_TRIMS), floor
            )
            tolerance = np.maximum(scale, spread)
            gate = known * np.exp(-sharpness * error_power / tolerance)
            correction = rows.conj() @ (gate * error)
            w = w + correction
        error = gate * error - correction @ rows

        if state[COUNT] == 0:
            state[NOISE] = spread
        residual_ratio = min(spread / state[NOISE], MOST_RESIDUAL_RATIO)
        weight = np.exp(-sharpness * max(residual_ratio - 1, 0.0) ** p)
        weights[:-1] = gate * present
        weights[-1] = weight
        # The running scale rises even under rejected samples, so a lasting change gets in.
        state[NOISE] *= 1 + NOISE_RATE * (min(residual_ratio, NOISE_CLIP) - 1)
        scale += (
            SCALE_RATE
            * weight
            * present
            * (np.minimum(error_power, SCALE_CLIP * tolerance) - scale)
        )
        level += LEVEL_RATE * weight * present * (np.minimum(power, limit) - level)
        gain = min(step_size * weight * _gain_boost(residual_ratio, scatter), (1 + step_size) / 2)
        state[OUTPUT_NOISE] += gain * (squared(error).sum() / gate.sum() - state[OUTPUT_NOISE])
        _rank_one_update(rows, core, w, error, gain)
        state[COUNT] += 1
        if state[COUNT] % QR_EVERY == 0:
            basis, triangle = np.linalg.qr(rows.T)
            rows[:] = (basis * np.sign(np.diag(triangle).real)).T


def _gain_boost(residual_ratio: float, scatter: float) -> float:
    """A residual above its chance `scatter`, yet no outlier, means that the subspace moved."""
    return min(max(1 + 2 * (residual_ratio - 1 - max(scatter, LEAST_SCATTER)), 1.0), MOST_BOOST)


def _trimmed_mean(values: Reals, start: float, rounds: int) -> float:
    mean = start
    for _ in range(rounds):
        kept = values[values <= TRIM * mean]
        mean = kept.mean() if len(kept) else TRIM * mean
    return mean


def _rank_one_update(rows: Numbers, core: Numbers, w: Numbers, error: Numbers, gain: float) -> None:
    """Two power steps on the covariance with x = U w + error added, as a rank-one turn of U."""
    identity = np.eye(len(core))
    faded = (1 - gain) * core
    faded += RIDGE * (np.trace(faded).real + gain * squared(w).sum() + 1e-250) * identity
    error_power = squared(error).sum()
    reach = w
    for _ in range(POWER_STEPS):
        h = np.linalg.solve(faded, reach)
        g = gain * h / (1 + gain * np.vdot(w, h).real)
        reach = w + error_power * g
    stretch = np.sqrt(1 + error_power * squared(g).sum())
    bend = error_power / (1 + stretch)
    rows += np.outer(g.conj(), (error - bend * (g @ rows)) / stretch)
    shrink = identity - bend / stretch * np.outer(g, g.conj())
    turned = shrink @ (faded + gain * np.outer(reach, reach.conj())) @ shrink
    core[:] = (turned + turned.conj().T) / 2
