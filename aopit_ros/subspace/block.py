"""OPIT's block form: one step for many samples, so that fast IQ costs a few matrix products.

`block` is (count, sensors). The other arrays are as in `adaptive` and `printed`, and are updated in
place.
"""

import numpy as np

from ..core.compiled import inlined, kernel
from ..core.elementary import conj, decay, power_of
from ..core.lanes import ALL, WIDTH, double, total
from ..core.numeric import LARGEST_SAMPLE, Complexes, Flags, Numbers, Reals, squared
from .adaptive import COUNT, NOISE, NOISE_CLIP, PRIOR_WEIGHT, SMALLEST_NOISE
from .base import LARGEST_POWER, SMALLEST_POWER
from .basis import RIDGE, power_step

# Set by hand: the median of this many samples is a close enough scale.
_SCALE_SAMPLES = 256


def _planes(block: Numbers) -> tuple[Numbers, Flags]:
    """One row per sensor, with missing entries zeroed, and which entries were present."""
    planes = np.array(block.T, order="C")
    # Single precision holds no finite value that is too large, and its test is faster.
    single = np.finfo(planes.real.dtype).bits == 32
    with np.errstate(over="ignore", invalid="ignore"):
        present = np.isfinite(planes) if single else squared(planes) < LARGEST_POWER
    if not present.all():
        planes[~present] = 0
    return planes, present


def printed_block(
    block: Numbers,
    rows: Numbers,
    carried: Numbers,
    state: Reals,
    weights: Reals,
    step_size: float,
    sharpness: float,
    p: float,
    keep: int,
) -> None:
    """The published block step: one weight, from the spectral norm of the residual."""
    x, present = _planes(block)
    x = x * present.all(axis=0)
    w = rows.conj() @ x
    error = x - rows.T @ w
    scatter = error @ error.conj().T if len(x) < len(block) else error.conj().T @ error
    weights[-1] = np.exp(-sharpness * abs(np.linalg.eigvalsh(scatter)[-1]) ** (p / 2))
    gain = step_size * weights[-1]
    carried[:] = (1 - step_size) * carried + gain / len(block) * (w.conj() @ x.T)
    power_step(rows, carried, keep)
    noise = np.trace(scatter).real / len(block) / max(len(x) - len(rows), 1)
    state[NOISE] += gain * (noise - state[NOISE])


def adaptive_block(
    block: Numbers,
    rows: Numbers,
    core: Numbers,
    state: Reals,
    weights: Reals,
    step_size: float,
    sharpness: float,
    p: float,
) -> None:
    """Weights per entry from each sensor's residual scale in this block, and one per sample."""
    x = _planes(block[:: max(len(block) // _SCALE_SAMPLES, 1)])[0]
    size = float(np.abs(x).mean()) or float(np.abs(_planes(block)[0]).max())
    if size < max(float(np.finfo(x.real.dtype).tiny), SMALLEST_POWER**0.5):
        weights[:] = 0
        return
    # At unit size single precision neither overflows nor underflows.
    x *= 1 / size
    basis = np.array(rows.T, x.dtype, order="C")
    scale = 2 * np.median(squared(x - basis @ (basis.conj().T @ x)), axis=1)
    hardness = sharpness / np.maximum(scale, max(scale.mean(), SMALLEST_NOISE))
    factor = 1 / size
    if block.dtype != np.complex64:
        with np.errstate(over="ignore", invalid="ignore"):
            block, factor = (factor * block).astype(np.complex64), 1.0
    block = np.require(block, None, ["C", "W", "A"])
    lanes, power = _sum_block(block, factor, basis.astype("c8"), hardness.astype(float), p, weights)
    cross = (lanes if rows.dtype.kind == "c" else lanes.real).sum(axis=2)
    share = size**2 / max(weights[-1] * len(block), 1.0)
    fresh = cross.astype(rows.dtype) * share
    inside = np.trace(rows.conj() @ fresh).real
    outside = max(power * share - inside, 0.0)
    noise = outside / max(len(x) - len(rows), 1)

    if state[COUNT] == 0:
        core[:] = np.eye(len(core)) * state[PRIOR_WEIGHT] * (inside + outside) / len(core)
        state[NOISE] = noise
    memory = np.ascontiguousarray((1 - step_size) * core.T @ rows + step_size * fresh.T)
    memory += RIDGE * np.abs(memory).max() * rows
    power_step(rows, memory, len(x))
    core[:] = rows.conj() @ memory.T
    # A new source is residual until it is learnt, which must not pass for noise for long.
    state[NOISE] += step_size * (min(noise, NOISE_CLIP * state[NOISE] or noise) - state[NOISE])
    state[COUNT] += 1


@kernel
def _sum_block(
    block: Numbers, factor: float, basis: Complexes, hardness: Reals, p: float, weights: Reals
) -> tuple[Complexes, float]:
    """The weighted sums of x wᴴ, (sensors, rank, lanes), and of |x|² over the cleaned samples.

    x is `factor` × `block`, and `basis` is (sensors, rank). An entry's α weight is
    exp(−`hardness` × its residual's power), with `hardness` (sensors,). Fills `weights`.
    """
    sensors, rank = basis.shape
    x = np.zeros((sensors, WIDTH), np.complex64)
    w = np.zeros((rank, WIDTH), np.complex64)
    present = np.zeros((sensors, WIDTH), np.float32)
    sample_weights = np.zeros(WIDTH, np.float32)
    cross = np.zeros((sensors, rank, WIDTH), np.complex64)
    passed = np.zeros((sensors + 1, WIDTH))
    power = 0.0
    for start in range(0, len(block), WIDTH):
        for n in range(WIDTH):
            for i in range(sensors):
                value = factor * block[min(start + n, len(block) - 1), i]
                is_present = start + n < len(block) and power_of(value) < LARGEST_SAMPLE**2
                x[i, n] = value if is_present else 0j
                present[i, n] = is_present
        _project(basis, x, w)
        mean_gate = 0.0
        for i in range(sensors):
            error = x[i, ALL]
            for k in range(rank):
                error -= basis[i, k] * w[k, ALL]
            gate = present[i, ALL] * decay(hardness[i] * power_of(error))
            x[i, ALL] -= error * (1 - gate)
            passed[i, ALL] += gate
            mean_gate += gate / sensors
        # A sample whose sensors are rejected as a group is a burst.
        sample_weights[ALL] = mean_gate
        for n in range(WIDTH if p != 1 else 0):
            sample_weights[n] **= p
        passed[sensors, ALL] += sample_weights[ALL]
        _project(basis, x, w)
        for i in range(sensors):
            power += double(sample_weights[ALL] * power_of(x[i, ALL]))
            for k in range(rank):
                cross[i, k, ALL] += sample_weights[ALL] * x[i, ALL] * conj(w[k, ALL])
    for i in range(sensors + 1):
        weights[i] = total(passed[i, ALL]) / len(block)
    return cross, total(power)


@inlined
def _project(basis: Complexes, x: Complexes, w: Complexes) -> None:
    for k in range(len(w)):
        along = 0j
        for i in range(len(x)):
            along += conj(basis[i, k]) * x[i, ALL]
        w[k, ALL] = along
