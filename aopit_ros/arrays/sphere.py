"""The response of sensors on a rigid sphere, by Rayleigh's series of spherical harmonics."""

import numpy as np

from ..config.model import ParameterError
from ..core.numeric import Complexes, Reals
from .geometry import Geometry
from .response import ALL_BINS, ArrayResponse, Bins, unit_phasors

# Set by hand: the phase is tabulated at this many steps of the cosine between sensor and source.
_STEPS = 128
# Set by hand: sensors may lie this share of the radius off the sphere, as on a head.
_MOST_OFF_SPHERE = 0.3


def sphere_response(sizes: Reals, cosines: Reals) -> Complexes:
    """Pressure on a rigid sphere, (sizes, cosines), over that at its centre without it.

    A size is wavenumber × radius, and a cosine is of the angle between sensor and source.
    """
    from scipy.special import eval_legendre, spherical_jn, spherical_yn  # A slow import.

    size = np.maximum(sizes, 1e-3)[:, None]
    order = np.arange(int(sizes.max()) + 12)
    with np.errstate(all="ignore"):
        hankel_slope = spherical_jn(order, size, True) - 1j * spherical_yn(order, size, True)
        modes = np.nan_to_num((2 * order + 1) * 1j ** (order - 1.0) / (size**2 * hankel_slope))
    return modes @ eval_legendre(order[:, None], cosines)


def sphere_offsets(geometry: Geometry) -> Reals:
    """Metres from the sphere's centre, (sensors, axes). A ring is taken as its equator."""
    places = geometry.coordinates
    offsets = places - np.linalg.lstsq(2 * places, (places**2).sum(axis=1), rcond=None)[0]
    radii = np.linalg.norm(offsets, axis=1)
    if np.abs(radii / radii.mean() - 1).max() > _MOST_OFF_SPHERE:
        raise ParameterError(
            "array.baffle is sphere, but the sensors do not lie on one. Check their positions, "
            "or remove it.",
            "array.baffle",
        )
    return offsets


class RigidSphere(ArrayResponse):
    """Only the phases are kept: a real head's shadow is too unlike a sphere's."""

    def __init__(self, geometry: Geometry, wavenumbers: Reals) -> None:
        super().__init__(geometry, wavenumbers)
        offsets = sphere_offsets(geometry)
        radii = np.linalg.norm(offsets, axis=1, keepdims=True)
        self._normals = offsets / radii
        sizes = wavenumbers.astype(float) * radii.mean()
        pressures = sphere_response(sizes, np.linspace(1, -1, _STEPS + 1))
        # (steps + 1, bins), from a cosine of −1 to one of 1.
        self._phases = np.unwrap(np.angle(pressures)).T[::-1].astype(wavenumbers.dtype, order="C")

    def vectors(self, points: Reals, bins: Bins = ALL_BINS) -> Complexes:
        return unit_phasors(self._interpolated(points, bins)[0]).T

    def linearised(self, points: Reals, bins: Bins = ALL_BINS) -> tuple[Complexes, Complexes]:
        phases, slopes = self._interpolated(points, bins)
        vectors = unit_phasors(phases)
        by_cosine = 1j * slopes * vectors
        normals = self._normals.T[:, :, None].astype(phases.dtype)
        return vectors.T, np.multiply(by_cosine[:, None], normals, order="C").T

    def _interpolated(self, points: Reals, bins: Bins) -> tuple[Reals, Reals]:
        """The phases, (points, sensors, bins), and their slopes by the cosine."""
        place = (points @ self._normals.T + 1) * (_STEPS / 2)
        step = np.minimum(np.maximum(place, 0), _STEPS - 1).astype(int)
        table = self._phases[:, bins]
        rise = table[step + 1] - table[step]
        share = (place - step)[:, :, None].astype(table.dtype)
        return table[step] + share * rise, rise * (_STEPS / 2)
