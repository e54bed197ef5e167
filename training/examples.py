"""Runs the package's own stages over a scene, and says what the detector should make of it."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import fft

from aopit_ros.arrays.configured import geometry_of
from aopit_ros.arrays.geometry import Geometry
from aopit_ros.arrays.models import response_of
from aopit_ros.arrays.response import ALL_BINS
from aopit_ros.config import Config, build_config
from aopit_ros.core.errors import AopitError
from aopit_ros.core.numeric import Reals, squared
from aopit_ros.core.rotation import RotationLog
from aopit_ros.core.tick import Tick
from aopit_ros.sound.chain import SoundChain
from aopit_ros.sound.doa.detections import LOBE_SIMILARITY, NARROW_BAND
from aopit_ros.sound.doa.detector import (
    HOLD_S,
    OUTPUTS,
    PRESENT,
    SOUNDING,
    STACKED,
    STEP_S,
    Detector,
)
from aopit_ros.sound.doa.features import LEAST_HEIGHT_GAP
from aopit_ros.sound.doa.grid import SECTORS
from aopit_ros.sound.doa.levels import SUSTAINED_STEPS
from aopit_ros.sound.frontend.bands import default_band

from .draws import Rng, one_of, spread
from .layouts import Layout, random_layout
from .scenes import Scene, bench_scene, random_scene

STEPS = 42
_KINDS = {"plain": 29, "people": 18, "crowded": 12, "bench": 11, "walled": 7}
_KINDS |= {"machines": 8, "neighbours": 9, "stacked": 6}
# The most that an array measures for each kind, in metres. These kinds are at most at 16 kHz.
_WIDEST = {"crowded": 0.4, "walled": 0.2, "bench": 1.2, "people": 0.4, "machines": 0.5}
_WIDEST |= {"neighbours": 0.5, "stacked": 0.4}
# The deviation of a source's bump, in sectors.
_BUMP = 1.0
# A source this many times weaker than the loudest of late is background, or may be taken for it.
_BACKGROUND = 90.0
_FAINT = 28.0
# After this many steps of loud sound, a lasting noise stays background through the pauses too.
_SUSTAINED_STEPS = SUSTAINED_STEPS // 2
# Standard deviations of chance that a step of a source could at best give.
_INAUDIBLE = 1.5
# Another source hides one this many times more than noise does: it takes the bin's subspace.
_MASKING = 2.0


class Example(NamedTuple):
    maps: Reals  # (steps, sectors, maps)
    scalars: Reals  # (steps, scalars)
    # (steps, sectors, OUTPUTS + 1): the detector's outputs, and how much the sector counts.
    labels: Reals


def make_example(seed: tuple[int, int]) -> Example:
    rng = np.random.default_rng(seed)
    kind = one_of(rng, _KINDS)
    while True:
        layout = random_layout(rng)
        widest = _WIDEST.get(kind)
        if widest and (layout.rate > 16000 or np.ptp(layout.positions, axis=0).max() > widest):
            continue
        # Few microphones cannot part such sources, and would only teach the detector to guess.
        if kind in ("neighbours", "stacked") and len(layout.positions) < 4:
            continue
        try:
            config, geometry = _configured(rng, layout, kind != "people")
            if kind == "stacked" and geometry.dimension < 3:
                continue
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
    return Example(np.array(recorder.maps), np.array(recorder.scalars), labels.astype("f2"))


def _configured(rng: Rng, layout: Layout, may_be_narrow: bool) -> tuple[Config, Geometry]:
    values = {"array.positions": layout.stated.ravel().tolist(), "array.wave_speed": layout.speed}
    values["array.baffle"] = layout.stated_baffle
    geometry = geometry_of(build_config(values).array)
    assert geometry
    if may_be_narrow and rng.random() < 0.13:
        low, high = default_band(geometry, layout.speed, layout.rate)
        ratio = spread(rng, *one_of(rng, {(1.05, 1.4): 1, (1.4, 10): 1}))
        top = rng.uniform(min(3 * low * ratio**0.5, high), high)
        values["doa.band_hz"] = [top / ratio, top]
    return build_config(values), geometry


class _Recorder(Detector):
    """Stands in the detector's place in the chain, keeps its inputs, and finds nothing."""

    def __init__(self) -> None:
        self.maps: list[Reals] = []
        self.scalars: list[Reals] = []

    def cleared(self) -> "_Recorder":
        self.maps = []
        self.scalars = []
        return self

    def detect(self, maps: Reals, scalars: Reals) -> Reals:
        self.maps.append(maps.astype("f2"))
        self.scalars.append(scalars[0].astype("f2"))
        return np.full((SECTORS, OUTPUTS), -np.inf, np.float32)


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
    grid = chain.bands[0].finder.grid
    labels = np.zeros((OUTPUTS, STEPS, SECTORS))
    # How far each sector's truth is a matter of opinion.
    unsure = np.zeros((STEPS, SECTORS))
    noise = _powers(chain, scene.noise).mean(axis=(0, 1)) + 1e-30
    powers = [_powers(chain, source.signal) for source in scene.sources]
    levels = np.array([power.sum(axis=2).max(axis=1) for power in powers]).reshape(-1, STEPS)
    everything = np.sum(powers, axis=0)
    placed: list[tuple[Reals, Reals]] = []
    for source, power, level in zip(scene.sources, powers, levels, strict=True):
        others = _MASKING * np.maximum(everything - power, 0)
        # The Wiener mask, (steps, frames, bins), squared.
        mask = (power / (power + noise + others + 1e-4 * power.max())) ** 2
        deviations = np.sqrt(mask.max(axis=1).sum(axis=1) * geometry.count * (geometry.count - 1))
        own = np.maximum.accumulate(level)
        sounding = (level > own / 500) & (deviations > _INAUDIBLE)
        present = _held(sounding.astype(float)) > 0
        behind = _loudest(levels.max(axis=0), own, source.is_lasting) / (own + 1e-30)
        times = (np.arange(STEPS) + 0.6) / STEPS * (len(source.path) - 1)
        path = np.stack([np.interp(times, np.arange(len(x)), x) for x in source.path.T], 1)
        directions = path / np.linalg.norm(path, axis=1, keepdims=True)
        points = directions @ geometry.axes
        bumps = _bumps(chain, points)
        for twin in _twins(chain, geometry, layout, points[STEPS // 2], mask.sum(axis=(0, 1))):
            if len(source.path) == 1:
                bumps = np.maximum(bumps, _bumps(chain, twin[None]))
            else:
                unsure = np.maximum(unsure, 0.9 * present[:, None])
        wanted = behind < _FAINT
        there = bumps * (present & wanted)[:, None]
        labels[PRESENT] = np.maximum(labels[PRESENT], there)
        labels[SOUNDING] = np.maximum(labels[SOUNDING], bumps * (sounding & wanted)[:, None])
        faint = present & ~wanted & (behind < _BACKGROUND)
        unsure = np.maximum(unsure, bumps**0.25 * faint[:, None])
        elevations = np.arcsin(directions[:, 2])
        for other, other_elevations in placed if geometry.dimension == 3 else ():
            apart = np.abs(elevations - other_elevations) > LEAST_HEIGHT_GAP
            labels[STACKED] = np.maximum(labels[STACKED], np.sqrt(there * other) * apart[:, None])
        placed.append((there, elevations))
    counted = np.maximum(1 - unsure, labels[PRESENT]) * (0.6 if grid.mirrored else 1)
    return np.concatenate([labels, counted[None]]).transpose(1, 2, 0)


def _held(values: Reals) -> Reals:
    """The highest of (steps,) within the detector's hold."""
    steps = int(HOLD_S / STEP_S)
    return np.lib.stride_tricks.sliding_window_view(np.pad(values, (steps, 0)), steps + 1).max(1)


def _loudest(levels: Reals, own: Reals, is_lasting: bool) -> Reals:
    """The level, (steps,), that a source of its `own` level is background against."""
    loudest = _held(levels)
    if is_lasting:
        sustained = np.cumsum(levels > _FAINT * own) >= _SUSTAINED_STEPS
        return np.where(sustained, np.maximum.accumulate(levels), loudest)
    return loudest


def _bumps(chain: SoundChain, points: Reals) -> Reals:
    """Wider where azimuth means less: near the axis, and along a line."""
    grid = chain.bands[0].finder.grid
    sectors, level = grid.angles_of(points)
    if grid.mirrored:
        level = level * np.maximum(np.abs(np.cos(sectors * 2 * np.pi / SECTORS)), 0.25) ** 0.5
    off = (np.arange(SECTORS) - sectors[:, None] + SECTORS / 2) % SECTORS - SECTORS / 2
    bumps = np.exp(-0.5 * (off * np.clip(1.2 * level, 0.1, 1)[:, None] / _BUMP) ** 2)
    if not grid.mirrored:
        return bumps
    return np.maximum(bumps, bumps[:, (SECTORS // 2 - np.arange(SECTORS)) % SECTORS])


def _twins(
    chain: SoundChain, geometry: Geometry, layout: Layout, point: Reals, audible: Reals
) -> list[Reals]:
    """Grating lobes: other points that look the same in all the bins where a source is heard."""
    frequencies = chain.stft.frequencies
    grid = chain.bands[0].finder.grid
    if not audible.any():
        return []
    bins = np.searchsorted(np.cumsum(audible) / audible.sum(), np.linspace(0.05, 0.95, 7))
    if frequencies[bins[-1]] > NARROW_BAND * frequencies[bins[0]]:
        return []
    wavenumbers = 2 * np.pi * frequencies[bins] / layout.speed
    response = response_of(geometry, layout.stated_baffle, wavenumbers.astype("f4"))
    beamwidth = 2 / (wavenumbers[0] * np.sqrt(geometry.variances[-1]))
    table = response.vectors(grid.points)
    return response.look_alikes(point, ALL_BINS, grid.points, table, LOBE_SIMILARITY, beamwidth)
