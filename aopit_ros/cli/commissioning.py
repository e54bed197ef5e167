"""The commands that set an array up: check, calibrate, learn-noise, presets and devices."""

import math
from argparse import Namespace

from ..arrays.geometry import Geometry
from ..arrays.presets import PRESETS
from ..commissioning import drawing, layout
from ..commissioning.calibrate import calibrate as measure_calibration
from ..commissioning.noise import learn_profile
from ..commissioning.survey import Survey, survey
from ..commissioning.verdict import judge
from ..config import Config, with_values
from ..core.errors import AopitError
from ..evaluation import plots
from ..io.inputs import Arrival, Input
from ..io.sound_card import describe_devices
from .common import configured_input, need_geometry, progress_bar

_LIVE_S = 30.0


def _survey(source: Input, config: Config, geometry: Geometry, topic: str) -> Survey:
    # A live input has no end of its own.
    if source.live and source.duration_s == math.inf:
        source.duration_s = _LIVE_S
    with progress_bar("reading") as progress:
        events = source.events(config, topic, progress=progress)
        return survey(
            (each.frame for each in events if isinstance(each, Arrival)), config, geometry
        )


def _bearing(options: Namespace) -> tuple[float, float | None]:
    azimuth, elevation = options.azimuth_deg or 0.0, options.elevation_deg
    if not (abs(azimuth) <= 360 and abs(elevation or 0) <= 90):
        raise AopitError("--azimuth-deg must be within ±360, and --elevation-deg within ±90.")
    return math.radians(azimuth), None if elevation is None else math.radians(elevation)


def check(options: Namespace) -> int:
    plots.check_image_name(options.plot)
    bearing = _bearing(options)
    with configured_input(options, options.plot) as (source, config):
        geometry = need_geometry(config)
        found = _survey(source, config, geometry, options.topic).calibrated(
            config.array.calibration
        )
    alias_free = geometry.alias_free_hz(found.wave_speed)
    unit, scale = ("MHz", 1e6) if alias_free >= 1e6 else ("Hz", 1)
    caption = f"Alias-free up to {alias_free / scale:.0f} {unit}"
    kind = (
        "a line, which cannot tell its sides apart",
        "flat, so it cannot tell its sides apart",
        "3-D",
    )[geometry.dimension - 1]
    if geometry.measurement and not geometry.is_mirror_ambiguous:
        kind = "with a response that tells its sides apart"
    print(
        f"{drawing.sketch(geometry, found.channels)}\n\n{geometry.count} sensors, "
        f"{geometry.aperture:.3g} m across, {kind}.\n{caption}."
    )
    if geometry.measurement:
        print(geometry.measurement.notice())
    if found.is_iq and found.frequencies[0] > 1.001 * alias_free:
        print(
            "The carrier is above that, so grating lobes are possible: doa.azimuth_range_deg "
            "rules them out."
        )
    if options.plot:
        plots.save(drawing.array_figure(geometry, found.channels, caption), options.plot)
    faults, doubt, gives_positions = judge(
        found, geometry, None if options.azimuth_deg is None else bearing
    )
    if (faults or doubt) and found.is_iq and not config.array.calibration:
        print(
            "No array.calibration is set. Uncalibrated receivers look just like a wrong layout, so "
            "unless these are calibrated already, run `aopit calibrate` before changing it."
        )
    print("\n".join(f"Fault: {fault}" for fault in faults) or f"No faults found. {doubt}".strip())
    if not faults and options.azimuth_deg is None:
        print("A turned or mirrored layout shows only with --azimuth-deg.")
    if gives_positions and not config.array.positions:
        print(
            "The positions replace the array's preset or shape. With them, set\n"
            f"    channels: {found.channels}"
        )
    return int(bool(faults))


def calibrate(options: Namespace) -> None:
    azimuth, elevation = _bearing(options)
    with configured_input(options, options.output) as (source, config):
        geometry = need_geometry(config)
        found = _survey(source, config, geometry, options.topic)
    if found.misreading:
        raise AopitError(found.misreading)
    calibration = measure_calibration(found, geometry, layout.toward(azimuth, elevation or 0.0))
    calibration.save(options.output)
    for channel, gain, phase, delay in zip(
        found.channels, calibration.gain, calibration.phase_deg, calibration.delay_s, strict=True
    ):
        print(
            f"channel {channel}: gain {gain:.3f}, phase {phase:7.1f}°"
            + f", delay {1e6 * delay:7.1f} µs" * (not found.is_iq)
        )
    print(f"Wrote {options.output}. Name it in array.calibration.")


def learn_noise(options: Namespace) -> None:
    with (
        configured_input(options, options.output) as (source, config),
        progress_bar("learn-noise") as progress,
    ):
        need_geometry(config)
        config = with_values(config, {"frontend.noise_profile": ""})
        events = source.events(config, options.topic, progress=progress)
        frames = (event.frame for event in events if isinstance(event, Arrival))
        profile = learn_profile(frames, config)
    profile.save(options.output)
    print(f"Wrote {options.output}. Name it in frontend.noise_profile.")


def presets(_: Namespace) -> None:
    for name, preset in PRESETS.items():
        last = preset.first_channel + len(preset.positions(1.0)) - 1
        print(
            f"{name:19} channels {preset.first_channel}-{last} of {preset.stream_channels}. "
            f"{preset.description}"
        )


def devices(_: Namespace) -> None:
    print("\n".join(describe_devices()) or "No device can record.")
