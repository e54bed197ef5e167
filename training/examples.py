"""Runs the package's own stages over a scene, and says what the detector should make of it."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import fft

from aopit_ros.arrays.geometry import Geometry, geometry_of
from aopit_ros.arrays.models import response_of
from aopit_ros.arrays.response import ALL_BINS
from aopit_ros.config import Config, build_config
from aopit_ros.core.errors import AopitError
from aopit_ros.core.numeric import Reals, squared
from aopit_ros.core.rotation import RotationLog
from aopit_ros.core.tick import Tick
from aopit_ros.sound.bands import default_band
from aopit_ros.sound.chain import SoundChain
from aopit_ros.sound.detector import HOLD_S, OUTPUTS, STEP_S, Detector
from aopit_ros.sound.grid import SECTORS

from .draws import Rng, one_of, spread
from .layouts import Layout, random_layout
from .scenes import Scene, bench_scene, random_scene

STEPS = 36
# The deviation of a source's bump, in sectors.
_BUMP = 1.0
# A source this many times weaker than the loudest of late is background, or may be taken for it.
_BACKGROUND, _FAINT = 40.0, 16.0
# Standard deviations of chance that a step of a source could at best give.
_INAUDIBLE = 1.5
# Another source hides one this many times more than noise does: it takes the bin's subspace.
_MASKING = 2.0


class Example(NamedTuple):
    maps: Reals  # (steps, sectors, maps)
    figures: Reals  # (steps, figures)
    # (steps, sectors, 3): present, sounding now, and how much the sector counts.
    labels: Reals


def make_example(seed: tuple[int, int], kind: str) -> Example:
    """`kind` is plain, crowded, walled or bench."""
    rng = np.random.default_rng(seed)
    while True:
        layout = random_layout(rng)
        widest = {"crowded": 0.4, "walled": 0.2, "bench": 1.2}.get(kind)
        if widest and (layout.rate > 16000 or np.ptp(layout.positions, axis=0).max() > widest):
            continue
        try:
            config, geometry = _configured(rng, layout)
            recorder = _Recorder()
            chain = SoundChain(config, geometry, layout.rate, itertools.count(), recorder.cleared)
            break
        except AopitError:
            continue
    band = float(chain.stft.frequencies[0]), float(chain.stft.frequencies[-1]) + 1
    stage = rng, layout, STEPS * chain.tick, band
    scene = bench_scene(*stage) if kind == "bench" else random_scene(*stage, kind)
    if scene.learnt is not None:
        chain.start_learning()
        _play(chain, config, scene.learnt)
        chain.finish_learning()
    _play(chain, config, scene.samples)
    labels = _labels(chain, geometry, layout, scene)
    return Example(np.array(recorder.maps), np.array(recorder.figures), labels.astype("f2"))


def _configured(rng: Rng, layout: Layout) -> tuple[Config, Geometry]:
    values = {"array.positions": layout.stated.ravel().tolist(), "array.wave_speed": layout.speed}
    values["array.baffle"] = layout.stated_baffle
    geometry = geometry_of(build_config(values).array)
    assert geometry
    if rng.random() < 0.13:
        low, high = default_band(geometry, layout.speed, layout.rate)
        ratio = spread(rng, *one_of(rng, {(1.05, 1.4): 1, (1.4, 10): 1}))
        top = rng.uniform(min(3 * low * ratio**0.5, high), high)
        values["doa.band_hz"] = [top / ratio, top]
    return build_config(values), geometry


class _Recorder(Detector):
    """Stands in the detector's place in the chain, keeps its inputs, and finds nothing."""

    def __init__(self) -> None:
        self.maps: list[Reals] = []
        self.figures: list[Reals] = []

    def cleared(self) -> "_Recorder":
        self.maps, self.figures = [], []
        return self

    def detect(self, maps: Reals, figures: Reals) -> Reals:
        self.maps.append(maps.astype("f2"))
        self.figures.append(figures.astype("f2"))
        return np.full((OUTPUTS, SECTORS), -np.inf)


def _play(chain: SoundChain, config: Config, samples: Reals) -> None:
    """`samples` is (sensors, samples)."""
    for block in np.ascontiguousarray(samples.T).reshape(STEPS, chain.tick, -1):
        chain.step(Tick(block, 0.0, 0.0, [], RotationLog()), config)


def _powers(chain: SoundChain, signal: Reals) -> Reals:
    """(steps, frames, bins), on the chain's own frames."""
    hop = chain.stft.hop
    hops = np.pad(signal, (hop, 0)).reshape(-1, hop)
    spectra = fft.rfft(np.hstack([hops[:-1], hops[1:]]) * np.hanning(2 * hop).astype("f4"))
    return squared(spectra[:, chain.stft.bins]).reshape(STEPS, chain.tick // hop, -1)


def _labels(chain: SoundChain, geometry: Geometry, layout: Layout, scene: Scene) -> Reals:
    grid, labels = chain.bands[0].finder.grid, np.zeros((3, STEPS, SECTORS))
    noise = _powers(chain, scene.noise).mean(axis=(0, 1)) + 1e-30
    powers = [_powers(chain, source.signal) for source in scene.sources]
    levels = np.array([power.sum(axis=2).max(axis=1) for power in powers]).reshape(-1, STEPS)
    everything = np.sum(powers, axis=0)
    so_far = np.maximum.accumulate(levels, axis=1)
    for source, power, level, own in zip(scene.sources, powers, levels, so_far, strict=True):
        others = _MASKING * (everything - power)
        shares = power / (power + noise + np.maximum(others, 0) + 1e-4 * power.max())
        chance = np.sqrt(
            (shares**2).max(axis=1).sum(axis=1) * geometry.count * (geometry.count - 1)
        )
        clearly = np.sqrt((shares**2).sum(axis=(1, 2)) * geometry.count * (geometry.count - 1))
        sounding = (level > own / 500) & (np.minimum(chance, clearly) > _INAUDIBLE)
        behind = so_far.max(axis=0) / (own + 1e-30)
        present = np.convolve(sounding, np.ones(1 + int(HOLD_S / STEP_S)))[:STEPS] > 0
        times = (np.arange(STEPS) + 0.6) / STEPS * (len(source.path) - 1)
        path = np.stack(
            [np.interp(times, np.arange(len(source.path)), x) for x in source.path.T], 1
        )
        points = path / np.linalg.norm(path, axis=1, keepdims=True) @ geometry.axes
        bumps = _bumps(chain, points)
        for twin in _twins(
            chain, geometry, layout, points[STEPS // 2], (shares**2).sum(axis=(0, 1))
        ):
            if len(source.path) == 1:
                bumps = np.maximum(bumps, _bumps(chain, twin[None]))
            else:
                labels[2] = np.maximum(labels[2], 0.9 * present[:, None])
        wanted, doubtful = behind < _FAINT, (behind >= _FAINT) & (behind < _BACKGROUND)
        for row, times in enumerate((present & wanted, sounding & wanted, present & doubtful)):
            labels[row] = np.maximum(
                labels[row], bumps ** (0.25 if row == 2 else 1) * times[:, None]
            )
    labels[2] = np.maximum(1 - labels[2], labels[0]) * (0.6 if grid.mirrored else 1)
    return labels.transpose(1, 2, 0)


def _bumps(chain: SoundChain, points: Reals) -> Reals:
    """Wider where azimuth means less: near the axis, and along a line."""
    grid = chain.bands[0].finder.grid
    sectors, level = grid.angles_of(points)
    if grid.mirrored:
        level = level * np.maximum(np.abs(np.cos(sectors * 2 * np.pi / SECTORS)), 0.25) ** 0.5
    off = (np.arange(SECTORS) - sectors[:, None] + SECTORS / 2) % SECTORS - SECTORS / 2
    bumps = np.exp(-0.5 * (off * np.clip(1.2 * level, 0.1, 1)[:, None] / _BUMP) ** 2)
    return np.maximum(
        bumps, bumps[:, (SECTORS // 2 - np.arange(SECTORS)) % SECTORS] * grid.mirrored
    )


def _twins(
    chain: SoundChain, geometry: Geometry, layout: Layout, point: Reals, audible: Reals
) -> list[Reals]:
    """Grating lobes: other points that look the same in all the bins where a source is heard."""
    frequencies, grid = chain.stft.frequencies, chain.bands[0].finder.grid
    if not audible.any():
        return []
    bins = np.searchsorted(np.cumsum(audible) / audible.sum(), np.linspace(0.05, 0.95, 7))
    if frequencies[bins[-1]] > 1.5 * frequencies[bins[0]]:
        return []
    wavenumbers = 2 * np.pi * frequencies[bins] / layout.speed
    response = response_of(geometry, layout.stated_baffle, wavenumbers.astype("f4"))
    beamwidth = 2 / (wavenumbers[0] * np.sqrt(geometry.variances[-1]))
    table = response.vectors(grid.points)
    return response.look_alikes(point, ALL_BINS, grid.points, table, 0.93, beamwidth)
