"""`make bench`: every speed and memory figure in one run, each beside its baseline."""

from measuring import AOPIT, Table, Usage, best_cpu_s, usage_of  # isort: skip

import argparse
import itertools
import math
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import beside_odas
import numpy as np
import pyroomacoustics
import soundfile
from evaluation import evaluation_rows
from localization import localizer_rows
from node_latency import node_rows
from node_live import live_rows
from scipy import fft

from aopit_ros import AlphaOpit, Pipeline
from aopit_ros.arrays.measurement import Measurement
from aopit_ros.arrays.sofa import write_sofa
from aopit_ros.config import Config, build_config, dump_config, with_values
from aopit_ros.core.numeric import Numbers, Reals
from aopit_ros.io.bag_writer import new_bag
from aopit_ros.simulation.scenarios import simulate
from aopit_ros.stream.frames import Frame
from support.scenes import (
    ANTENNA_CIRCLE,
    CIRCLE,
    SQUARE,
    gaussian,
    positions_of,
    snapshots,
    sound,
    source,
)

GRID = {"array.shape": "grid", "array.rows": 4, "array.columns": 4, "array.spacing": 0.042}


def plain_opit(samples: Numbers, rank: int) -> None:
    """The paper's recursion as it is printed, without its threshold."""
    basis = memory = np.linalg.qr(samples[:rank].T)[0]
    for x in samples:
        w = basis.conj().T @ x
        gain = 0.01 * np.exp(-0.05 * np.linalg.norm(x - basis @ w))
        memory = 0.99 * memory + gain * np.outer(x, w.conj())
        basis, before = np.linalg.qr(memory)[0], basis
        memory = memory @ (before.conj().T @ basis)


def low_rank(count: int, sensors: int, rank: int, is_complex: bool = False) -> Numbers:
    rng = np.random.default_rng(0)
    samples = gaussian(rng, count, rank) @ gaussian(rng, rank, sensors) + 0.1 * gaussian(
        rng, count, sensors
    )
    return (
        samples
        if is_complex
        else np.ascontiguousarray(
            (gaussian(rng, count, rank).real @ gaussian(rng, rank, sensors).real)
            + 0.1 * gaussian(rng, count, sensors).real
        )
    )


def timer(samples: Numbers, rank: int, **settings: Any) -> Callable[[], float]:
    """Each call gives a tracker's microseconds per sample."""
    tracker = AlphaOpit(samples.shape[1], rank, **settings)
    tracker.update(samples[:200])
    return lambda: best_cpu_s(lambda: tracker.update(samples), 1) / len(samples) * 1e6


def least_of(*timers: Callable[[], float]) -> list[float]:
    """They take turns, since a shared machine's speed changes from one second to the next."""
    return np.min([[once() for once in timers] for _ in range(9)], axis=0).tolist()


def tracker_rows(table: Table) -> None:
    for sensors, rank, is_complex, target in ((200, 5, False, 15), (20, 3, True, 40)):
        samples, case = (
            low_rank(5000, sensors, rank, is_complex),
            f"({sensors}, {rank}) {('real', 'complex')[is_complex]}",
        )
        reference = partial(best_cpu_s, partial(plain_opit, samples[:1000], rank), 1)
        paper, adaptive, plain = least_of(
            timer(samples, rank, weighting="paper"), timer(samples, rank), reference
        )
        plain *= 1000
        table.row(
            f"paper mode, {case}: speed-up",
            f"{paper:.2f} µs",
            f"NumPy {plain:.0f} µs",
            plain / paper,
            at_least=target,
        )
        table.row(
            f"adaptive over paper mode, {case}",
            f"{adaptive:.2f} µs",
            f"{paper:.2f} µs",
            adaptive / paper,
            at_most=4,
        )
    # The same number of bytes at either size, so that the cache treats them alike.
    small, large = low_rank(10000, 200, 5), low_rank(1000, 2000, 5)
    for name, settings in (
        ("adaptive", {}),
        ("paper mode, no threshold", {"weighting": "paper", "sparsity": 0}),
        ("paper mode, sparsity 0.8", {"weighting": "paper", "sparsity": 0.8}),
    ):
        before, after = least_of(timer(small, 5, **settings), timer(large, 5, **settings))
        table.row(
            f"n from 200 to 2000, {name}: time",
            f"{after:.1f} µs",
            f"{before:.2f} µs",
            after / before,
            at_most=12,
        )
    peaks = []
    for samples in (small, large):
        tracemalloc.start()
        AlphaOpit(samples.shape[1], 5).update(samples)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1024)
        tracemalloc.stop()
    table.row(
        "n from 200 to 2000, adaptive: memory",
        f"{peaks[1]:.0f} kB",
        f"{peaks[0]:.0f} kB",
        peaks[1] / peaks[0],
        at_most=12,
    )
    before, after = least_of(*(timer(low_rank(2000, 200, rank), rank) for rank in (5, 20)))
    table.row(
        "rank from 5 to 20, adaptive: time", f"{after:.1f} µs", f"{before:.2f} µs", after / before
    )


def talkers(layout: dict[str, Any], rate: int, seconds: float) -> tuple[Config, Reals]:
    """Two talkers who never pause, which is the pipeline's busy case."""
    values = {
        "simulator.scenario": "talkers",
        "simulator.duration_s": seconds,
        "input.sample_rate": rate,
        "simulator.delta": 0,
    }
    config = build_config(layout | values)
    return config, np.concatenate([moment.samples for moment in simulate(config)])


def core_share(config: Config, samples: Numbers) -> float:
    pipeline = Pipeline(config)
    first = pipeline.process(samples[: round(2 * pipeline.sample_rate)])
    if not any(estimate.bearings for estimate in first):
        raise RuntimeError("The pipeline found no source, so its time would mean nothing.")
    return best_cpu_s(lambda: pipeline.process(samples), 5) * pipeline.sample_rate / len(samples)


def srp_share(config: Config, samples: Numbers, positions: Reals) -> float:
    """On the pipeline's own grid, bins and output rate, each frame used once."""
    pipeline = Pipeline(config)
    x, y, z, _ = np.transpose(pipeline.process(samples[:2000], direction_map=True)[0].direction_map)
    finder = pyroomacoustics.doa.SRP(positions.T, 16000, 512, num_src=2, dim=3, n_grid=len(x))
    finder.grid = pyroomacoustics.doa.GridSphere(
        spherical_points=np.array([np.arctan2(y, x), np.arccos(z.clip(-1, 1))])
    )
    tick, ticks = getattr(pipeline.chain, "tick", 0), 20

    def work() -> None:
        spectra = pyroomacoustics.transform.stft.analysis(
            samples[: ticks * tick], 512, 256, pyroomacoustics.hann(512)
        ).T
        for frames in np.array_split(spectra, ticks, axis=2):
            finder.locate_sources(frames, freq_range=[200, 7500])

    return best_cpu_s(work) * 16000 / (ticks * tick)


def sound_rows(table: Table) -> None:
    for layout in (SQUARE, CIRCLE):
        (config, samples), positions = talkers(layout, 16000, 60), positions_of(layout)
        ours, case = core_share(config, samples), f"{len(positions)} microphones, 16 kHz"
        srp = srp_share(config, samples, positions)
        table.row(f"{case}, over SRP", f"{ours:.4f} s/s", f"{srp:.3f} s/s", ours / srp, at_most=0.1)
        frames = np.zeros((3750, len(positions), 512), np.float32)
        transforms = best_cpu_s(lambda frames=frames: fft.rfft(frames)) / 60
        table.row(
            f"{case}, over SciPy's FFTs alone",
            f"{ours:.4f} s/s",
            f"{transforms:.5f} s/s",
            ours / transforms,
        )
    turning = Pipeline(with_values(config, {"separation.enabled": True}), 16000)
    for time_s in np.arange(0, 60, 0.02):
        turning.add_rotation_rate(time_s, [0, 0, 0.5 * math.sin(time_s)])
    share = best_cpu_s(lambda: turning.process(samples[:320000])) / 20
    still = core_share(with_values(config, {"separation.enabled": True}), samples[:320000])
    table.row(
        "8 microphones, separating while turning, over still",
        f"{share:.4f} s/s",
        f"{still:.4f} s/s",
        share / still,
    )
    config = build_config(SQUARE | {"array.loopback_channels": [4], "input.sample_rate": 16000})
    heard = talkers(SQUARE, 16000, 10)[1]
    played = np.random.default_rng(0).normal(0, heard.std(), (len(heard), 1))
    echo = core_share(config, np.hstack([heard + np.roll(played, 200), played]))
    table.row("4 microphones, with the echo canceller: share of a core", "", "", echo)
    config = build_config({"simulator.scenario": "beacons", "simulator.duration_s": 10})
    beacons = core_share(config, np.concatenate([moment.samples for moment in simulate(config)]))
    table.row("8 microphones, four beacons: share of a core", "", "", beacons)
    slow, fast = (core_share(*talkers(GRID, rate, 10)) for rate in (16000, 48000))
    table.row(
        "16 microphones, 48 kHz: share of a core",
        f"{fast:.4f} s/s",
        f"16 kHz {slow:.4f} s/s",
        fast,
        at_most=0.15,
    )


def voice_rows(table: Table, folder: Path) -> None:
    config, samples = talkers(SQUARE, 16000, 20)
    runs = [with_values(config, {name: True}) for name in ("separation.enabled", "talkers.enabled")]
    plain = core_share(config, samples)
    separating, naming = (core_share(each, samples) for each in runs)
    table.row(
        "talkers, two people: added share of a core",
        f"{naming:.4f} s/s",
        f"finding alone {plain:.4f} s/s",
        naming - plain,
        at_most=0.03,
    )
    soon = core_share(with_values(runs[0], {"separation.delay_s": 0.08}), samples)
    table.row(
        "separation within 0.08 s, over the default",
        f"{soon:.4f} s/s",
        f"{separating:.4f} s/s",
        soon / separating,
    )
    peaks = {}
    for minutes, each in ((1, config), (1, runs[1]), (10, runs[1]), (60, runs[1])):
        write_changing_talkers(folder / "talkers.wav", minutes)
        peaks[minutes, each.talkers.enabled] = track(folder / "talkers.wav", each).peak_mb
    off, on, soon_mb, late_mb = peaks.values()
    table.row("talkers: added MB", f"{on:.0f} MB", f"{off:.0f} MB", on - off, at_most=60)
    table.row(
        "an hour of changing talkers over 10 minutes: memory",
        f"{late_mb:.0f} MB",
        f"{soon_mb:.0f} MB",
        late_mb / soon_mb,
        at_most=1.03,
    )
    for count, limit in ((16, 0), (64, 1), (128, 0)):
        ring = {"array.shape": "circle", "array.count": count, "array.radius": 0.15}
        config, samples = talkers(ring, 16000, 4)
        both = core_share(with_values(config, {"separation.enabled": True}), samples)
        table.row(
            f"{count} microphones, with separation: share of a core",
            f"{both:.3f} s/s",
            f"finding alone {core_share(config, samples):.3f} s/s",
            both,
            at_most=limit,
        )


def write_changing_talkers(path: Path, minutes: int) -> None:
    """Two at a time, and every 10 s another pair of 60."""
    with soundfile.SoundFile(path, "w", 16000, 4) as file:
        for turn in range(6 * minutes):
            file.write(pair_of_talkers(turn % 30))


@cache
def pair_of_talkers(seed: int) -> Reals:
    pair = [source(47 * seed + offset, kind="speech", seed=seed) for offset in (0, 120)]
    return 0.05 * sound(SQUARE, pair, 10, on=(0, 8))


def response_rows(table: Table, folder: Path) -> None:
    config, samples = talkers(SQUARE, 16000, 20)
    azimuths, hertz = np.radians(np.arange(0, 360, 5)), fft.rfftfreq(256, 1 / 16000)
    directions = np.c_[np.cos(azimuths), np.sin(azimuths), 0 * azimuths]
    positions = positions_of(SQUARE)
    values = np.exp(2j * np.pi / 343 * np.multiply.outer(directions @ positions.T, hertz))
    write_sofa(folder / "ring.sofa", Measurement("", directions, hertz, values, positions))
    measured = with_values(config, {"array.response": str(folder / "ring.sofa")})
    ours, modelled = core_share(measured, samples), core_share(config, samples)
    table.row(
        "4 microphones with a measured response, over none",
        f"{ours:.4f} s/s",
        f"{modelled:.4f} s/s",
        ours / modelled,
        at_most=1.5,
    )


def track(path: Path, config: Config, *prefix: str) -> Usage:
    parameters = path.with_name("config.yaml")
    parameters.write_text(dump_config(config))
    flags = "--config", parameters, "--output", path.with_name("out.csv")
    return usage_of([*prefix, *AOPIT, "track", path, *flags])


def cold_rows(table: Table, folder: Path) -> None:
    config, samples = talkers(SQUARE, 16000, 10)
    soundfile.write(path := folder / "short.wav", samples, 16000, "FLOAT")
    empty = "env", f"NUMBA_CACHE_DIR={folder / 'cache'}"
    cold_s, warm_s = (track(path, config, *empty).wall_s for _ in range(2))
    table.row("`aopit track` on 10 s: seconds", "", f"compiling first, {cold_s:.0f} s", warm_s)


def command_rows(table: Table, folder: Path) -> None:
    tones = np.exp(2j * np.pi * np.outer(np.arange(1_200_000), [0.125, -0.3]))
    block = snapshots(ANTENNA_CIRCLE, [40, -70], len(tones), amplitudes=tones).astype(np.complex64)
    with (folder / "iq.raw").open("wb") as file:
        file.writelines(itertools.repeat(block.tobytes(), 20))
    used = track(
        folder / "iq.raw",
        build_config(ANTENNA_CIRCLE | {"input.sample_rate": 2.4e6, "input.encoding": "cf32"}),
    )
    table.row(
        "5 channels of IQ at 2.4 MS/s in `aopit track`: share of a core",
        f"{used.cpu_s:.2f} s, start-up included",
        "10 s of input",
        used.cpu_s / 10,
        at_most=0.3,
    )
    (folder / "iq.raw").unlink()

    config, samples = talkers(CIRCLE, 16000, 60)
    runs = []
    for repeats in (2, 20):
        soundfile.write(folder / "long.wav", np.tile(samples, (repeats, 1)), 16000)
        runs.append(track(folder / "long.wav", config))
    table.row(
        "20 minutes over 2 in `aopit track`: time",
        f"{runs[1].cpu_s:.1f} s",
        f"{runs[0].cpu_s:.1f} s",
        runs[1].cpu_s / runs[0].cpu_s,
        at_most=11,
    )
    table.row(
        "20 minutes over 2 in `aopit track`: memory",
        f"{runs[1].peak_mb:.0f} MB",
        f"{runs[0].peak_mb:.0f} MB",
        runs[1].peak_mb / runs[0].peak_mb,
        at_most=1.2,
    )

    peaks = []
    for size in (2e8, 2e9):
        with new_bag(folder / "bag") as bag:
            bag.write_parameters(10**9, config)
            for start in range(0, math.ceil(size / samples[0].nbytes), 1600):
                stamp = 10**9 + start * 62500
                bag.write(
                    "frames",
                    stamp,
                    bag.messages.array_frame(
                        Frame(samples[start % len(samples) :][:1600], 16000, 0, stamp, start)
                    ),
                )
        peaks.append(
            usage_of([*AOPIT, "evaluate", folder / "bag", "--output", folder / "report"]).peak_mb
        )
    table.row(
        "2 GB bag over 200 MB in `aopit evaluate`: memory",
        f"{peaks[1]:.0f} MB",
        f"{peaks[0]:.0f} MB",
        peaks[1] / peaks[0],
        at_most=1.2,
    )
    table.row("2 GB bag in `aopit evaluate`: MB", "", "", peaks[1], at_most=500)
    bare, helped = (
        min(usage_of(command).wall_s for _ in range(5))
        for command in ([sys.executable, "-c", ""], [*AOPIT, "--help"])
    )
    table.row("`aopit --help`: seconds", "", f"bare Python {bare:.3f} s", helped, at_most=0.3)


def main() -> int:
    parts = (
        "odas",
        "odas-live",
        "tracker",
        "sound",
        "voices",
        "response",
        "commands",
        "node",
        "live",
        "cold",
        "localization",
        "evaluation",
    )
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--odas", type=Path, help="an odaslive binary; without it the ODAS rows are left out"
    )
    parser.add_argument("--only", choices=parts, action="append")
    options, table = parser.parse_args(), Table()
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        for part, rows in zip(
            parts,
            (
                lambda: (
                    options.odas and beside_odas.command_rows(table, Path(folder), options.odas)
                ),
                lambda: options.odas and beside_odas.live_rows(table, Path(folder), options.odas),
                lambda: tracker_rows(table),
                lambda: sound_rows(table),
                lambda: voice_rows(table, Path(folder)),
                lambda: response_rows(table, Path(folder)),
                lambda: command_rows(table, Path(folder)),
                lambda: node_rows(table, Path(folder)),
                lambda: live_rows(table, Path(folder)),
                lambda: cold_rows(table, Path(folder)),
                lambda: localizer_rows(table, Path(folder)),
                lambda: evaluation_rows(table, Path(folder)),
            ),
            strict=True,
        ):
            if part in (options.only or parts):
                rows()
    return int(table.missed > 0)


if __name__ == "__main__":
    sys.exit(main())
