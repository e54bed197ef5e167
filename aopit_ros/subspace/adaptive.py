"""αOPIT's recursion with scale-free weights per sensor and per sample, by docs/method.md.

It updates its state arrays in place. `samples` is (count, sensors), and `rows` is Uᵀ. `weights`
gets each sensor's α weight, and then the sample's. `sharpness` is (1 − α)/2.
"""

import math

import numpy as np

from ..core.compiled import inlined, kernel
from ..core.elementary import decay, power_of
from ..core.numeric import Numbers, Reals
from .base import LARGEST_POWER, SMALLEST_POWER
from .basis import QR_EVERY, RIDGE, energy, orthonormalise, project, rotate, stretch_core, subtract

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
# These two only guard against division by zero and overflow.
SMALLEST_NOISE = 1e-12
MOST_RESIDUAL_RATIO = 1e100
# A sensor that is missing for this many memories counts as zero.
ABSENT_MEMORIES = 3.0


@kernel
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
    """`core`, (rank, rank), is the covariance in the basis, and `sensor_state` is (3, sensors)."""
    rank, sensors = rows.shape
    kind = rows.dtype
    level = sensor_state[LEVEL]
    scale = sensor_state[SCALE]
    absence = sensor_state[ABSENCE]
    w = np.empty(rank, kind)
    correction = np.empty(rank, kind)
    g = np.empty(rank, kind)
    error = np.empty(sensors, kind)
    gated = np.empty(sensors, kind)
    factors = np.empty((rank, rank), kind)
    scatter = math.sqrt(2 / max(sensors - rank, 1) / (rows.itemsize // 8))
    power = np.empty(sensors)
    error_power = np.empty(sensors)
    present = np.empty(sensors)
    hardness = np.empty(sensors)
    known = np.empty(sensors)
    gates = np.empty(sensors)
    for t in range(len(samples)):
        total = 0.0
        mean_level = 0.0
        for i in range(sensors):
            value = samples[t, i]
            away = absence[i] + step_size
            here = power_of(value) < LARGEST_POWER
            error[i] = value if here else kind.type(0)
            present[i] = 1.0 if here else 0.0
            absence[i] = 0.0 if here else away
        for i in range(sensors):
            power[i] = power_of(error[i])
            total += power[i]
            mean_level += level[i] / sensors
        if total < SMALLEST_POWER:
            weights[:] = 0
            continue
        if state[COUNT] == 0:
            usual = _trimmed_mean(power, present, np.inf, FIRST_TRIMS)
            mean_level = usual if usual > SMALLEST_POWER else total / sensors
            level[:] = mean_level
            core[:] = 0
            for j in range(rank):
                core[j, j] = state[PRIOR_WEIGHT] * mean_level * sensors / rank
        over = 0
        for i in range(sensors):
            gated[i] = error[i]
            over += power[i] > START_CLIP * (level[i] + mean_level)
        if over:
            for i in range(sensors):
                limit = START_CLIP * (level[i] + mean_level)
                gated[i] *= math.sqrt(limit / (power[i] if power[i] > limit else limit))
        project(rows, gated, correction)
        for j in range(rank):
            w[j] = correction[j]
        for i in range(sensors):
            here = present[i]
            hardness[i] = sharpness / (scale[i] + 1e-300)
            # A sensor that stays away would keep its last row for ever, so it becomes a zero.
            known[i] = 1.0 if absence[i] > ABSENT_MEMORIES else here
        spread = np.inf
        for index in range(PASSES):
            subtract(rows, correction, error)
            for i in range(sensors):
                error_power[i] = power_of(error[i])
            spread = _trimmed_mean(error_power, present, spread, 1 if index else FIRST_TRIMS)
            spread = max(spread, SMALLEST_NOISE * mean_level)
            common = sharpness / spread
            for i in range(sensors):
                own = hardness[i]
                gates[i] = known[i] * decay(error_power[i] * (own if own < common else common))
            for i in range(sensors):
                gated[i] = gates[i] * error[i]
            project(rows, gated, correction)
            for j in range(rank):
                w[j] += correction[j]
        subtract(rows, correction, gated)
        passed = 0.0
        for i in range(sensors):
            weights[i] = gates[i] * present[i]
            passed += gates[i]

        if state[COUNT] == 0:
            state[NOISE] = spread
        residual_ratio = min(spread / state[NOISE], MOST_RESIDUAL_RATIO)
        excess = max(residual_ratio - 1, 0.0)
        weight = math.exp(-sharpness * (excess if p == 1 else excess**p))
        weights[-1] = weight
        # The running scale rises even under rejected samples, so a lasting change gets in.
        state[NOISE] *= 1 + NOISE_RATE * (min(residual_ratio, NOISE_CLIP) - 1)
        for i in range(sensors):
            limit = SCALE_CLIP * (scale[i] if scale[i] > spread else spread)
            clipped = error_power[i] if error_power[i] < limit else limit
            scale[i] += SCALE_RATE * weight * present[i] * (clipped - scale[i])
        for i in range(sensors):
            limit = START_CLIP * (level[i] + mean_level)
            clipped = power[i] if power[i] < limit else limit
            level[i] += LEVEL_RATE * weight * present[i] * (clipped - level[i])
        # A residual above its chance scatter, yet no outlier, means that the subspace moved.
        boost = min(
            max(1 + 2 * (residual_ratio - 1 - max(scatter, LEAST_SCATTER)), 1.0), MOST_BOOST
        )
        gain = min(step_size * weight * boost, (1 + step_size) / 2)
        left = energy(gated)
        state[OUTPUT_NOISE] += gain * (left / passed - state[OUTPUT_NOISE])
        _adaptive_turn(rows, core, w, gated, left, gain, factors, g, correction)
        state[COUNT] += 1
        if state[COUNT] % QR_EVERY == 0:
            orthonormalise(rows, rows)


@inlined
def _trimmed_mean(values: Reals, present: Reals, start: float, rounds: int) -> float:
    mean = start
    for _ in range(rounds):
        limit = TRIM * mean
        total = 0.0
        count = 0.0
        for i in range(len(values)):
            here = present[i]
            share = here if values[i] <= limit else 0.0
            total += share * values[i]
            count += share
        mean = total / count if count else limit
    return mean


@inlined
def _adaptive_turn(
    rows: Numbers,
    core: Numbers,
    w: Numbers,
    error: Numbers,
    error_power: float,
    gain: float,
    factors: Numbers,
    g: Numbers,
    reach: Numbers,
) -> None:
    """Two power steps on the covariance with x = U w + error added, as a rank-one turn of U."""
    rank = len(w)
    trace = gain * energy(w) + 1e-250
    for j in range(rank):
        trace += (1 - gain) * core[j, j].real
        reach[j] = w[j]
    # L D Lᴴ, with L below the diagonal, D Lᴴ above it and 1/D on it.
    for j in range(rank):
        core[j, j] = (1 - gain) * core[j, j].real + RIDGE * trace
        for k in range(j):
            core[j, k] = (1 - gain) / 2 * (core[j, k] + core[k, j].conjugate())
            core[k, j] = core[j, k].conjugate()
        for k in range(j + 1):
            total = core[j, k]
            for m in range(k):
                total -= factors[j, m] * factors[m, k]
            if k < j:
                factors[j, k] = total * factors[k, k].real
                factors[k, j] = total.conjugate()
            else:
                factors[j, j] = 1 / max(total.real, RIDGE * trace)
    for _ in range(POWER_STEPS):
        for j in range(rank):
            total = reach[j]
            for k in range(j):
                total -= factors[j, k] * g[k]
            g[j] = total
        overlap = 0.0
        for j in range(rank - 1, -1, -1):
            total = g[j]
            for k in range(j + 1, rank):
                total -= factors[j, k] * g[k]
            g[j] = total * factors[j, j].real
            overlap += (w[j].conjugate() * g[j]).real
        size = gain / (1 + gain * overlap)
        for j in range(rank):
            g[j] *= size
            reach[j] = w[j] + error_power * g[j]
    bend, shrink = rotate(rows, error, error_power, g)
    for j in range(rank):
        for k in range(rank):
            core[j, k] += gain * reach[j] * reach[k].conjugate()
    stretch_core(core, g, -bend * shrink, -bend * shrink)
