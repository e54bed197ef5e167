"""Builds the tracker that the parameters name."""

from ..config.sections import TrackerConfig
from .alpha_opit import AlphaOpit
from .base import SubspaceTracker
from .baselines import AlphaFapi, Opit, Robusta, Trpast
from .custom import imported_tracker


def make_tracker(
    settings: TrackerConfig,
    sensors: int,
    rank: int,
    step_size: float,
    block_size: int = 1,
    dense: bool = False,
) -> SubspaceTracker:
    """`dense` says that the subspace is made of steering vectors, which have no zeros."""
    sparsity = settings.sparsity if settings.sparsity >= 0 else 0.0 if dense else None
    tracker: SubspaceTracker
    if settings.method == "aopit":
        tracker = AlphaOpit(
            sensors,
            rank,
            step_size,
            sparsity=sparsity,
            weighting=settings.weighting,
            block_size=block_size,
        )
    elif ":" in settings.method:
        tracker = imported_tracker(settings.method)(sensors, rank, step_size)
    elif settings.method == "opit":
        tracker = Opit(sensors, rank, step_size, sparsity)
    else:
        kind = {"afapi": AlphaFapi, "trpast": Trpast, "robusta": Robusta}[settings.method]
        tracker = kind(sensors, rank, step_size)
    tracker.tune(alpha=settings.alpha, p=settings.p or None)
    return tracker
