"""Learns the robot's own noise while a stream runs, and keeps it through restarts."""

from collections.abc import Callable

from ..core.errors import AopitError
from ..pipeline import Chain
from ..sound.chain import SoundChain
from ..sound.frontend.noise_profile import NoiseProfile


class NoiseLesson:
    def __init__(self) -> None:
        self._profile: NoiseProfile | None = None
        self._running: tuple[SoundChain, float, Callable[[NoiseProfile], None]] | None = None

    def start(
        self, chain: Chain | None, end_s: float, done: Callable[[NoiseProfile], None]
    ) -> None:
        if not isinstance(chain, SoundChain):
            raise AopitError("Noise can be learnt only while sound from an array is coming in.")
        chain.start_learning()
        self._running = chain, end_s, done

    def advance(self, time_s: float) -> None:
        if self._running and time_s >= self._running[1]:
            (chain, _, done), self._running = self._running, None
            self._profile = chain.finish_learning()
            done(self._profile)

    def restart(self, chain: Chain | None) -> None:
        """A lesson that was cut short is lost."""
        self._running = None
        if self._profile and isinstance(chain, SoundChain):
            chain.use_noise_profile(self._profile)
