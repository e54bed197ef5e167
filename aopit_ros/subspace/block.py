"""OPIT's block form: one step for many samples, so that fast IQ costs a few matrix products.

`block` is (count, sensors). The other arrays are as in `recursion`, and are updated in place.
"""

import numpy as np

from ..core.numeric import Flags, Numbers, Reals, squared
from ..core.runtime import fastest
from .base import LARGEST_POWER, SMALLEST_POWER
from .recursion import COUNT, NOISE, NOISE_CLIP, PRIOR_WEIGHT, RIDGE, SMALLEST_NOISE, power_step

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
    memory = (1 - step_size) * carried.T + gain / len(block) * (x @ w.conj().T)
    basis, memory = power_step(rows.T, memory, keep)
    rows[:] = basis.T
    carried[:] = memory.T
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
    add_up = fastest(sum_block) if x.dtype == np.complex64 else sum_block
    block = np.require(block, None, ["C", "W", "A"])
    cross, power = add_up(block, 1 / size, basis, hardness.astype(float), p, weights)
    share = size**2 / max(weights[-1] * len(block), 1.0)
    fresh = cross.astype(rows.dtype) * share
    inside = np.trace(rows.conj() @ fresh).real
    outside = max(power * share - inside, 0.0)
    noise = outside / max(len(x) - len(rows), 1)

    if state[COUNT] == 0:
        core[:] = np.eye(len(core)) * state[PRIOR_WEIGHT] * (inside + outside) / len(core)
        state[NOISE] = noise
    memory = (1 - step_size) * rows.T @ core + step_size * fresh
    memory += RIDGE * np.abs(memory).max() * rows.T
    new_basis, memory = power_step(rows.T, memory, len(x))
    rows[:] = new_basis.T
    core[:] = new_basis.conj().T @ memory
    # A new source is residual until it is learnt, which must not pass for noise for long.
    state[NOISE] += step_size * (min(noise, NOISE_CLIP * state[NOISE] or noise) - state[NOISE])
    state[COUNT] += 1


def sum_block(
    block: Numbers, factor: float, basis: Numbers, hardness: Reals, p: float, weights: Reals
) -> tuple[Numbers, float]:
    """The weighted sums of x wᴴ, (sensors, rank), and of |x|² over the cleaned samples.

    x is `factor` × `block`, and `basis` is (sensors, rank). An entry's α weight is
    exp(−`hardness` × its residual's power), with `hardness` (sensors,). Fills `weights`.
    """
    x, present = _planes(block)
    x *= factor
    error = x - basis @ (basis.conj().T @ x)
    error_power = squared(error)
    error_power *= -hardness.astype(error_power.dtype)[:, None]
    gate = np.exp(error_power, out=error_power)
    gate *= present
    x -= error * (1 - gate)
    # A sample whose sensors are rejected as a group is a burst.
    sample_weights = gate.mean(axis=0) ** p
    weights[:-1] = gate.mean(axis=1)
    weights[-1] = sample_weights.mean()
    w = (basis.conj().T @ x) * sample_weights
    return x @ w.conj().T, float(squared(x).sum(axis=0) @ sample_weights)
