"""The viewer node: the live page, from the topics of a running tracker."""

import time
from typing import Any

import numpy as np

from ..config import build_config
from ..config.file import parse_values
from ..radio.channels import Spectrum
from ..stream.frames import stamp_of
from ..stream.messages import DOA_ARRAY, SPECTRUM, SUBSPACE, VOICE, read_bearings, read_subspace
from ..view.server import PageServer
from ..view.states import VoiceEncoder, estimate_state, setup_state
from .base import LATCHED, AopitNode

# However often the tracker answers, the page gets no more than this many estimates a second.
_MOST_HZ = 25.0


class Viewer(AopitNode):
    """It subscribes best effort, so that it can never hold the tracker up."""

    def __init__(self) -> None:
        super().__init__("viewer", ("view",))
        self._server, self._encoder = PageServer(self.config.view), VoiceEncoder()
        self._newest: dict[str, Any] = {}
        self._sent, self._shown = 0.0, self.config
        self._send_setup()
        self.subscriber("std_msgs/msg/String", "tracker/parameters", self._on_parameters, LATCHED)
        for topic, kind in (("subspace", SUBSPACE), ("spectrum", SPECTRUM)):
            self.subscriber(kind, topic, self._keeper(topic))
        self.subscriber(DOA_ARRAY, "doa", self._on_bearings)
        if self.config.view.voices:
            self.subscriber(VOICE, "voices", self._on_voice)
        self.get_logger().info(f"The page is at {self._server.url}")

    def close(self, executor: Any) -> None:
        self._server.send("notice", {"text": "The viewer has stopped."})
        self._server.close()

    def _keeper(self, topic: str) -> Any:
        return lambda message: self._newest.update({topic: message})

    def _send_setup(self) -> None:
        shown, voices = self._shown, self.config.view.voices and self._shown.separation.enabled
        simulated = (
            bool(shown.simulator.scenario)
            and not shown.input.receiver
            and shown.input.topic == "frames"
        )
        self._server.send("setup", setup_state(self.resolved("doa"), shown, voices, simulated))

    def _on_parameters(self, message: Any) -> None:
        self._shown = build_config(parse_values(message.data, "the tracker's parameters")[0])
        self._send_setup()

    def _on_bearings(self, message: Any) -> None:
        if time.monotonic() - self._sent < 1 / _MOST_HZ:
            return
        self._sent, subspace, bins = (
            time.monotonic(),
            self._newest.get("subspace"),
            self._newest.get("spectrum"),
        )
        spectrum = bins and Spectrum(bins.first_frequency, bins.spacing, np.asarray(bins.powers))
        parts = read_bearings(message), subspace and read_subspace(subspace), spectrum
        self._server.send("estimate", estimate_state(stamp_of(message) / 1e9, *parts))

    def _on_voice(self, message: Any) -> None:
        self._server.send(
            "voice",
            self._encoder.state(message.id, message.sample_rate, np.asarray(message.samples)),
        )
