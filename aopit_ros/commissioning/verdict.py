"""Joins the checks: a fault is claimed only if its fix explains the recording clearly better."""

from dataclasses import replace
from typing import NamedTuple

from ..arrays.geometry import Geometry
from .channels import channel_faults, clipped_share
from .fitting import Fitter
from .layout import around_bearing, layout_faults
from .survey import Survey
from .wiring import clear_fixes, unit_fault, wiring_faults, wiring_fits

# A recording vouches for an array if one wave explains this share of this much agreement.
_GOOD_SHARE, _GOOD_AGREEMENT = 0.5, 0.25
_RECORD_SOUND = "a few seconds of hiss or speech from one place, 1 to 2 m away, in a quiet room"
_RECORD_RADIO = "one strong transmitter in the open, in line of sight, from two or more sides"
_OTHER_RESPONSE = (
    "The recording does not fit the response {}, though the positions alone show no fault. What "
    "follows holds only if that is this very array's response."
)
_MOVED_RESPONSE = (
    "  The response {} is mirrored or turned, or the channels are in another order. Its azimuths "
    "must run counter-clockwise from +x. New positions would change nothing."
)
_SWAPPED_IQ = (
    "I and Q may be swapped, which turns every bearing by 180°. If a known transmitter also shows "
    "on the wrong side of the carrier, set input.swap_iq, and ignore what follows."
)


class Verdict(NamedTuple):
    faults: list[str]
    # Without faults: why the recording cannot vouch for the array, and what to record instead.
    doubt: str = ""
    # Whether a fix is a list of positions, which would replace a preset or a shape.
    gives_positions: bool = False


def judge(found: Survey, geometry: Geometry, bearing: tuple[float, float | None] | None) -> Verdict:
    """`bearing` is the source's true azimuth, and its elevation if that is known."""
    if found.misreading:
        return Verdict([found.misreading])
    verdict = _judge_array(found, geometry, bearing)
    if (verdict.faults or verdict.doubt) and (measurement := geometry.measurement):
        by_positions = _judge_array(found, Geometry(geometry.positions), bearing)
        # A mere doubt counts against the response only if the positions leave none.
        if not by_positions.faults and (verdict.faults or not by_positions.doubt):
            first, *rest = verdict.faults or [verdict.doubt]
            verdict = Verdict(
                [f"{_OTHER_RESPONSE.format(measurement.name)}\n{first}", *rest],
                "",
                verdict.gives_positions,
            )
    if verdict.gives_positions and geometry.measurement:
        heard = verdict.faults[0].partition("\n  If")[0]
        return Verdict([f"{heard}\n{_MOVED_RESPONSE.format(geometry.measurement.name)}"])
    if verdict.faults and found.is_iq and bearing:
        mirrored = replace(found, agreement=found.agreement.conj())
        if _judge_array(mirrored, geometry, bearing) == Verdict([]):
            return verdict._replace(
                faults=[f"{_SWAPPED_IQ}\n{verdict.faults[0]}", *verdict.faults[1:]]
            )
    return verdict


def _judge_array(
    found: Survey, geometry: Geometry, bearing: tuple[float, float | None] | None
) -> Verdict:
    wrong_unit = unit_fault(found, geometry)
    broken = channel_faults(found, None if wrong_unit else geometry)
    faults = [f"Channel {found.channels[sensor]} {fault}" for sensor, fault in broken.items()]
    if wrong_unit:
        return Verdict([wrong_unit, *faults])
    if broken:
        rest = [sensor for sensor in range(geometry.count) if sensor not in broken]
        if len(rest) < 3:
            return Verdict(faults)
        found, geometry = found.of(rest), Geometry(geometry.positions[rest])
    fitter = Fitter(found, geometry)
    given, fits = fitter.fit(), wiring_fits(found, fitter)
    if broken:
        fits = [fit for fit in fits if fit.signs.min() < 0]
    elif bearing:
        wrong_layout = layout_faults(found, fitter, *bearing)
        if wrong_layout is None:
            return Verdict([], _cannot_tell(found, "several sources sound at once"))
        if wrong_layout:
            texts, give_positions = zip(*wrong_layout, strict=True)
            return Verdict(list(texts), gives_positions=any(give_positions))
    if faults := faults + wiring_faults(found.channels, clear_fixes(fitter, fits, given)):
        return Verdict(faults)

    agreement = fitter.ceiling.sum() / (geometry.count * (geometry.count - 1))
    reasons = {
        "no single source stands out": agreement < _GOOD_AGREEMENT,
        "it is clipped, so lower the gain": clipped_share(found.samples).min() > 0,
        "its source is too narrow in frequency": fitter.looks < 2 and not found.is_iq,
        "no one wave fits it, through echoes or a fault": fitter.share(given) < _GOOD_SHARE,
        "another wiring fits it a little better": any(
            fitter.clearness(fit, given, len(fits)) > 0.5 for fit in fits
        ),
        "its source seems to be elsewhere, which an echo may cause": bearing is not None
        and fitter.fit(around_bearing(geometry, *bearing)).total < 0.7 * given.total,
    }
    reason = next((reason for reason, holds in reasons.items() if holds), "")
    return Verdict([], reason and _cannot_tell(found, reason))


def _cannot_tell(found: Survey, reason: str) -> str:
    wanted = _RECORD_RADIO if found.is_iq else _RECORD_SOUND
    return f"This recording cannot tell whether the wiring is right: {reason}. Record {wanted}."
