"""How wheels and bearings err. The localizer and the mapper share these, and differ in the solver.

A pose is x and y in metres, and the yaw in radians that the array's bearings turn with.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.compiled import helper, kernel
from ..core.numeric import Flags, Reals, wrap
from ..core.poses import Pose
from ..core.vectors import Vector, dot, plus, read, scaled, write
from ..tracks.bearing import Bearing

# What users cannot measure: the wheels' relative errors in distance and in turning, their veer in
# rad/m, the array's yaw on the robot beyond its stated one, and the seconds that odometry leads by.
SCALE, TURNING, VEER, MOUNT_YAW, LEAD = range(5)
# The rest were set by hand, on the scored drives.
CALIBRATION_STD = np.array([0.03, 0.05, 0.03, 0.03, 0.1])
# Random walks, from good wheels to those that spin or are lifted: of the yaw, in rad per √m and per
# √rad; of the place, in m per √m; and of both per √s.
SLIPS = np.array(
    [
        [0.012, 0.025, 0.02, 0.004],
        [0.02, 0.045, 0.04, 0.006],
        [0.06, 0.08, 0.06, 0.02],
        [0.1, 0.3, 0.2, 0.2],
    ]
)
# A bearing's error lasts for this far, this much of a turn, or this long.
LASTING_M, LASTING_RAD, LASTING_S = 2.0, 4.0, 10.0
# It follows Student's t with these degrees of freedom, but for this share, which point anywhere.
FREEDOM = 4.0
STRAY = 0.2
# A bearing is wrong beyond so many deviations, and these radians.
_WRONG, _LEAST_WRONG = 3.0, 0.04
_SURE = 1e-4
_T_PEAK = math.gamma((FREEDOM + 1) / 2) / math.gamma(FREEDOM / 2) / math.sqrt(math.pi * FREEDOM)

# The columns of a sighting: its time, and its row in `Landmarks.chances`; its angle and stated
# variance, and what scales its chances; in the base frame the array's place, and its axes at 0° and
# 90°; the odometry's pose; and the sum of `progress_of` so far.
TIME, KIND, ANGLE, VARIANCE, TRUST, ORIGIN = range(6)
AHEAD, LEFT, ODOMETRY, PROGRESS, COLUMNS = 8, 11, 14, 17, 18


class Landmarks(NamedTuple):
    places: Reals  # (landmarks, 3), in the map
    variances: Reals  # (landmarks,): of each place along any axis, in m²
    # (kinds, landmarks): that a sighting of a kind, such as a beacon's name, is of each.
    chances: Reals

    def heard(self, sightings: Reals) -> Flags:
        """Which of them these may be of."""
        return np.asarray(self.chances[sightings[:, KIND].astype(int)].any(axis=0))


def sighting_rows(time_s: float, bearings: list[tuple[int, Bearing]], mount: Pose) -> Reals:
    """Of (kind, bearing). A line array sees the angle from its axis, and has no second axis."""
    rows = np.zeros((len(bearings), COLUMNS))
    if bearings:
        axis = bearings[0][1].line_axis
        rows[:, TIME] = time_s
        rows[:, KIND:TRUST] = [
            (kind, _cone(b) if any(axis) else b.azimuth, b.covariance[0]) for kind, b in bearings
        ]
        # A confidence only ranks, so the surest of a moment is trusted in full.
        sureness = [1e-3 - math.log(max(1 - b.confidence, _SURE)) for _, b in bearings]
        rows[:, TRUST] = np.divide(sureness, max(sureness))
        rows[:, ORIGIN:AHEAD] = mount.position
        axes = [*mount.rotation @ axis, 0, 0, 0] if any(axis) else mount.rotation.T[:2].ravel()
        rows[:, AHEAD:ODOMETRY] = axes
    return rows


def relative_variances(sightings: Reals) -> Reals:
    """Each one's over the usual. Real errors differ more among bearings than stated ones do."""
    stated = sightings[:, VARIANCE] + 1e-12
    return np.clip((stated / np.median(np.append(stated, stated[:1].sum() + 1e-12))) ** 2, 0.2, 20)


def _cone(bearing: Bearing) -> float:
    return math.acos(min(max(dot(bearing.direction, bearing.line_axis), -1), 1))


@helper
def relative(origin: Vector, pose: Vector) -> Vector:
    """A pose in the frame of another."""
    cosine, sine = math.cos(origin[2]), math.sin(origin[2])
    x, y, yaw = plus(pose, origin, -1.0)
    return cosine * x + sine * y, cosine * y - sine * x, wrap(yaw)


@helper
def composed(pose: Vector, step: Vector) -> Vector:
    cosine, sine = math.cos(pose[2]), math.sin(pose[2])
    return plus(
        pose, (cosine * step[0] - sine * step[1], sine * step[0] + cosine * step[1], step[2]), 1.0
    )


@helper
def true_step(step: Vector, calibration: Reals) -> Vector:
    """What the array's pose did while the odometry made a `step`."""
    extra = calibration[TURNING] * step[2] + calibration[VEER] * step[0]
    x, y, _ = composed(
        (0.0, 0.0, extra / 2 - calibration[MOUNT_YAW]), scaled(step, 1 + calibration[SCALE])
    )
    return x, y, step[2] + extra


@helper
def step_variances(step: Vector, seconds: float, slip: Reals) -> tuple[float, float]:
    """Of its x or y, and of its yaw. `slip` is a row of `SLIPS`."""
    distance, creep = math.hypot(step[0], step[1]), slip[3] ** 2 * seconds
    yaw = slip[0] ** 2 * distance + slip[1] ** 2 * abs(step[2])
    return slip[2] ** 2 * distance + creep, yaw + creep


@helper
def progress_of(step: Vector, seconds: float) -> float:
    """By how many nepers the bearings' errors fade meanwhile."""
    moved = math.hypot(step[0], step[1]) / LASTING_M + abs(step[2]) / LASTING_RAD
    return moved + seconds / LASTING_S


@helper
def miss(sighting: Reals, pose: Vector, place: Vector) -> tuple[float, Vector]:
    """The measured angle less the expected one, and the latter's gradient by the pose."""
    x, y, _ = relative(pose, place)
    offset = plus((x, y, place[2]), read(sighting, ORIGIN), -1.0)
    ahead, left = read(sighting, AHEAD), read(sighting, LEFT)
    along = dot(ahead, offset)
    if not dot(left, left):
        left = plus(offset, ahead, -along)
        left = scaled(left, 1 / math.sqrt(dot(left, left) + 1e-12))
    across = dot(left, offset)
    slope = scaled(plus(scaled(left, along), ahead, -across), 1 / (along**2 + across**2 + 1e-4))
    by_x, by_y, _ = composed((0.0, 0.0, pose[2]), slope)
    error = wrap(sighting[ANGLE] - math.atan2(across, along))
    return error, (-by_x, -by_y, slope[0] * y - slope[1] * x)


@helper
def likelihood(error: float, variance: float) -> tuple[float, float]:
    """Of a miss that is no stray, beside a stray's; and its weight in least squares."""
    spread = 1 / (1 + error * error / (FREEDOM * variance))
    density = _T_PEAK * spread * spread * math.sqrt(spread / variance)
    return (1 - STRAY) * math.tau * density, (1 + 1 / FREEDOM) * spread / variance


@helper
def doubt_of(landmarks: Landmarks, index: int, gradient: Vector) -> float:
    """The variance that a landmark's place adds to a bearing with this `gradient` by the pose."""
    return float(landmarks.variances[index] * (gradient[0] ** 2 + gradient[1] ** 2))


@helper
def lag_of(yaw: float, velocity: Vector) -> Vector:
    """The pose's change for each second that the odometry leads by."""
    x, y, _ = composed((0.0, 0.0, yaw), velocity)
    return -x, -y, -velocity[2]


@helper
def attribute(
    sighting: Reals, pose: Vector, landmarks: Landmarks, variance: float
) -> tuple[int, float, float, float, Vector]:
    """Its likeliest landmark; its likelihood; and for that one its precision, miss and gradient."""
    best, highest, whole = 0, 0.0, 1.0
    found = 0.0, 0.0, (0.0, 0.0, 0.0)
    for index in range(len(landmarks.places)):
        chance = sighting[TRUST] * landmarks.chances[int(sighting[KIND]), index]
        if chance > 0:
            error, gradient = miss(sighting, pose, read(landmarks.places[index]))
            doubt = doubt_of(landmarks, index, gradient)
            density, precision = likelihood(error, variance + doubt)
            whole += chance * (density - 1 + STRAY)
            if chance * density > highest:
                best, highest = index, chance * density
                found = precision, error, gradient
    return best, whole, found[0] * highest / whole, found[1], found[2]


@kernel
def misses(sightings: Reals, pose: Reals, landmarks: Landmarks, variance: float) -> Reals:
    """For each: its landmark, whether it is wrong, its ray's origin and azimuth in the map, its
    miss, and the gradient by the pose.

    Their `ODOMETRY` is relative to the `pose`. A `variance` of 0 takes each one's own.
    """
    rows = np.empty((len(sightings), 9))
    for n in range(len(rows)):
        own = variance if variance else sightings[n, VARIANCE]
        then = composed(read(pose), read(sightings[n], ODOMETRY))
        index, _, _, error, gradient = attribute(sightings[n], then, landmarks, own)
        doubt = doubt_of(landmarks, index, gradient)
        x, y, _ = composed(then, read(sightings[n], ORIGIN))
        toward = math.atan2(landmarks.places[index, 1] - y, landmarks.places[index, 0] - x)
        rows[n, 0], rows[n, 5] = index, error
        write(rows[n], gradient, 6)
        rows[n, 1] = error**2 > _WRONG**2 * (own + doubt) + _LEAST_WRONG**2
        rows[n, 2], rows[n, 3], rows[n, 4] = x, y, toward - error * math.copysign(1, gradient[2])
    return rows


@kernel
def shares_of(sightings: Reals) -> Reals:
    """What each counts for, since those of one kind that follow each other err alike."""
    shares = np.empty(len(sightings))
    last = np.full((int(sightings[:, KIND].max()) + 1 if len(shares) else 0, 2), -np.inf)
    for n in range(len(shares)):
        kind, progress = int(sightings[n, KIND]), sightings[n, PROGRESS]
        if progress > last[kind, 0]:
            last[kind, 0], last[kind, 1] = progress, 1 - math.exp(last[kind, 0] - progress)
        shares[n] = last[kind, 1]
    return shares
