"""Picks the array response that the parameters describe."""

from ..core.numeric import Reals
from .geometry import Geometry
from .measured import MeasuredResponse
from .measured_geometry import MeasuredGeometry
from .response import ArrayResponse, FreeField
from .sphere import RigidSphere


def response_of(geometry: Geometry, baffle: str, wavenumbers: Reals) -> ArrayResponse:
    """`wavenumbers` is (bins,), in rad/m. Single precision gives single-precision vectors."""
    if isinstance(geometry, MeasuredGeometry):
        return MeasuredResponse(geometry, wavenumbers)
    return (RigidSphere if baffle == "sphere" else FreeField)(geometry, wavenumbers)
