"""Picks the array response that the parameters describe."""

from ..core.numeric import Reals
from .geometry import Geometry
from .response import ArrayResponse, FreeField
from .sphere import RigidSphere


def response_of(geometry: Geometry, baffle: str, wavenumbers: Reals) -> ArrayResponse:
    """`wavenumbers` is (bins,), in rad/m. Single precision gives single-precision vectors."""
    return (RigidSphere if baffle == "sphere" else FreeField)(geometry, wavenumbers)
