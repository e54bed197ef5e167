"""Compiled twin of the inner loop of `sound`."""

import math

from ..core.numeric import Reals
from ..core.runtime import kernel
from .sound import NEAREST, PERIOD_S


@kernel
def add_pressure(
    table: Reals,
    gain: float,
    sources: Reals,
    times: Reals,
    sensors: Reals,
    wave_speed: float,
    pressure: Reals,
) -> None:
    size = len(table)
    for n in range(len(times)):
        x, y, z = sources[min(n, len(sources) - 1)]
        start = times[n] % PERIOD_S
        for m in range(sensors.shape[1]):
            dx, dy, dz = x - sensors[n, m, 0], y - sensors[n, m, 1], z - sensors[n, m, 2]
            distance = math.sqrt(dx * dx + dy * dy + dz * dz)
            place = (start - distance / wave_speed) * (size / PERIOD_S)
            index = math.floor(place)
            share = place - index
            if not 0 <= index < size - 1:
                index = index % size - size
            heard = table[index] + share * (table[index + 1] - table[index])
            pressure[n, m] += gain * heard / max(distance, NEAREST)
