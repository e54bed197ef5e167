"""Several files as one input: a file for each sensor, or KrakenSDR's files one after another."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..core.errors import AopitError
from ..stream.frames import Frame
from ..stream.problems import Problems
from . import kraken
from .sample_files import SampleFile


def is_kraken(path: Path) -> bool:
    with path.open("rb") as file:
        return path.suffix.lower() == ".iqf" or file.read(4) == kraken.SYNC


def _recorded_at(path: Path) -> tuple[float, int]:
    """The recorder numbers its files without padding, so a shell lists them out of order."""
    with path.open("rb") as file:
        try:
            header = kraken.parse_header(file.read(kraken.HEADER_BYTES), str(path))
        except AopitError:
            # It comes last, and its damage is named there.
            return math.inf, 0
    return header.end_ms, header.number


def kraken_files(paths: list[Path], problems: Problems) -> SampleFile:
    def blocks() -> Iterator[Frame]:
        sieve = kraken.Sieve(problems)
        for path in sorted(paths, key=_recorded_at):
            with path.open("rb") as file:
                yield from kraken.read_frames(file, str(path), sieve, problems)
        if not sieve.passed:
            raise AopitError(f"{paths[0]} has {kraken.NO_BEARINGS}")

    return SampleFile(0, blocks)


def side_by_side(paths: list[Path], files: list[SampleFile]) -> SampleFile:
    """The files' channels, in the order of the files."""

    def listed(values: list[object]) -> str:
        return ", ".join(
            f"{path.name} has {value}" for path, value in zip(paths, values, strict=True)
        )

    def blocks() -> Iterator[Frame]:
        readers, start = [file.blocks() for file in files], 0
        firsts = [next(reader, Frame(np.zeros((0, 1)))) for reader in readers]
        if len({frame.sample_rate for frame in firsts}) > 1:
            rates = listed([f"{frame.sample_rate:g} Hz" for frame in firsts])
            raise AopitError(
                f"The files' sample rates differ: {rates}. All sensors need one clock."
            )
        if len({frame.carrier_hz for frame in firsts}) > 1:
            carriers = listed([f"{frame.carrier_hz:g} Hz" for frame in firsts])
            raise AopitError(f"The files' centre frequencies differ: {carriers}.")
        if len({file.length for file in files}) > 1:
            raise AopitError(
                "The files' lengths differ: "
                f"{listed([f'{file.length} samples' for file in files])}. They "
                "must start at the same sample: if they do, cut them to the shortest."
            )
        frames = firsts
        while count := min(len(frame.samples) for frame in frames):
            samples = np.hstack([frame.samples[:count] for frame in frames])
            # The first file's gaps and carriers stand for all.
            yield replace(frames[0], samples=samples, first_sample=start)
            start += count
            frames = [
                replace(frame, samples=frame.samples[count:], skipped=0, retuned=False)
                if len(frame.samples) > count
                else next(reader, Frame(frame.samples[:0]))
                for frame, reader in zip(frames, readers, strict=True)
            ]

    return SampleFile(files[0].length, blocks)
