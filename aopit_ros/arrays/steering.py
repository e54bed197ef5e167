"""The phases that a wave gives the sensors, in free space or on a rigid sphere."""

import numpy as np

from ..config.model import ParameterError
from ..core.numeric import Complexes, Integers, Reals
from .geometry import Geometry

_SPHERE_NODES = 129
# Sensors may lie this share of the radius off the sphere, as on a head.
_MOST_OFF_SPHERE = 0.3


def sphere_response(sizes: Reals, cosines: Reals) -> Complexes:
    """Pressure on a rigid sphere, (sizes, cosines), over that at its centre without it.

    A size is wavenumber × radius, and a cosine is of the angle between sensor and source.
    """
    from scipy.special import eval_legendre, spherical_jn, spherical_yn  # A slow import.

    size, order = np.maximum(sizes, 1e-3)[:, None], np.arange(int(sizes.max()) + 12)
    with np.errstate(all="ignore"):
        slope = spherical_jn(order, size, True) - 1j * spherical_yn(order, size, True)
        modes = np.nan_to_num((2 * order + 1) * 1j ** (order - 1.0) / (size**2 * slope))
    return modes @ eval_legendre(order[:, None], cosines)


def sphere_offsets(geometry: Geometry) -> Reals:
    """The sensors' coordinates from the centre of their sphere. A ring is taken as its equator."""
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


class Steering:
    """A sensor's phase in each bin is a piecewise linear function of `normals` @ point.

    `nodes`, (bins, nodes), holds that function at even steps from −1 to 1.
    """

    def __init__(self, geometry: Geometry, wavenumbers: Reals, baffle: str = "") -> None:
        offsets = sphere_offsets(geometry) if baffle == "sphere" else geometry.coordinates
        radii = np.linalg.norm(offsets, axis=1, keepdims=True)
        if baffle == "sphere":
            cosines = np.linspace(1, -1, _SPHERE_NODES)
            response = sphere_response(wavenumbers * radii.mean(), cosines)
            nodes, normals = np.unwrap(np.angle(response))[:, ::-1], offsets / radii
        else:
            nodes, normals = np.outer(wavenumbers * radii.max(), [-1, 1]), offsets / radii.max()
        self.nodes: Reals = np.ascontiguousarray(nodes, np.float32)
        self.normals: Reals = np.ascontiguousarray(normals)

    def vectors(self, points: Reals, bins: Integers | slice = slice(None)) -> Complexes:
        """Steering vectors with entries of modulus 1, (bins, sensors, points)."""
        phases = phases_at(self.nodes[bins], self.normals @ points.T)[0]
        vectors = np.empty_like(phases, np.complex64)
        vectors.real, vectors.imag = np.cos(phases), np.sin(phases)
        return vectors


def phases_at(nodes: Reals, cosines: Reals) -> tuple[Reals, Reals]:
    """The phases, (bins, *cosines.shape), and their slopes by the cosine."""
    steps = nodes.shape[1] - 1
    place = (cosines + 1) * (steps / 2)
    index = np.minimum(np.maximum(place, 0), steps - 1).astype(int)
    # With the many bins last in memory, NumPy's loops are long.
    lower = nodes.T[index.T]
    rise = nodes.T[index.T + 1] - lower
    phases = lower + (place - index).T[..., None].astype(np.float32) * rise
    return phases.T, rise.T * (steps / 2)
