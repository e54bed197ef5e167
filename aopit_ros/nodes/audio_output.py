"""Publishes 16 kHz sound in the form of whichever audio_common_msgs package is installed."""

from typing import Any

import numpy as np

from ..core.errors import AopitError
from ..core.numeric import Integers, Reals
from ..separation.resampler import RATE
from .base import LATCHED, MESSAGES, RELIABLE, AopitNode, message_class

AUDIO_DATA = "audio_common_msgs/msg/AudioData"
_PORTAUDIO_INT16 = 8


def audio_package() -> str:
    """'mgonzs13', whose messages state their format, 'ros-drivers', or '' for neither."""
    try:
        fields = message_class(AUDIO_DATA).get_fields_and_field_types()
    except AopitError:
        return ""
    return "mgonzs13" if "int16_data" in fields else "ros-drivers"


def words_of(samples: Reals) -> Integers:
    """Full scale 1 to 16 bits."""
    return np.rint(samples * 2**15).clip(-(2**15), 2**15 - 1).astype("<i2")


def audio_data(words: Integers) -> Any:
    if audio_package() == "mgonzs13":
        return _audio("Data", int16_data=MESSAGES.flat(words, np.int16))
    return _audio("Data", data=MESSAGES.flat(words.view(np.uint8), np.uint8))


class AudioOutput:
    def __init__(self, node: AopitNode, topic: str) -> None:
        self._plain = None
        if audio_package() == "mgonzs13":
            self._stamped = node.publisher("audio_common_msgs/msg/AudioStamped", topic, RELIABLE)
            return
        self._plain = node.publisher(AUDIO_DATA, topic, RELIABLE)
        self._stamped = node.publisher(f"{AUDIO_DATA}Stamped", f"{topic}_stamped", RELIABLE)
        info = _audio(
            "Info", channels=1, sample_rate=RATE, sample_format="S16LE", coding_format="wave"
        )
        node.publisher("audio_common_msgs/msg/AudioInfo", f"{topic}_info", LATCHED).publish(info)

    def send(self, header: Any, words: Integers) -> None:
        data = audio_data(words)
        if self._plain:
            self._plain.publish(data)
            self._stamped.publish(_audio("DataStamped", header=header, audio=data))
            return
        info = _audio("Info", format=_PORTAUDIO_INT16, channels=1, rate=RATE, chunk=len(words))
        audio = _audio("", audio_data=data, info=info)
        self._stamped.publish(_audio("Stamped", header=header, audio=audio))


def _audio(suffix: str, **fields: Any) -> Any:
    return MESSAGES.new(f"audio_common_msgs/Audio{suffix}", **fields)
