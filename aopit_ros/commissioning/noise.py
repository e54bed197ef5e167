"""Learns the robot's own noise from a recording of it."""

from collections.abc import Iterable

from ..arrays.configured import sample_rate_of
from ..config import Config
from ..core.errors import AopitError
from ..pipeline import Pipeline
from ..sound.chain import SoundChain
from ..sound.frontend.noise_profile import NoiseProfile
from ..stream.frames import Frame


def learn_profile(frames: Iterable[Frame], config: Config) -> NoiseProfile:
    """From every frame in the format of the first."""
    filled = (frame for frame in frames if len(frame.samples))
    if (first := next(filled, None)) is None:
        raise AopitError("The recording holds no samples.")
    pipeline = Pipeline(config, first.sample_rate or sample_rate_of(config), first.carrier_hz)
    pipeline.process(first.samples[:0])
    if not isinstance(chain := pipeline.chain, SoundChain):
        raise AopitError("Noise can be learnt only from sound, and this recording is IQ.")
    chain.start_learning()
    pipeline.process(first.samples)
    for frame in filled:
        if (frame.sample_rate, frame.samples.shape[1]) == (
            first.sample_rate,
            first.samples.shape[1],
        ):
            pipeline.process(frame.samples)
    return chain.finish_learning()
