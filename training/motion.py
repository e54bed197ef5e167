"""Where sources are, and how they and the array move. Paths have a row at each of `TIMES` times."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from aopit_ros.core.numeric import Reals

from .draws import Rng, one_of, spread, toward, wander
from .layouts import Layout
from .rooms import Acoustics

TIMES = 81


def course(rng: Rng, seconds: float) -> Reals:
    """Angles in radians, 0 at the middle: a steady drift, or stops, sways and reversals."""
    times = np.linspace(0, seconds, TIMES)
    if rng.random() < 0.45:
        speed = np.radians(spread(rng, *one_of(rng, {(5, 45): 3, (45, 170): 1})))
        speeds = (
            rng.choice([-1, 1])
            * speed
            * (1 + one_of(rng, {0.0: 1, 0.6: 1}) * wander(rng, TIMES, 3))
        )
        angles = np.cumsum(speeds) * seconds / TIMES
    else:
        legs_s = rng.uniform(0.6, 2.4, 12)
        speeds = np.radians(rng.uniform(8, 75, 12)) * rng.choice(
            [-1, 0, 1], 12, p=[0.42, 0.16, 0.42]
        )
        angles = PchipInterpolator(np.cumsum(legs_s) - 2.5, np.cumsum(speeds * legs_s))(times)
    return angles - angles[TIMES // 2]


def random_path(
    rng: Rng,
    layout: Layout,
    acoustics: Acoustics,
    neighbour: Reals | None,
    seconds: float,
    moving_share: float = 0.22,
    placing: str = "",
) -> Reals:
    """Offsets from the array in metres, (1 or TIMES, 3), often near a `neighbour`'s offset.

    With a `placing` it always is: "above" or below it, or "beside" it.
    """
    size = np.ptp(layout.positions, axis=0).max()
    azimuth = rng.uniform(0, 2 * np.pi)
    elevation = one_of(rng, {0.0: 10, rng.normal(0.2, 0.22): 65, rng.uniform(-0.9, 1.45): 25})
    is_solid = np.linalg.matrix_rank(layout.stated - layout.stated[0], 0.05 * size) == 3
    may_stack = is_solid and placing != "beside"
    if neighbour is not None and may_stack and (placing or rng.random() < 0.25):
        x, y, z = neighbour
        azimuth = np.arctan2(y, x) + rng.normal(0, 0.05)
        elevation = np.arctan2(z, np.hypot(x, y))
        elevation -= np.sign(elevation - 0.1) * rng.uniform(0.65, 1.3)
        moving_share = 0.0
    elif neighbour is not None and (placing or rng.random() < 0.4):
        x, y, _ = neighbour
        azimuth = np.arctan2(y, x) + rng.choice([-1, 1]) * rng.uniform(0.3, 1.0)
    elif rng.random() < 0.08:
        # People do test with a source at exactly broadside.
        x, y, _ = layout.stated[0] - layout.stated[1]
        azimuth = np.arctan2(y, x) + np.pi / 2
        elevation = 0.0
    wanted = spread(rng, *one_of(rng, {(0.7, 3.5): 75, (0.1, 1): 10, (3, 30): 15}))
    azimuths = azimuth + (course(rng, seconds) if rng.random() < moving_share else np.zeros(1))
    directions = toward(azimuths, elevation)
    room = 0.9 * min(acoustics.reach(direction) for direction in directions[::4])
    return max(min(wanted * layout.speed / 343, room), 1.7 * size) * directions
