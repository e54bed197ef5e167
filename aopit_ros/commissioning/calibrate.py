"""Each channel's gain and phase, or delay, from one source at a known bearing."""

import numpy as np

from ..arrays.calibration import Calibration
from ..arrays.geometry import Geometry
from ..core.errors import AopitError
from ..core.numeric import Reals
from .survey import Survey

_LEAST_AGREEMENT = 0.25
# Delays are searched to this many cycles of the highest frequency, in steps of a hundredth.
_CYCLES = 15


def calibrate(found: Survey, geometry: Geometry, direction: Reals) -> Calibration:
    """IQ gets a phase per channel. Sound gets a delay, and a phase of 0° or 180°."""
    steering = found.steering(geometry, direction)
    waves = np.exp(1j * np.angle(steering))
    residual = waves.conj()[:, :, None] * found.agreement * waves[:, None]
    delays = np.zeros(geometry.count)
    if found.is_iq:
        responses = np.linalg.eigh(residual[0])[1][:, -1]
        phases, strengths = np.angle(responses / responses[0]), np.abs(residual[0, :, 0])
    else:
        lags = np.linspace(-1, 1, 200 * _CYCLES + 1) * _CYCLES / found.frequencies[-1]
        correlations = (
            np.exp(2j * np.pi * np.outer(lags, found.frequencies)) @ residual[:, :, 0]
        ).real / len(waves)
        peaks = np.abs(correlations).argmax(axis=0)
        heights = correlations[peaks, np.arange(geometry.count)]
        delays, phases, strengths = (
            lags[peaks] - lags[peaks].mean(),
            np.pi * (heights < 0),
            np.abs(heights),
        )
    if not strengths.min() > _LEAST_AGREEMENT:
        raise AopitError(
            f"Channel {found.channels[int(strengths.argmin())]} does not hear one clear source. "
            "Record a single, strong one, and run `aopit check`."
        )
    powers = found.powers / (np.abs(steering) ** 2 + 1e-12)
    gains = np.sqrt(np.median(powers / (powers.mean(axis=1, keepdims=True) + 1e-300), axis=0))
    return Calibration(
        tuple(gains.tolist()), tuple(np.degrees(phases).tolist()), tuple(delays.tolist())
    )
