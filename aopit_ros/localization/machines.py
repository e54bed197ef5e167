"""Finds machines among the rays of steady sound, and tells them from echoes and from people.

In each band, the rays are a mixture of the machines' and of strays. A machine's shares of the bands
are its spectrum.
"""

from typing import NamedTuple

import numpy as np

from ..core.numeric import Flags, Integers, Reals
from .crossing import Rays, likelihoods, meeting_points
from .landmarks import BANDS
from .models import STRAY

# All of these were set by hand, on the scored halls.
_TRIED_PAIRS = 300
_EM_STEPS = 6
# A further machine must add this evidence.
LEAST_GAIN = 6.0
# A machine is looked for at least this far from the path, in metres, and within this reach of it.
_CLEARANCE, _REACH = 0.4, 20.0
# So that a louder or fainter machine, or another array, still finds it in every band.
LEAST_SHARE = 0.01
# The drive is cut into so many parts. A machine adds this evidence in two of them, and this in all,
# and its shares of the bands add up to this.
_PARTS, _PART_EVIDENCE, _EVIDENCE, _LEAST_SPECTRUM = 8, 2.0, 15.0, 0.4
# An echo's shares exceed its source's by at most this in all, unless it is within this angle.
_ECHO_EXCESS, _BLEND = 0.25, 0.25
# A machine is heard from directions that span this many radians.
_LEAST_PARALLAX = 0.45


def _excesses(shares: Reals, ratios: Reals) -> tuple[Reals, Reals]:
    added = shares * (ratios - 1 + STRAY)
    return added, np.maximum(1 + added.sum(axis=0), STRAY)


class Mixture(NamedTuple):
    rays: Rays
    bands: Integers  # (rays,)
    places: Reals  # (machines, 2)
    spectra: Reals  # (BANDS, machines)

    def excesses(self) -> tuple[Reals, Reals]:
        """What each adds to each ray's likelihood, (machines, rays), and that likelihood."""
        ratios = likelihoods(self.rays, np.ascontiguousarray(self.places))
        return _excesses(self.spectra[self.bands].T, ratios)

    def refitted(self) -> Reals:
        """The `spectra`, by expectation maximisation."""
        ratios = likelihoods(self.rays, np.ascontiguousarray(self.places))
        by_band = self._by_band()
        spectra = self.spectra
        for _ in range(_EM_STEPS):
            own = spectra[self.bands].T
            whole = _excesses(own, ratios)[1]
            spectra = (own * ratios / whole @ by_band / (by_band.sum(axis=0) + 1)).T / (1 - STRAY)
            spectra = np.maximum(spectra / np.maximum(spectra.sum(axis=1)[:, None], 1), LEAST_SHARE)
        return spectra

    def gains(self, points: Reals) -> tuple[Reals, Reals]:
        """What one more machine at each point would add to the log likelihood, and its spectrum.

        It is a score test in each band.
        """
        slopes = (likelihoods(self.rays, points) - 1 + STRAY) / self.excesses()[1]
        by_band = self._by_band()
        scores = np.maximum(slopes @ by_band, 0)
        spectra = scores / (slopes**2 @ by_band + 10)
        return (scores * spectra).sum(axis=1) / 2, spectra

    def grown(self) -> "Mixture":
        """With the likeliest further machine, if it adds enough."""
        unexplained = self.rays._replace(shares=self.rays.shares / self.excesses()[1])
        points = meeting_points(unexplained, _TRIED_PAIRS, self.bands)
        gains, spectra = self.gains(points)
        nearest = np.linalg.norm(points[:, None] - self.rays.origins[::20], axis=2).min(axis=1)
        best = np.argmax(gains * (nearest > _CLEARANCE) * (nearest < _REACH))
        if gains[best] <= LEAST_GAIN:
            return self
        more = self._replace(
            places=np.vstack([self.places, points[best]]),
            spectra=np.c_[self.spectra, np.maximum(spectra[best], LEAST_SHARE)],
        )
        return more._replace(spectra=more.refitted())

    def evidences(self) -> Reals:
        """What each adds to the log likelihood in each part of the drive, (machines, parts)."""
        added, whole = self.excesses()
        gains = np.log(whole / np.maximum(whole - added, STRAY)) * self.rays.shares
        return gains @ self._by_part()

    def are_machines(self) -> Flags:
        """Those that are heard well, again and again from one place, and are no echo."""
        evidences = self.evidences()
        is_lasting = np.sort(evidences)[:, -2] > _PART_EVIDENCE
        is_clear = (evidences.sum(axis=1) > _EVIDENCE) & (
            self.spectra.sum(axis=0) > _LEAST_SPECTRUM
        )
        return is_lasting & is_clear & self._have_parallax(evidences) & ~self._are_echoes()

    def _have_parallax(self, evidences: Reals) -> Flags:
        """On a straight stretch, the robot's own noise is like a machine far away."""
        offsets = (self.places[:, None] - self.rays.origins) @ np.array([1, 1j])
        azimuths = np.angle(offsets / offsets.mean(axis=1, keepdims=True))
        is_heard = (evidences > _PART_EVIDENCE) @ self._by_part().T > 0
        return np.ptp(np.where(is_heard, azimuths, 0), axis=1) > _LEAST_PARALLAX

    def _are_echoes(self) -> Flags:
        """A mirror image is further than its source from everywhere, and fainter in every band.

        Low bands, with their wide beams, blend two that are near in direction: then either sign
        is enough. A fainter twin that is nearer is one machine's scatter, taken for a second.
        """
        offsets = (self.places[:, None] - self.rays.origins[::5]) @ np.array([1, 1j])
        ratios = offsets[:, None] / offsets
        is_further = (np.abs(ratios) > 0.9).all(axis=2)
        is_blend = np.median(np.abs(np.angle(ratios)), axis=2) < _BLEND
        excess = self.spectra.T[:, None] - self.spectra.T
        is_fainter = np.maximum(excess, 0).sum(axis=2) < _ECHO_EXCESS
        is_copy = np.where(is_blend, is_further | is_fainter, is_further & is_fainter)
        return (is_copy & (excess.sum(axis=2) < 0)).any(axis=1)

    def _by_band(self) -> Reals:
        return np.eye(BANDS)[self.bands] * self.rays.shares[:, None]

    def _by_part(self) -> Reals:
        done = np.cumsum(self.rays.shares) / self.rays.shares.sum()
        return np.eye(_PARTS)[np.minimum(_PARTS * done, _PARTS - 1).astype(int)]
