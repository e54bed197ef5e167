"""A scenario as messages, for the simulator node and for simulated bags."""

from collections.abc import Iterator
from typing import Any

from ..config import Config
from ..simulation.scenarios import simulate
from .frames import DEFAULT_FRAME_ID, Frame
from .messages import Messages

FRAMES_TOPIC = "frames"


def simulated_messages(
    config: Config, messages: Messages, start_ns: int
) -> Iterator[tuple[int, dict[str, Any]]]:
    """The time at which each frame ends, and what is sent then, by topic."""
    rate, frame_id, names = (
        config.input.sample_rate,
        config.array.frame_id or DEFAULT_FRAME_ID,
        config.localization,
    )
    first = 0
    for moment in simulate(config):
        frame = Frame(
            moment.samples,
            rate,
            config.array.carrier_hz,
            start_ns + round(first / rate * 1e9),
            first,
            frame_id,
        )
        first += len(moment.samples)
        end_ns = start_ns + round(first / rate * 1e9)
        truth = messages.truth(moment, end_ns, frame_id, names.map_frame, names.base_frame)
        yield end_ns, truth | {FRAMES_TOPIC: messages.array_frame(frame)}
