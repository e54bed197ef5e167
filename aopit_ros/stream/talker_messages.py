"""Builds and reads the messages about talkers."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..localization.talker_places import TalkerPlace
from ..talkers.results import Talker, Talkers, Utterance
from ..tracks.bearing import Bearing
from .messages import Messages

_UNKNOWN = TalkerPlace(np.full(3, np.nan), np.full((3, 3), np.nan), 0)


def talker_array(
    messages: Messages,
    header: Any,
    talkers: Talkers,
    places: Mapping[int, TalkerPlace],
    map_frame: str,
) -> Any:
    return messages.new(
        "aopit_ros/TalkerArray",
        header=header,
        map_frame=map_frame,
        talkers=[
            _talker(messages, each, places.get(each.number, _UNKNOWN)) for each in talkers.known
        ],
        attended=talkers.attended.number if talkers.attended else 0,
        track_ids=messages.flat(np.array(list(talkers.speech)), np.uint32),
        track_speech=messages.flat(np.array(list(talkers.speech.values())), np.float32),
    )


def _talker(messages: Messages, talker: Talker, place: TalkerPlace) -> Any:
    return messages.new(
        "aopit_ros/Talker",
        number=talker.number,
        track_id=talker.track_id,
        azimuth=float(talker.bearing.azimuth),
        elevation=float(talker.bearing.elevation),
        direction=messages.xyz("Vector3", talker.bearing.direction),
        speaking=talker.speaking,
        silent_for=float(talker.silent_s),
        position_source=place.source,
        position=messages.xyz("Point", place.position),
        covariance=place.covariance.ravel(),
    )


def merge_messages(messages: Messages, header: Any, talkers: Talkers) -> list[Any]:
    return [
        messages.new("aopit_ros/TalkerMerge", header=header, number=number, into=into)
        for number, into in talkers.merges
    ]


def utterance_message(
    messages: Messages, utterance: Utterance, origin_ns: int, frame_id: str
) -> Any:
    """`origin_ns` is the stamp of time 0."""
    return messages.new(
        "aopit_ros/Utterance",
        header=messages.header(origin_ns + round(utterance.start_s * 1e9), frame_id),
        end=messages.time(origin_ns + round(utterance.end_s * 1e9)),
        talker=utterance.talker,
        azimuth=float(utterance.azimuth),
        elevation=float(utterance.elevation),
        sample_rate=float(utterance.sample_rate),
        samples=messages.flat(utterance.samples, np.float32),
    )


def read_talkers(message: Any) -> Talkers:
    known = [
        Talker(
            each.number,
            each.track_id,
            Bearing(each.track_id, each.azimuth, each.elevation, (math.nan,) * 4),
            each.speaking,
            each.silent_for,
        )
        for each in message.talkers
    ]
    speech = dict(zip(map(int, message.track_ids), map(float, message.track_speech), strict=False))
    attended = next((talker for talker in known if talker.number == message.attended), None)
    return Talkers(speech, known, attended, [])
