"""Real dry voices and noises, placed around an array."""

import numpy as np
import soundfile
from scipy import fft

from aopit_ros.simulation.sound import PERIOD_S, Emitter, Signal

from .scenes import RATE
from .shared import shared


def dry(name):
    """The first file whose name starts so, or a reader by his place among the readers."""
    folder = shared("people/dry")
    paths = sorted(folder.glob("talker_*" if isinstance(name, int) else f"{name}*"))
    return soundfile.read(paths[name if isinstance(name, int) else 0])[0]


def sounding(clip, place, *turns, gain=3.0):
    """An emitter that plays on through the clip in each (start, end), within 16 s."""
    line, used = np.zeros(round(PERIOD_S * RATE)), 0
    for start, end in np.round(np.multiply(turns, RATE)).astype(int):
        line[start:end] = clip.take(np.arange(used, used + end - start), mode="wrap")
        used += end - start
    return Emitter.fixed(Signal(fft.rfft(line)), place, gain * np.sqrt(used / len(line)))


def toward(azimuth_deg):
    return 3 * np.cos(np.radians(azimuth_deg)), 3 * np.sin(np.radians(azimuth_deg)), 0.5
