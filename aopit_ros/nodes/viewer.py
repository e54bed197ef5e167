"""The viewer node: the live page, from the topics of a running tracker."""

import time
from typing import Any

import numpy as np

from ..config import Config, build_config
from ..config.file import parse_received
from ..pipeline import Estimate
from ..radio.channels import Spectrum
from ..stream.frames import stamp_of
from ..stream.messages import (
    DOA_ARRAY,
    SPECTRUM,
    STATUS,
    SUBSPACE,
    TALKER_ARRAY,
    VOICE,
    read_bearings,
    read_status,
    read_subspace,
)
from ..stream.problems import Problems
from ..stream.talker_messages import read_talkers
from ..view.server import PageServer
from ..view.states import States, VoiceEncoder, warnings_state
from .base import LATCHED, AopitNode

# However often the tracker answers, the page gets no more than this many estimates a second.
_MOST_HZ = 25.0
# The newest of each goes with the bearings.
_DETAILS = {"subspace": SUBSPACE, "spectrum": SPECTRUM, "talkers": TALKER_ARRAY}


class Viewer(AopitNode):
    """It subscribes best effort, so that it can never hold the tracker up."""

    def __init__(self) -> None:
        super().__init__("viewer", ("view",))
        self._server, self._encoder = PageServer(self.config.view), VoiceEncoder()
        self._sent = 0.0
        self._unsent: Any = None
        self._start(self.config)
        self.subscriber("std_msgs/msg/String", "tracker/parameters", self._on_parameters, LATCHED)
        for topic, kind in _DETAILS.items():
            self.subscriber(kind, topic, self._keeper(topic))
        self.subscriber(STATUS, "tracker/status", self._on_status)
        self.subscriber(DOA_ARRAY, "doa", self._on_bearings)
        if self.config.view.voices:
            self.subscriber(VOICE, "voices", self._on_voice)
        self.get_logger().info(f"The page is at {self._server.url}")

    def work(self) -> float:
        """Sends the newest bearings when they are due, with all that has come beside them."""
        self.take_waiting()
        if not self._unsent:
            return super().work()
        if (wait_s := self._sent + 1 / _MOST_HZ - time.monotonic()) > 0:
            return wait_s
        message, self._unsent, self._sent = self._unsent, None, time.monotonic()
        with self.problems.surviving():
            self._send(message)
        return super().work()

    def close(self, executor: Any) -> None:
        self._server.send("notice", {"text": "The viewer has stopped."})
        self._server.close()

    def _keeper(self, topic: str) -> Any:
        return lambda message: self._newest.update({topic: message})

    def _start(self, shown: Config) -> None:
        """Anew, for a tracker with these parameters."""
        self._newest: dict[str, Any] = {}
        self._states = States(shown)
        self._warnings = Problems(len)
        voices = self.config.view.voices and shown.separates
        simulated = (
            bool(shown.simulator.scenario)
            and not shown.input.receiver
            and shown.input.topic == "frames"
        )
        self._server.send("setup", self._states.setup(self.resolved("doa"), voices, simulated))

    def _on_parameters(self, message: Any) -> None:
        self._start(build_config(parse_received(message.data, "the tracker's parameters")))

    def _on_status(self, message: Any) -> None:
        status = read_status(message)
        self._states.sensors.take(status)
        for text in status.warnings:
            # Each channel's warning is its own.
            self._warnings.report(text, text[:12] if text.startswith("Channel") else "")
        self._server.send("warnings", warnings_state(self._warnings))

    def _on_bearings(self, message: Any) -> None:
        self._unsent = message

    def _send(self, message: Any) -> None:
        subspace, bins, talkers = map(self._newest.get, _DETAILS)
        spectrum = bins and Spectrum(bins.first_frequency, bins.spacing, np.asarray(bins.powers))
        estimate = Estimate(
            stamp_of(message) / 1e9,
            read_bearings(message),
            subspace and read_subspace(subspace),
            talkers=talkers and read_talkers(talkers),
        )
        self._server.send("estimate", self._states.estimate(estimate, spectrum))

    def _on_voice(self, message: Any) -> None:
        self._server.send(
            "voice",
            self._encoder.state(message.id, message.sample_rate, np.asarray(message.samples)),
        )
