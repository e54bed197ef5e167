"""`aopit measure-response`."""

import itertools
import math
from argparse import Namespace
from copy import copy
from typing import Any

import numpy as np

from ..arrays.sofa import write_sofa
from ..commissioning.measuring import Validation
from ..commissioning.turn import Course, course_of_bag, course_of_table
from ..commissioning.turn_recording import TurnRecording
from ..config import with_values
from ..core import limits
from ..core.errors import AopitError, import_extra
from ..core.files import free_path, protect_inputs
from ..evaluation import plots
from ..evaluation.charts import COLOURS
from ..io.inputs import Arrival
from .common import configured_input, need_geometry, progress_bar, warn


def measure_response(options: Namespace) -> None:
    plot = options.plot or free_path(options.output.with_suffix(".png"))
    plots.check_image_name(plot)
    protect_inputs([options.output, plot], [options.directions, *options.input])
    import_extra("netCDF4", "response")
    covariances = _recording(options).covariances()
    measurement = covariances.measurement(str(options.output))
    validation = covariances.validation()
    doubt = validation.disagreement()
    # Receivers' own phases can make the positions useless, which a response is meant to cure.
    if doubt and len(measurement.frequencies) > 1:
        raise AopitError(doubt)
    write_sofa(options.output, measurement)
    plots.save(_figure(validation), plot)
    errors, before = np.abs(validation.errors), np.abs(validation.errors_by_positions)
    print(
        f"Measured {measurement.coverage()}.\n"
        f"On directions that were left out, the error is {np.median(errors):.1f}° in the median "
        f"and {errors.max():.1f}° at worst. By the positions alone it is "
        f"{np.median(before):.1f}° and {before.max():.1f}°.\n"
        f"Wrote {options.output} and {plot}. Name the first in array.response."
    )
    if doubt:
        warn(doubt)


def _recording(options: Namespace) -> TurnRecording:
    degrees = options.azimuth_deg or []
    if not all(abs(angle) <= 360 for angle in degrees) or not abs(options.elevation_deg) < 80:
        raise AopitError("--azimuth-deg must be within ±360, and --elevation-deg within ±80.")
    if bool(options.directions) == bool(degrees) or len(degrees) not in (0, 1, len(options.input)):
        raise AopitError(
            "Give --directions; or --azimuth-deg with the first azimuth in a bag of a turn; or "
            "--azimuth-deg with one angle for each recording."
        )
    recording = None
    for index, names in enumerate(
        [[name] for name in options.input] if len(degrees) > 1 else [options.input]
    ):
        own = copy(options)
        own.input = names
        # The old response may be the file that is made anew.
        own.set = [
            *(text for text in options.set if "array.response" not in text),
            "array.response=",
        ]
        with (
            configured_input(own, options.output) as (source, config),
            progress_bar("measure") as progress,
        ):
            config = with_values(config, {"separation.enabled": False, "talkers.enabled": False})
            geometry = need_geometry(config)
            if geometry.count > limits.MAX_MEASURED_SENSORS:
                raise AopitError(f"A response has at most {limits.MAX_MEASURED_SENSORS} sensors.")
            recording = recording or TurnRecording(
                config, geometry, math.radians(options.elevation_deg)
            )
            events = source.events(config, options.topic, progress=progress)
            arrivals = (event for event in events if isinstance(event, Arrival))
            first = list(itertools.islice(arrivals, 1))
            if options.directions:
                course = course_of_table(options.directions)
            elif len(degrees) > 1:
                course = Course.fixed(math.radians(degrees[index]))
            else:
                frame_id = first[0].frame.frame_id if first else ""
                course = course_of_bag(source, config, frame_id, math.radians(degrees[0]))
            recording.add(itertools.chain(first, arrivals), course, source.problems)
    assert recording
    return recording


def _figure(validation: Validation) -> Any:
    axes = plots.new_axes("azimuth that was left out (°)", "error (°)")
    for errors, colour, label in (
        (validation.errors_by_positions, COLOURS[1], "positions alone"),
        (validation.errors, COLOURS[0], "measured response"),
    ):
        axes.plot(validation.azimuths, errors, "o", color=colour, markersize=4, label=label)
    axes.set(xlim=(-180, 180), xticks=range(-180, 181, 90))
    plots.legend_above(axes)
    return axes.figure
