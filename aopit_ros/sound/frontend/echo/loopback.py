"""Notices a loopback that is no record of what the loudspeaker plays."""

import numpy as np

from ....core.numeric import Complexes, Reals, squared
from .powers import bin_powers, mean_power

# A loopback below this power, some steps of 16 bits, is not playing.
IDLE_POWER = 1e-7
# The rest were set by hand. A mix of the microphones leaves less than this share unexplained.
_MIX_RESIDUE, _MIX_FADE, _MIX_BLOCKS = 1e-3, 0.99, 8
# Sound is the loudspeaker's from this squared cosine to its steering vector on, and this share of
# its usual power.
_ALONG, _LOUD = 0.85, 0.03
# Seconds of such sound without a loopback, and of any sound before a first one, that are told of.
_DEAD_S, _UNUSED_S = 0.5, 8.0


class LoopbackWatch:
    def __init__(self, channels: int, block_s: float) -> None:
        self._block_s = block_s
        self._products = np.zeros((channels, channels))
        self._count = 0
        self.is_mix = self._has_played = False
        self._unplayed_s = self._dead_s = 0.0
        self._quietest = np.inf

    @property
    def is_dead(self) -> bool:
        return self._dead_s > _DEAD_S

    def warning(self) -> str:
        if self.is_mix:
            return (
                "The loopback is a mix of the microphones, and no record of the loudspeaker, so "
                "nothing is cancelled. Check array.loopback_channels."
            )
        if self.is_dead:
            return "The loopback is silent while the loudspeaker plays on. Check its driver."
        if _UNUSED_S < self._unplayed_s < 2 * _UNUSED_S and not self._has_played:
            return (
                "The loopback has been silent from the start. If the robot has spoken, check "
                "array.loopback_channels: it then hears itself as a talker."
            )
        return ""

    def look(self, heard: Reals, played: Reals) -> None:
        """At a block of each, as they came in: (samples, sensors) and (samples, loopbacks)."""
        if not self._has_played:
            power = mean_power(heard)
            self._quietest = min(self._quietest, power or np.inf)
            self._unplayed_s += self._block_s * (power > 4 * self._quietest)
        if mean_power(played) < IDLE_POWER:
            return
        self._has_played, self._dead_s = True, 0.0
        both, sensors = np.hstack([heard, played]).astype(float), heard.shape[1]
        self._products = _MIX_FADE * self._products + both.T @ both
        self._count += 1
        if self._count % _MIX_BLOCKS == 1 and len(both) * self._count > 4 * sensors:
            own, cross = self._products[:sensors, :sensors], self._products[:sensors, sensors:]
            explained = (cross * np.linalg.lstsq(own, cross, rcond=1e-12)[0]).sum(axis=0)
            whole = np.diag(self._products)[sensors:]
            self.is_mix = bool((whole - explained < _MIX_RESIDUE * whole).any())

    def unexplained(self, heard: Complexes, steering: Complexes, usual_power: float) -> Reals:
        """While nothing is played: each bin's power, if the sound is the loudspeaker's anyway."""
        powers = bin_powers(heard)
        along = along_steering(heard, steering)
        is_loud = powers.mean() > _LOUD * usual_power
        is_its = (
            is_loud
            and (along / (powers + 1e-300)) @ np.sqrt(powers) > _ALONG * np.sqrt(powers).sum()
        )
        change = self._block_s * (1 if is_its else -0.5 * is_loud)
        self._dead_s = min(max(self._dead_s + change, 0.0), 4 * _DEAD_S)
        return powers * (is_its or (self.is_dead and along.sum() > powers.sum() / 2))


def along_steering(spectrum: Complexes, steering: Complexes) -> Reals:
    """The power in each bin of (bins, sensors) that comes from there."""
    projected = squared((steering.conj() * spectrum).mean(axis=1))
    return np.asarray(projected / (bin_powers(steering) + 1e-300))
