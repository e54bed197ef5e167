"""`aopit map`."""

from argparse import Namespace

from ..config.file import write_map
from ..core.errors import AopitError
from ..evaluation import plans, plots
from ..localization.mapper import Mapper
from ..localization.survey import heat, smoothed_path, survey
from .common import warn
from .drives import drive_of
from .locating import calibration_summary, new_poses, pose_row


def map(options: Namespace) -> None:
    plots.check_image_name(options.plot)
    outputs = options.output, options.path, options.plot
    with drive_of(options, options.poses or options.odometry, *outputs) as drive:
        mapper = Mapper(drive.config, has_exact_poses=bool(options.poses), is_live=False)
        for (estimate, _, _), _, mount, odometry in drive.steps:
            if mount:
                mapper.update(estimate.time_s, estimate.landmark_bearings, mount, odometry)
    mapper.finish()
    found = survey(mapper)
    if not found.beacons:
        raise AopitError(f"No map. {' '.join(found.notices)}")
    write_map(options.output, found.beacons)
    fixes = list(smoothed_path(mapper)) if options.path or options.plot else []
    if options.path:
        with new_poses(options.path) as write:
            for fix in fixes:
                write(pose_row(fix.time_s, fix))
    if options.plot:
        figure = plots.map_figure(
            plans.map_chart(fixes, found.sources), heat(mapper, found.sources)
        )
        plots.save(figure, options.plot)
    print(f"Wrote {options.output}, from a drive of {mapper.log.distance:.0f} m.")
    for beacon in found.beacons:
        x, y, _ = beacon.position
        print(f"  {beacon.name}: x = {x:.2f}, y = {y:.2f}, ± {beacon.position_std:.2f} m")
    if not options.poses:
        print(calibration_summary(mapper.solution.calibration))
    for notice in found.notices:
        warn(notice)
