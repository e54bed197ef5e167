"""The simulator node: a scenario's frames and ground truth, from when a subscriber appears."""

import time
from collections.abc import Iterator

from ..stream.simulated import FRAMES_TOPIC, simulated_messages
from .base import MESSAGES
from .pacing import Batch, PacedNode


class Simulator(PacedNode):
    def __init__(self) -> None:
        super().__init__("simulator", ("simulator", "array", "input", "beacons"))
        for topic, message in next(self.batches(), (0, {}))[1].items():
            if topic != FRAMES_TOPIC:
                self.advertise(
                    topic,
                    f"{type(message).__module__.partition('.')[0]}/msg/{type(message).__name__}",
                )
        self.get_logger().warning(
            f"SIMULATED DATA: the scenario {self.config.simulator.scenario}, seed "
            f"{self.config.simulator.seed}. No real array is heard."
        )

    def batches(self) -> Iterator[Batch]:
        return simulated_messages(self.config, MESSAGES, time.time_ns())
