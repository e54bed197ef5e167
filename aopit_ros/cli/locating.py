"""`aopit locate`."""

import math
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..core.numeric import Reals
from ..evaluation import plans, plots
from ..evaluation.replay import Step, located
from ..io.field_formats import TUM, new_tum
from ..io.tables import new_table
from ..localization import models
from ..localization.localizer import Fix, Localizer
from .common import warn
from .drives import drive_of
from .tracking import outputs_of, write_steps

POSE_COLUMNS = ("time_s", "x_m", "y_m", "yaw_deg", "x_std_m", "y_std_m", "yaw_std_deg")


def new_poses(path: Path, live: bool = False) -> Any:
    is_tum = path.suffix.lower() == TUM
    return new_tum(path, live) if is_tum else new_table(path, POSE_COLUMNS, live)


def pose_row(time_s: float, fix: Fix) -> list[object]:
    x, y, yaw = np.sqrt(np.diag(fix.covariance)).tolist()
    values = fix.x, fix.y, math.degrees(fix.yaw), x, y, math.degrees(yaw)
    return [round(time_s, 6), *(round(value, 5) for value in values)]


def calibration_summary(calibration: Reals) -> str:
    return (
        f"The robot goes {calibration[models.SCALE]:+.1%} further than its odometry says, turns "
        f"{calibration[models.TURNING]:+.1%} more, and veers by "
        f"{math.degrees(calibration[models.VEER]):+.1f}° a metre. The array is turned by "
        f"{math.degrees(calibration[models.MOUNT_YAW]):+.1f}° beyond its mount."
    )


def locate(options: Namespace) -> None:
    def rows(step: Step | None) -> Iterator[list[object]]:
        if step and step.fix:
            # Tools that read TUM match it with a bag's truth by the stamps.
            estimate, stamp_ns, _ = step.stamped
            is_stamped = source.bag and options.output and options.output.suffix.lower() == TUM
            yield pose_row(stamp_ns / 1e9 if is_stamped else estimate.time_s, step.fix)

    with drive_of(options, options.odometry, *outputs_of(options)) as (source, config, steps, *_):
        localizer = Localizer(config)
        steps = located(steps, localizer, source.problems)
        run = write_steps(options, source, steps, config, new_poses, rows)
    if options.plot:
        plots.save(plots.figure_of(plans.path_chart(run.points, config.beacons)), options.plot)
    run.say(f"There is a pose at {run.rows} of {run.estimates} times.")
    if not run.rows:
        warn(f"No pose. {localizer.cause()}")
    elif (calibration := localizer.calibration) is not None:
        run.say(calibration_summary(calibration))
    if run.rows and (silent := localizer.watch.silent):
        warn(f"Not heard at the end: {', '.join(silent)}.")
