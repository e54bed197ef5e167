"""Compiled twins of `recursion`. Buffers are made once per block, never per sample."""

import math

import numpy as np

from ..core.numeric import Numbers, Reals
from ..core.runtime import inlined, kernel
from ..core.scalar_kernel import decay, kth_largest, power_of
from .base import LARGEST_POWER, SMALLEST_POWER
from .recursion import (
    ABSENCE,
    ABSENT_MEMORIES,
    COUNT,
    FIRST_TRIMS,
    LEAST_SCATTER,
    LEVEL,
    LEVEL_RATE,
    MOST_BOOST,
    MOST_RESIDUAL_RATIO,
    NOISE,
    NOISE_CLIP,
    NOISE_RATE,
    OUTPUT_NOISE,
    PASSES,
    POWER_STEPS,
    PRIOR_WEIGHT,
    QR_EVERY,
    RIDGE,
    SCALE,
    SCALE_CLIP,
    SCALE_RATE,
    SMALLEST_NOISE,
    START_CLIP,
    TRIM,
)


@inlined
def _project(rows: Numbers, x: Numbers, w: Numbers) -> None:
    for j in range(rows.shape[0]):
        total = rows.dtype.type(0)
        for i in range(rows.shape[1]):
            total += rows[j, i].conjugate() * x[i]
        w[j] = total


@inlined
def _subtract(rows: Numbers, w: Numbers, x: Numbers) -> None:
    for j in range(rows.shape[0]):
        amount = w[j]
        for i in range(rows.shape[1]):
            x[i] -= amount * rows[j, i]


@inlined
def _energy(x: Numbers) -> float:
    total = 0.0
    for i in range(len(x)):
        total += power_of(x[i])
    return total


@kernel
def _orthonormalise(rows: Numbers, spare: Numbers) -> None:
    """Gram-Schmidt, twice. A row that depends on the earlier ones is drawn from `spare`."""
    rank, sensors = rows.shape
    for j in range(rank):
        row = rows[j]
        for attempt in range(rank + 1):
            before = _energy(row)
            for _ in range(2):
                for k in range(j):
                    overlap = rows.dtype.type(0)
                    for i in range(sensors):
                        overlap += rows[k, i].conjugate() * row[i]
                    for i in range(sensors):
                        row[i] -= overlap * rows[k, i]
            after = _energy(row)
            if after > 1e-26 * before and after > 1e-290:
                break
            for i in range(sensors):
                row[i] = spare[(j + attempt) % rank, i]
        factor = 1 / math.sqrt(after)
        for i in range(sensors):
            row[i] *= factor


@inlined
def _solve(system: Numbers, g: Numbers) -> None:
    """Gaussian elimination with pivoting on the augmented matrix `system`."""
    rank = len(g)
    for j in range(rank):
        best = j
        for k in range(j + 1, rank):
            if power_of(system[k, j]) > power_of(system[best, j]):
                best = k
        if best != j:
            for k in range(j, rank + 1):
                system[j, k], system[best, k] = system[best, k], system[j, k]
        system[j, j] = system[j, j].conjugate() * (1 / power_of(system[j, j]))
        for k in range(j + 1, rank):
            factor = system[k, j] * system[j, j]
            for m in range(j + 1, rank + 1):
                system[k, m] -= factor * system[j, m]
    for j in range(rank - 1, -1, -1):
        total = system[j, rank]
        for k in range(j + 1, rank):
            total -= system[j, k] * g[k]
        g[j] = total * system[j, j]


@inlined
def _rotate(rows: Numbers, error: Numbers, error_power: float, g: Numbers) -> tuple[float, float]:
    """U becomes the orthonormal form of U + error gᴴ. Returns the two factors of that turn."""
    stretch = math.sqrt(1 + error_power * _energy(g))
    bend = error_power / (1 + stretch)
    shrink = 1 / stretch
    for j in range(len(rows)):
        amount = bend * g[j]
        for i in range(len(error)):
            error[i] -= amount * rows[j, i]
    for j in range(len(rows)):
        amount = g[j].conjugate() * shrink
        for i in range(len(error)):
            rows[j, i] += amount * error[i]
    return bend, shrink


@inlined
def _stretch_core(core: Numbers, g: Numbers, left: float, right: float) -> None:
    """core = (I + left g gᴴ) core (I + right g gᴴ)."""
    rank = len(g)
    for k in range(rank):
        total = core.dtype.type(0)
        for j in range(rank):
            total += g[j].conjugate() * core[j, k]
        total *= left
        for j in range(rank):
            core[j, k] += g[j] * total
    for j in range(rank):
        total = core.dtype.type(0)
        for k in range(rank):
            total += core[j, k] * g[k]
        total *= right
        for k in range(rank):
            core[j, k] += total * g[k].conjugate()


@inlined
def _printed_turn(
    rows: Numbers,
    core: Numbers,
    w: Numbers,
    error: Numbers,
    error_power: float,
    fade: float,
    gain: float,
    system: Numbers,
    g: Numbers,
) -> None:
    rank = len(w)
    trace = 0.0
    for j in range(rank):
        for k in range(rank):
            core[j, k] = fade * core[j, k] + gain * w[j] * w[k].conjugate()
        trace += core[j, j].real
    if abs(trace) < 1e-290:
        return
    unit = 1 / abs(trace)
    for j in range(rank):
        core[j, j] += RIDGE * abs(trace)
        for k in range(rank):
            system[k, j] = core[j, k].conjugate() * unit
        system[j, rank] = w[j] * (gain * unit)
    _solve(system, g)
    bend, shrink = _rotate(rows, error, error_power, g)
    _stretch_core(core, g, bend, -bend * shrink)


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
    rank = len(w)
    trace = gain * _energy(w) + 1e-250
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
    bend, shrink = _rotate(rows, error, error_power, g)
    for j in range(rank):
        for k in range(rank):
            core[j, k] += gain * reach[j] * reach[k].conjugate()
    _stretch_core(core, g, -bend * shrink, -bend * shrink)


@kernel
def _overlap(left: Numbers, right: Numbers, product: Numbers) -> None:
    """product = Lᴴ R, for L and R stored by rows."""
    for k in range(len(right)):
        _project(left, right[k], product[:, k])


@kernel
def _combine(rows: Numbers, mix: Numbers, result: Numbers) -> None:
    """result = U `mix`, both stored by rows."""
    result[:] = 0
    for k in range(len(rows)):
        for j in range(len(rows)):
            amount = mix[j, k]
            for i in range(rows.shape[1]):
                result[k, i] += amount * rows[j, i]


@kernel
def _thresholded_step(
    rows: Numbers,
    carried: Numbers,
    x: Numbers,
    w: Numbers,
    fade: float,
    gain: float,
    keep: int,
    memory: Numbers,
    old: Numbers,
    turn: Numbers,
    power: Reals,
) -> None:
    rank, sensors = rows.shape
    for j in range(rank):
        amount = gain * w[j].conjugate()
        for i in range(sensors):
            memory[j, i] = fade * carried[j, i] + amount * x[i]
            power[i] = power_of(memory[j, i])
            old[j, i] = rows[j, i]
        cut = kth_largest(power, keep) * (1 - 1e-15)
        for i in range(sensors):
            rows[j, i] = memory[j, i] if power_of(memory[j, i]) >= cut else 0
    _orthonormalise(rows, old)
    _overlap(old, rows, turn)
    _combine(memory, turn, carried)


@kernel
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
    rank, sensors = rows.shape
    kind = rows.dtype
    w = np.empty(rank, kind)
    g = np.empty(rank, kind)
    error = np.empty(sensors, kind)
    core = np.empty((rank, rank), kind)
    system = np.empty((rank, rank + 1), kind)
    memory = np.empty_like(rows)
    old = np.empty_like(rows)
    power = np.empty(sensors)
    # Without a threshold S stays in the span of U, and the same step costs O(nr).
    dense = keep >= sensors
    if dense:
        _overlap(rows, carried, core)
    for t in range(len(samples)):
        for i in range(sensors):
            error[i] = samples[t, i]
        _project(rows, error, w)
        _subtract(rows, w, error)
        error_power = _energy(error)
        if not error_power + _energy(w) < LARGEST_POWER:
            continue
        weights[-1] = math.exp(
            -sharpness * (math.sqrt(error_power) if p == 1 else error_power ** (p / 2))
        )
        gain = step_size * weights[-1]
        noise[NOISE] += gain * (error_power / max(sensors - rank, 1) - noise[NOISE])
        if dense:
            _printed_turn(rows, core, w, error, error_power, 1 - step_size, gain, system, g)
            if t % QR_EVERY == QR_EVERY - 1:
                _orthonormalise(rows, rows)
        else:
            _thresholded_step(
                rows, carried, samples[t], w, 1 - step_size, gain, keep, memory, old, core, power
            )
    if dense:
        _orthonormalise(rows, rows)
        _combine(rows, core, carried)


@inlined
def _trimmed_mean(values: Reals, present: Numbers, start: float, rounds: int) -> float:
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
        _project(rows, gated, correction)
        for j in range(rank):
            w[j] = correction[j]
        for i in range(sensors):
            here = present[i]
            hardness[i] = sharpness / (scale[i] + 1e-300)
            known[i] = 1.0 if absence[i] > ABSENT_MEMORIES else here
        spread = np.inf
        for index in range(PASSES):
            _subtract(rows, correction, error)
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
            _project(rows, gated, correction)
            for j in range(rank):
                w[j] += correction[j]
        _subtract(rows, correction, gated)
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
        state[NOISE] *= 1 + NOISE_RATE * (min(residual_ratio, NOISE_CLIP) - 1)
        for i in range(sensors):
            limit = SCALE_CLIP * (scale[i] if scale[i] > spread else spread)
            clipped = error_power[i] if error_power[i] < limit else limit
            scale[i] += SCALE_RATE * weight * present[i] * (clipped - scale[i])
        for i in range(sensors):
            limit = START_CLIP * (level[i] + mean_level)
            clipped = power[i] if power[i] < limit else limit
            level[i] += LEVEL_RATE * weight * present[i] * (clipped - level[i])
        boost = min(
            max(1 + 2 * (residual_ratio - 1 - max(scatter, LEAST_SCATTER)), 1.0), MOST_BOOST
        )
        gain = min(step_size * weight * boost, (1 + step_size) / 2)
        left = _energy(gated)
        state[OUTPUT_NOISE] += gain * (left / passed - state[OUTPUT_NOISE])
        _adaptive_turn(rows, core, w, gated, left, gain, factors, g, correction)
        state[COUNT] += 1
        if state[COUNT] % QR_EVERY == 0:
            _orthonormalise(rows, rows)
