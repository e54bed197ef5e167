"""F1 in simulated rooms, per array, beside SRP-PHAT and ODAS. Run with `make rooms`."""

import measuring  # noqa: F401  # isort: skip

import argparse
import sys
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import odas
import pyroomacoustics
from room_scenes import ARRAYS, DURATION_S, Scene, load_scene
from scipy.signal import resample_poly, stft

from aopit_ros import Pipeline
from aopit_ros.config import build_config
from aopit_ros.core.numeric import Complexes, Reals
from aopit_ros.pipeline import Estimate
from support.scenes import error_deg

# Seeds below 2000 are for tuning.
HELD_OUT = range(2000, 2008)
TICK_S = 0.1
HIT_DEG = 10.0
# A talker must be reported from this long after an utterance starts, and may be this long after.
ONSET_S, HOLD_S = 0.25, 1.0
TICKS = TICK_S * np.arange(1, round(DURATION_S / TICK_S) + 1)
SRP_WINDOW_S = 0.5
# SRP is slow, so it is asked once per window, and aopit is scored at those times as well.
SRP_TICKS = SRP_WINDOW_S * np.arange(1, round(DURATION_S / SRP_WINDOW_S) + 1)
SRP_BANDS_HZ = ((300, 3500), (1000, 7000))
SRP_STEP_DEG = 3
SRP_ELEVATIONS_DEG = (0, 15, 30)
# ODAS gets the best of these for each array, and of counting its tracks from each activity on.
ODAS_TUNINGS = [
    odas.Tuning(*energies) for energies in ((0.4, 0.25), (0.3, 0.15), (0.2, 0.1), (0.14, 0.07))
]
ODAS_ACTIVITIES = (0.0, 0.1, 0.5)
ODAS_HOP_S = 0.008

# The azimuths, in degrees, that are reported at a time.
Finder = Callable[[float], list[float]]


def talking(scene: Scene, time: float) -> list[float]:
    return sorted({a for a, start, end, _ in scene.utterances if start + ONSET_S <= time <= end})


def score(finder: Finder, scene: Scene, ticks: Reals) -> float:
    """F1 of a scene with talkers; without any, one minus the ghosts per tick."""
    hits = ghosts = misses = 0
    for time in ticks:
        found, needed = finder(time), talking(scene, time)
        allowed = {a for a, start, end, _ in scene.utterances if start <= time <= end + HOLD_S}
        for azimuth in [*needed, *sorted(allowed.difference(needed))]:
            errors = np.abs((np.array(found) - azimuth + 180) % 360 - 180)
            if found and errors.min() <= HIT_DEG:
                found.pop(int(errors.argmin()))
                hits += azimuth in needed
            else:
                misses += azimuth in needed
        ghosts += len(found)
    if not len(scene.utterances):
        return 1 - ghosts / len(ticks)
    return 2 * hits / (2 * hits + ghosts + misses)


def hit_errors(scene: Scene, estimates: list[Estimate]) -> list[tuple[float, bool, bool]]:
    """For each hit: its elevation's error in degrees, and whether each angle is within 2σ."""
    return [
        (
            rise := np.degrees(bearing.elevation) - elevation,
            abs(rise) <= 2 * np.degrees(bearing.elevation_std),
            error <= 2 * np.degrees(bearing.azimuth_std),
        )
        for estimate in estimates
        for bearing in estimate.bearings
        for azimuth, start, end, elevation in scene.utterances
        if start <= estimate.time_s <= end and (error := error_deg(bearing, azimuth)) <= HIT_DEG
    ]


def odas_finders(program: Path, scene: Scene) -> list[Finder]:
    def find(tracks: Reals, least_activity: float, time: float) -> list[float]:
        recent = tracks[: round(time / ODAS_HOP_S)][-round(ONSET_S / ODAS_HOP_S) :]
        ids, x, y, _, _ = recent[-1].T
        azimuths = np.arccos(x.clip(-1, 1)) if scene.is_line else np.arctan2(y, x)
        return np.degrees(azimuths[(ids > 0) & (recent[:, :, 4].max(0) >= least_activity)]).tolist()

    samples = resample_poly(scene.samples, 16000, scene.rate)
    runs = [odas.run(program, scene.positions, samples, tuning) for tuning in ODAS_TUNINGS]
    return [partial(find, run.tracks, least) for run in runs for least in ODAS_ACTIVITIES]


def aopit_finder(estimates: list[Estimate]) -> Finder:
    def find(time: float) -> list[float]:
        recent = [e for e in estimates if time - TICK_S < e.time_s - 1e-6 <= time]
        return [float(np.degrees(b.azimuth)) for b in recent[-1].bearings] if recent else []

    return find


class Srp:
    """pyroomacoustics' SRP-PHAT for one array and band.

    Its loop over directions is slow, so only the first window goes through it. All windows go
    through one matrix product with its steering vectors, which must give the same map.
    """

    def __init__(self, scene: Scene, band_hz: tuple[int, int]) -> None:
        self._size = 2 * round(0.008 * scene.rate)
        self._azimuths = np.arange(0, 181 if scene.is_line else 360, SRP_STEP_DEG)
        raised = {"dim": 3, "colatitude": np.radians(90 - np.array(SRP_ELEVATIONS_DEG))}
        srp = pyroomacoustics.doa.SRP(
            scene.positions.T,
            scene.rate,
            self._size,
            azimuth=np.radians(self._azimuths),
            **({} if scene.is_line else raised),
        )
        spectra = self._spectra(scene, SRP_WINDOW_S)
        srp.locate_sources(spectra, num_src=1, freq_range=list(band_hz))
        self._bins = srp.freq_bins
        self._steering = np.stack(
            [srp.mode_vec[self._bins, :, n] for n in range(srp.grid.n_points)], axis=2
        ).astype(np.complex64)
        self._columns = np.round(np.degrees(srp.grid.azimuth) % 360 / SRP_STEP_DEG).astype(int)
        ours = self._map(spectra)
        np.testing.assert_allclose(
            ours / ours.max(), srp.grid.values / srp.grid.values.max(), atol=1e-4
        )

    def _spectra(self, scene: Scene, time: float) -> Complexes:
        start, end = round((time - SRP_WINDOW_S) * scene.rate), round(time * scene.rate)
        return stft(scene.samples[start:end].T, nperseg=self._size)[2]

    def _map(self, spectra: Complexes) -> Reals:
        chosen = spectra[:, self._bins].transpose(1, 0, 2)
        phases = chosen / np.maximum(np.abs(chosen), 1e-14)
        steered = phases @ phases.conj().transpose(0, 2, 1) @ self._steering
        return (self._steering.conj() * steered).real.sum(axis=(0, 1))

    def find(self, scene: Scene, time: float) -> list[float]:
        """As many of the highest peaks as there are talkers, each at its best elevation."""
        count = len(talking(scene, time))
        if not count:
            return []
        power = np.full(len(self._azimuths), -np.inf)
        np.maximum.at(power, self._columns, self._map(self._spectra(scene, time)))
        padded = np.pad(power, 1, "reflect" if scene.is_line else "wrap")
        peaks = np.flatnonzero((power > padded[:-2]) & (power >= padded[2:]))
        return [float(self._azimuths[peak]) for peak in peaks[np.argsort(-power[peaks])][:count]]


def score_array(
    array: str, seeds: Sequence[int], cache: Path, odaslive: Path | None
) -> list[float]:
    """In the order of the table's columns."""
    spoken, ghosts, hits, theirs = [], [], [], []
    srps: list[Srp] = []
    for seed in seeds:
        scene = load_scene(array, seed, cache)
        config = build_config({"array.positions": scene.positions.tolist()})
        estimates = Pipeline(config, scene.rate).process(scene.samples)
        ours = aopit_finder([estimate for estimate in estimates if estimate.bearings])
        if not len(scene.utterances):
            ghosts.append(1 - score(ours, scene, TICKS))
            continue
        hits += hit_errors(scene, estimates)
        srps = srps or [Srp(scene, band) for band in SRP_BANDS_HZ]
        peers = [score(partial(srp.find, scene), scene, SRP_TICKS) for srp in srps]
        spoken.append([score(ours, scene, TICKS), score(ours, scene, SRP_TICKS), *peers])
        if odaslive:
            theirs.append([score(each, scene, TICKS) for each in odas_finders(odaslive, scene)])
    means = np.mean(spoken, axis=0) if spoken else np.full(3, np.nan)
    best_odas = np.mean(theirs, axis=0).max() if theirs else np.nan
    *elevation, azimuth = np.mean(hits, axis=0) if hits else np.full(3, np.nan)
    rest = np.mean(ghosts or np.nan), azimuth, *(elevation if scene.is_flat else [np.nan] * 2)
    return [means[0], best_odas, means[1], means[2:].max(), *rest]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, help="take rooms from here on, not the held-out")
    parser.add_argument("--seeds", type=int, default=8, help="rooms per array, with --first-seed")
    parser.add_argument("--cache", type=Path, default=Path("output/rooms"))
    parser.add_argument("--odas", type=Path, help="an odaslive binary")
    args = parser.parse_args()
    first = args.first_seed
    seeds = HELD_OUT if first is None else range(first, first + args.seeds)
    if not seeds or seeds[0] < 0:
        parser.error("--first-seed must be at least 0, and --seeds at least 1")

    def show(name: str, values: list[float]) -> None:
        print(
            f"| {name} |",
            *("|" if np.isnan(value) else f"{value:.2f} |" for value in values),
            flush=True,
        )

    print(
        "| array | F1 | ODAS | F1 every 0.5 s | SRP | ghosts per tick | azimuth within 2σ | "
        "elevation too high (°) | within 2σ |"
    )
    print("| --- " * 9 + "|", flush=True)
    rows = []
    for array in ARRAYS:
        try:
            rows.append(score_array(array, seeds, args.cache, args.odas))
        except FileNotFoundError as error:
            sys.exit(f"{error}. The talkers need the espeak-ng program: apt install espeak-ng")
        show(array, rows[-1])
    show("mean", np.ma.masked_invalid(rows).mean(axis=0).filled(np.nan).tolist())


if __name__ == "__main__":
    main()
