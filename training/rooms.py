"""Carries sound to the sensors: image sources in a box, a diffuse tail, spheres and motion."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from aopit_ros.arrays.response import unit_phasors
from aopit_ros.arrays.sphere import sphere_response
from aopit_ros.core.numeric import Complexes, Reals

from .draws import Rng, hiss, one_of, spread, toward
from .layouts import Layout

_EARLY_S = 0.04
_LONGEST_TAIL_S = 0.75
# Image sources of a still source, and of one that moves. The diffuse tail stands for the rest.
_MOST_IMAGES = 36
_MOVING_IMAGES = 14
_ORDERS = np.stack(np.meshgrid(*[np.arange(-2, 3)] * 3, indexing="ij"), axis=-1).reshape(-1, 3)
_BLOCKS = 192


@dataclass(frozen=True)
class Room:
    size: Reals
    # The array's place.
    centre: Reals
    # Of the amplitude, at the two ends of each axis.
    reflections: Reals
    # 0 in the open.
    rt60: float


def random_room(rng: Rng, water: bool) -> Room:
    if rng.random() < 0.24:
        ground = np.zeros((2, 3))
        ground[0, 2] = one_of(rng, {0.0: 3, rng.uniform(0.2, 0.9): 2})
        return Room(np.full(3, 1e3), np.array([500, 500, spread(rng, 0.3, 3)]), ground, 0.0)
    width = spread(rng, 3, 13)
    rt60 = spread(rng, *one_of(rng, {(0.2, 0.7): 3, (0.1, 1.5): 2}))
    size = np.array([width, width * rng.uniform(0.6, 1.3), rng.uniform(2.4, 3 + width / 5)])
    if water:
        size = size * [4, 3, 1.5]
        rt60 = rt60 / 3
    centre = size * rng.uniform([0.2, 0.2, 0.1], [0.8, 0.8, 0.6])
    if rng.random() < 0.3:
        centre[0] = spread(rng, 0.08, 0.6)
    area = 2 * (size @ np.roll(size, 1))
    kept = np.exp(-0.161 * (343 / 1480 if water else 1) * size.prod() / (area * rt60) / 2)
    return Room(size, centre, kept ** np.exp(rng.normal(0, 0.5, (2, 3))), rt60)


def open_air() -> Room:
    return Room(np.full(3, 1e3), np.full(3, 500.0), np.zeros((2, 3)), 0.0)


def walled_room(rng: Rng) -> Room:
    """The array stands by a hard wall, which gives each source one echo nearly as strong."""
    room = random_room(rng, False)
    room.centre[0] = spread(rng, *one_of(rng, {(0.08, 0.35): 3, (0.35, 1.5): 2}))
    room.reflections[0, 0] = rng.uniform(0.65, 0.98)
    return room


class Acoustics:
    """One array in one room. Signals are (sensors, samples), and direct sound has gain 1."""

    def __init__(self, rng: Rng, layout: Layout, room: Room, yaws: Reals | None = None) -> None:
        """The array turns through `yaws`, in radians at even times, or stands still."""
        self._rng = rng
        self._layout = layout
        self._room = room
        self._yaws = yaws
        rate = layout.rate
        speed = layout.speed
        shortening = 2 if rate > 50000 else 1
        self._size = 2 ** int(np.ceil(np.log2(1.5 * _EARLY_S * rate / shortening)))
        self._hertz = fft.rfftfreq(self._size, 1 / rate)
        self._lead = self._size // 8
        if layout.radius:
            knots = np.linspace(0, min(rate / 2, 12000), 129)
            table = sphere_response(
                2 * np.pi * knots / speed * layout.radius, np.cos(np.linspace(0, np.pi, 91))
            )
            self._sphere = table[
                np.minimum(np.rint(self._hertz / knots[1]), 128).astype(int)
            ].T.astype("c8")
        middles = (np.arange(_BLOCKS) + 0.5) / _BLOCKS * rate / 2
        apart = np.linalg.norm(layout.positions[:, None] - layout.positions, axis=2)
        coherence = np.sinc(
            2 * middles[:, None, None] * apart * (1.35 if layout.radius else 1) / speed
        )
        values, axes = np.linalg.eigh(coherence)
        self._mix = (axes * np.sqrt(np.maximum(values, 0))[:, None] @ axes.swapaxes(1, 2)).astype(
            "f4"
        )
        # A table, a housing or a body scatters sound differently from each side.
        self._scatter = one_of(rng, {0.0: 4, 0.1: 3, 0.2: 2, 0.35: 1})
        self._furnished = room.rt60 > 0 and speed < 1000 and rng.random() < 0.35

    def diffuse(self, signals: Reals) -> Reals:
        """Unrelated signals, made as coherent as sound from all around is."""
        sensors, length = signals.shape
        size = 2 * _BLOCKS * fft.next_fast_len(length // (2 * _BLOCKS) + 1, True)
        blocks = fft.rfft(signals, size)[:, :-1].reshape(sensors, _BLOCKS, -1).swapaxes(0, 1)
        mixed = (self._mix @ np.ascontiguousarray(blocks).view("f4")).view("c8")
        return fft.irfft(mixed.swapaxes(0, 1).reshape(sensors, -1), size)[:, :length]

    def reach(self, direction: Reals) -> float:
        """How far the walls are in that direction."""
        ends = np.where(direction > 0, self._room.size - self._room.centre, self._room.centre)
        return float((ends / (np.abs(direction) + 1e-9)).min())

    def as_seen(self, path: Reals) -> Reals:
        """A `path` of offsets along the room's axes, (times, 3), in the array's own frame."""
        if self._yaws is None:
            return path
        return _turned(_resampled(path, np.linspace(0, 1, len(self._yaws))), -self._yaws)

    def hear(self, signal: Reals, path: Reals, faces_away: bool = False) -> Reals:
        """`path` has the source's offset from the array, (times, 3), once or at even times."""
        rng = self._rng
        middle = path[len(path) // 2]
        # Most sources send less to the sides and the back than toward the listener.
        sideways = one_of(rng, {1.0: 1, rng.uniform(0.45, 1): 1})
        if faces_away:
            sideways = rng.uniform(1.1, 1.8)
        places, gains = self._images(middle, sideways)
        response = self._tail(float(np.linalg.norm(middle)), sideways)
        is_still = len(path) == 1 and self._yaws is None
        if is_still:
            if self._furnished:
                places, gains = self._with_furniture(places, gains, middle)
            spectra = (
                self._arrivals(places, float(np.linalg.norm(middle))) * gains[:, None, None]
            ).sum(axis=0)
            early = fft.irfft(spectra * self._scattering(), self._size)
            response[:, : self._size] += early
        size = fft.next_fast_len(len(signal) + response.shape[1], True)
        heard = fft.irfft(fft.rfft(response, size) * fft.rfft(signal, size), size)
        heard = heard[:, self._lead : self._lead + len(signal)]
        return heard if is_still else heard + self._moving(signal, path, places, gains)

    def _images(self, offset: Reals, sideways: float) -> tuple[Reals, Reals]:
        room = self._room
        source = self._room.centre + offset
        places = np.where(
            _ORDERS % 2, (_ORDERS + 1) * room.size - source, _ORDERS * room.size + source
        )
        bounces = np.abs(_ORDERS // 2), np.abs((_ORDERS + 1) // 2)
        gains = (room.reflections[0] ** bounces[0] * room.reflections[1] ** bounces[1]).prod(axis=1)
        far = np.linalg.norm(places - room.centre, axis=1)
        direct = np.linalg.norm(offset)
        gains *= np.where(_ORDERS.any(axis=1), sideways, 1) * direct / far
        late = (far - direct) / self._layout.speed * self._layout.rate > 0.7 * self._size
        chosen = np.argsort(-gains * ~late)[
            : min(_MOST_IMAGES, np.count_nonzero(gains * ~late > 0.02))
        ]
        return places[chosen] - room.centre, gains[chosen].astype("f4")

    def _with_furniture(self, places: Reals, gains: Reals, offset: Reals) -> tuple[Reals, Reals]:
        """Screens and cupboards add early echoes from beside a source, which no box has."""
        rng = self._rng
        distance = float(np.linalg.norm(offset))
        azimuth = np.arctan2(offset[1], offset[0])
        elevation = np.arcsin(offset[2] / distance)
        for _ in range(rng.integers(1, 4)):
            aside = rng.choice([-1, 1]) * spread(rng, 0.25, 2)
            far = distance + spread(rng, 0.14, 3)
            places = np.vstack([places, far * toward(azimuth + aside, elevation * distance / far)])
            gains = np.append(gains, np.float32(rng.uniform(0.2, 0.75) * distance / far))
        return places, gains

    def _arrivals(self, places: Reals, direct: Reals | float) -> Complexes:
        """(places, sensors, frequencies), with the direct sound arriving at no delay."""
        layout = self._layout
        far = np.linalg.norm(places, axis=1, keepdims=True)
        each = far if layout.radius else np.linalg.norm(places[:, None] - layout.positions, axis=2)
        delays = ((each - direct) / layout.speed + self._lead / layout.rate).astype("f4")
        waves = unit_phasors(delays[:, :, None] * (-2 * np.pi * self._hertz).astype("f4"))
        if not layout.radius:
            return waves * (far / each).astype("f4")[:, :, None]
        cosines = np.clip(places / far @ layout.positions.T / layout.radius, -1, 1)
        return waves * self._sphere[np.rint(np.arccos(cosines) * 90 / np.pi).astype(int)]

    def _scattering(self) -> Complexes:
        rng = self._rng
        layout = self._layout
        size = np.ptp(layout.positions, axis=0).max() / layout.speed
        lags = rng.uniform(0, 3 * size, (3, len(layout.positions), 1))
        echoes = unit_phasors(-2 * np.pi * lags * self._hertz) * rng.normal(0, 0.6, lags.shape)
        return (1 + self._scatter * np.tanh(4 * size * self._hertz) * echoes.sum(axis=0)).astype(
            "c8"
        )

    def _tail(self, distance: float, sideways: float) -> Reals:
        rng = self._rng
        room = self._room
        layout = self._layout
        length = max(int(min(0.8 * room.rt60, _LONGEST_TAIL_S) * layout.rate), self._size)
        if not room.rt60:
            return np.zeros((len(layout.positions), length), "f4")
        seconds = (np.arange(length, dtype="f4") - self._lead) / layout.rate
        # Energy arrives at 4π r² c / V a second, beside the direct sound's 1, and then decays.
        density = 4 * np.pi * distance**2 * layout.speed / room.size.prod() / layout.rate
        growth = np.clip(seconds * layout.rate / self._size / 0.7, 0, 1) ** rng.uniform(0.4, 1.2)
        decay = np.exp(-6.9 * (np.maximum(seconds, 0) + distance / layout.speed) / room.rt60)
        white = hiss(rng, len(layout.positions), length)
        dull = (white + np.roll(white, 1, axis=1)) / 2
        shaped = dull + (white - dull) * decay ** rng.uniform(0, 0.8)
        return self.diffuse((shaped * (sideways * np.sqrt(density) * growth * decay)).astype("f4"))

    def _moving(self, signal: Reals, path: Reals, images: Reals, gains: Reals) -> Reals:
        """The early sound, through a response for each of many short, cross-faded stretches.

        `images`, (images, 3), and their `gains` are those of the path's middle.
        """
        hop = self._size // 2
        sensors = len(self._layout.positions)
        count = len(signal) // hop + 2
        times = np.arange(count) * hop / len(signal)
        places = _resampled(path, times)
        middle = path[len(path) // 2]
        yaws = (
            np.zeros(count) if self._yaws is None else _resampled(self._yaws[:, None], times)[:, 0]
        )
        direct = np.linalg.norm(places, axis=1, keepdims=True)
        spectra = np.zeros((count, sensors, len(self._hertz)), "c8")
        for image, gain in zip(images[:_MOVING_IMAGES], gains, strict=False):
            # An image moves with its source, mirrored along each axis that it is offset on.
            moved = image + (places - middle) * np.where(np.abs(image - middle) < 1e-9, 1, -1)
            late_s = (np.linalg.norm(moved, axis=1) - direct[:, 0]) / self._layout.speed
            fits = (late_s > -1e-9) & (late_s * self._layout.rate < 0.8 * self._size)
            spectra += self._arrivals(_turned(moved, -yaws), direct) * (gain * fits)[:, None, None]
        responses = fft.irfft(spectra * self._scattering(), self._size)
        hops = np.pad(signal, (hop, count * hop - len(signal))).reshape(-1, hop)
        frames = np.hstack([hops[:-1], hops[1:]]) * np.hanning(2 * hop + 1)[:-1].astype("f4")
        parts = fft.irfft(fft.rfft(responses, 4 * hop) * fft.rfft(frames, 4 * hop)[:, None])
        heard = np.zeros((sensors, (count + 3) * hop), "f4")
        for quarter in range(4):
            part = parts[:, :, quarter * hop : (quarter + 1) * hop].swapaxes(0, 1)
            heard[:, quarter * hop : (count + quarter) * hop] += part.reshape(sensors, -1)
        return heard[:, hop + self._lead :][:, : len(signal)]


def _resampled(path: Reals, shares: Reals) -> Reals:
    """The rows of `path`, at these shares of its length."""
    knots = np.linspace(0, 1, len(path))
    return np.stack([np.interp(shares, knots, axis) for axis in path.T], axis=1)


def _turned(places: Reals, yaws: Reals) -> Reals:
    level = (places[:, 0] + 1j * places[:, 1]) * np.exp(1j * yaws)
    return np.stack([level.real, level.imag, places[:, 2]], axis=1)
