"""Reduces a wide array to a few channels, so that separation costs about the same for each sensor.

Some channels are delay-and-sum beams that follow the sources. The rest are the means of clusters
of neighbouring sensors, which let the adaptive beams put nulls at low frequencies.
"""

import math
from collections.abc import Collection, Hashable

import numpy as np

from ..arrays.response import LOADING, ArrayResponse
from ..core.numeric import Complexes, Numbers

# Set by hand. An array with more sensors than this is reduced to so many channels.
MOST_SENSORS = 16
CHANNELS = 12
_MOST_BEAMS = 8
# A diffuse field is taken as waves from this many directions.
_DIRECTIONS = 40


class Beamspace:
    """`projection`, (bins, CHANNELS, sensors), makes the channels from the sensors."""

    def __init__(self, response: ArrayResponse) -> None:
        geometry = response.geometry
        self._response = response
        # Farthest-point seeds, each with the sensors nearest to it.
        seeds = [0]
        while len(seeds) < CHANNELS:
            seeds.append(int(geometry.distances[seeds].min(axis=0).argmax()))
        members = geometry.distances[seeds].argmin(axis=0) == np.arange(CHANNELS)[:, None]
        means = members / members.sum(axis=1, keepdims=True)
        self.projection: Complexes = np.tile(means, (len(response.wavenumbers), 1, 1)).astype("c8")
        # The channel of each source that has had a beam, the longest unused first.
        self._channels: dict[Hashable, int] = {}
        heights = 1 - (2 * np.arange(_DIRECTIONS) + 1) / _DIRECTIONS
        ring = np.sqrt(1 - heights**2) * np.exp(2.39996j * np.arange(_DIRECTIONS))
        directions = np.stack([ring.real, ring.imag, heights], axis=1)
        self._field = np.ascontiguousarray(response.vectors(directions @ geometry.axes))

    def steer(self, keys: Collection[Hashable], vectors: Complexes) -> bool:
        """Points a beam at each source. True if a channel now means something new.

        `vectors` has the sources' steering vectors, (sources, sensors, bins).
        """
        renewed = False
        for key, vector in list(zip(keys, vectors, strict=True))[:_MOST_BEAMS]:
            channel = self._channels.pop(key, None)
            if channel is None:
                renewed = True
                channel = CHANNELS - 1 - len(self._channels)
                if len(self._channels) == _MOST_BEAMS:
                    unused = (other for other in self._channels if other not in keys)
                    channel = self._channels.pop(next(unused, next(iter(self._channels))))
            self._channels[key] = channel
            self.projection[:, channel] = vector.T.conj() / len(vector)
        return renewed

    def reduced(self, values: Complexes) -> Complexes:
        """(count, sensors, bins) to (count, CHANNELS, bins)."""
        return np.ascontiguousarray((self.projection @ np.ascontiguousarray(values.T)).T)

    def references(self, keys: Collection[Hashable], steering: Complexes) -> Complexes:
        """The weights that pick each source's own beam, in the shape of the reduced `steering`."""
        references = steering / CHANNELS
        for reference, key in zip(references, keys, strict=True):
            if key in self._channels:
                reference[:] = np.eye(CHANNELS)[self._channels[key], :, None]
        return references

    def diffuse_covariance(self) -> Complexes:
        """(bins, CHANNELS, CHANNELS)."""
        waves = self.projection @ self._field / math.sqrt(_DIRECTIONS)
        # Two beams in one direction must leave it invertible.
        noise = LOADING * (self.covariance_of(None) + 0.01 * np.eye(CHANNELS))
        return waves @ waves.conj().swapaxes(1, 2) + noise

    def covariance_of(self, sensors: Numbers | None) -> Complexes:
        """From the sensors' covariance, (bins, sensors, sensors), or from unit white noise."""
        left = self.projection if sensors is None else self.projection @ sensors
        return left @ self.projection.conj().swapaxes(1, 2)
