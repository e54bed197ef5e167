"""Takes what the robot's own loudspeaker plays out of every microphone.

A background filter learns all the time, behind the echo's bulk delay. A foreground filter takes its
taps only while they do better (the two-path method of Ochiai, Araseki and Ogihara, 1977). It only
subtracts, so the phases between channels stay. What is left is estimated for later stages.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from ....core.numeric import LARGEST_SAMPLE, Complexes, Numbers, Reals, squared
from .delay import DelayFinder
from .drift import Drift
from .loopback import IDLE_POWER, LoopbackWatch, along_steering
from .path import EchoPath
from .powers import bin_powers, mean_power

# All of these were set by hand, on simulated rooms. Rates are per block.
_TAIL_S = 0.22
_MOST_PARTS = 14
# The echo may come this long after its loopback, or this long before; and if need be, this long.
LONGEST_DELAY_S = 0.5
_LEAD_S, _LONGEST_LEAD_S = 0.002, 0.12
# An echo that comes before its loopback is looked for while less than so many dB are removed.
_WELL_DB = 15.0
# Playback with this many times the power of any before it shows paths that were not learnt.
_NEW_LOUDNESS = 100.0
# Until they are, all that is heard may be echo: while its delay is sought, and this long after.
_SEARCHING_S = LONGEST_DELAY_S + 0.2
_SETTLING_S = 0.5
# How fast the two filters' errors are followed, and how fast what is left of an echo fades.
_ERROR_RATE = 0.2
_ECHO_FADE = 0.75
# A linear filter leaves at least this share of an echo's power in each bin.
_LEAK = 1e-3
# Distortion has at most this share of the echo's whole power, in any 1/16 of the spectrum.
_MOST_DISTORTION = 0.01
# It also spoils the taps for the quiet passages that follow, so that power fades slowly.
_DISTORTION_FADE = 0.95
# It comes from the loudspeaker: its squared cosine to that steering vector is above this.
_FROM_LOUDSPEAKER = 0.55
# Less than this is little to remove, in dB, once the robot has played for this long.
_LITTLE_DB = 10.0
_JUDGED_AFTER_S = 4.0


class EchoReport(NamedTuple):
    # From the loopback to the microphones. NaN while no echo is found.
    delay_s: float
    # Echo return loss enhancement while the robot plays: by how much the microphones get quieter.
    removed_db: float
    warning: str


class EchoCanceller:
    """Samples come out `delay` late, which grows if the loopback proves to come after its echo.

    `residual`, (frames, bins), is the power of the echo that may be left in the last ones, in the
    units of `Stft` and summed over the sensors.
    """

    def __init__(self, sensors: int, loopbacks: int, block: int, rate: float) -> None:
        self._block = block
        self._block_s = block / rate
        self._loopbacks = loopbacks
        self._parts = min(max(round(_TAIL_S / self._block_s), 2), _MOST_PARTS)
        lags = math.ceil(LONGEST_DELAY_S / self._block_s) + 2
        bins = block + 1
        self.delay = self._margin = round(_LEAD_S * rate)
        self._most_delay = round(_LONGEST_LEAD_S * rate)
        self._late: Reals = np.zeros((self.delay, sensors), np.float32)
        self._played = np.zeros((2 * block, loopbacks))
        # The spectra of what was played, newest first: (bins, blocks × loopbacks).
        self._history = np.zeros((bins, (lags + self._parts) * loopbacks), complex)
        self._delay_finder = DelayFinder(lags, loopbacks, bins)
        self._lead_finder = DelayFinder(math.ceil(_LONGEST_LEAD_S / self._block_s) + 2, 1, bins)
        self._heard = np.zeros(2 * block)
        self._drift = Drift(block, loopbacks)
        self._watch = LoopbackWatch(sensors + loopbacks, self._block_s)
        # The echo's usual power in a bin, once it is removed well.
        self._usual_echo = 0.0
        # In blocks: where the filters start, and the echo's own lag once it is found.
        self._start = 0
        self._lag: int | None = None
        self._background = EchoPath(bins, self._parts, loopbacks, sensors)
        self._foreground = np.zeros_like(self._background.taps)
        # Recent powers of what is heard, and of what the foreground and the background leave.
        self._errors = np.zeros(3)
        self._loudest_played = 0.0
        self._unsettled_s = 0.0
        self._echo_power = np.zeros(bins)
        self._residual_power = np.zeros(bins)
        self._loudest_echo = 0.0
        # While the robot plays: for how long it has, and the best recent reduction, in dB.
        self._played_s = 0.0
        self._removed_db = 0.0

    def cancel(self, samples: Numbers) -> Reals:
        """Whole blocks of (samples, sensors and then loopbacks) to (samples, sensors)."""
        finite: Reals = np.where(np.abs(samples) < LARGEST_SAMPLE, samples.real, 0)
        missing = self.delay - len(self._late)
        heard = np.concatenate(
            [np.pad(self._late, ((missing, 0), (0, 0))), finite[:, : -self._loopbacks]]
        )
        self._late = heard[len(samples) :]
        heard = heard[: len(samples)]
        starts = range(0, len(samples), self._block)
        self.residual = np.empty((len(starts), self._block + 1))
        for frame, start in enumerate(starts):
            rows = slice(start, start + self._block)
            fresh, played = np.hsplit(finite[rows], [-self._loopbacks])
            self._watch.look(fresh, played)
            if self._watch.is_mix:
                self._residual_power[:] = self._removed_db = 0.0
            else:
                heard[rows] = self._step(heard[rows].astype(float), played)
            self.residual[frame] = self._residual_power * (2 * heard.shape[1] / self._block**2)
        return heard

    def report(self) -> EchoReport:
        delay_s = math.nan
        if self._lag is not None:
            parts = fft.irfft(self._background.taps[:, :, 0], axis=0)[: self._block]
            sample, part = np.unravel_index(np.abs(parts).argmax(), parts.shape)
            blocks = self._start + part // self._loopbacks + (sample - self.delay) / self._block
            delay_s = float(blocks) * self._block_s
        return EchoReport(delay_s, self._removed_db, self.warning())

    def warning(self) -> str:
        if warning := self._watch.warning():
            return warning
        if self._played_s > _JUDGED_AFTER_S and self._removed_db < _LITTLE_DB:
            return (
                "No echo of the loopback is found. Is the loudspeaker on, is that the right "
                f"channel, and does the echo come within {LONGEST_DELAY_S:g} s?"
                if self._lag is None
                else f"The echo canceller removes only {self._removed_db:.0f} dB. Turn the "
                "loudspeaker down if it distorts."
            )
        if self.delay > self._margin:
            return (
                "The loopback comes late, after its own echo, so all sound waits for it. If that "
                "channel is the device's processed microphone signal, and no playback, people are "
                "cancelled: check array.loopback_channels."
            )
        return ""

    def _step(self, heard: Reals, played: Reals) -> Reals:
        """One block, (samples, sensors) and (samples, loopbacks)."""
        count = self._loopbacks
        self._played = np.concatenate([self._played[self._block :], played])
        newest = fft.rfft(self._played, axis=0)
        self._history = np.hstack([newest, self._history[:, :-count]])
        self._echo_power *= _ECHO_FADE
        self._residual_power *= _ECHO_FADE
        self._loudest_echo *= _DISTORTION_FADE
        self._drift.slide(self._foreground, self._background.taps)
        if (
            self._usual_echo
            and squared(self._history[:, : (self._start + 4) * count]).max()
            < IDLE_POWER * 4 * self._block
        ):
            stray = self._watch.unexplained(
                self._spectrum(heard), self._steering(), self._usual_echo
            )
            self._residual_power = np.maximum(self._residual_power, stray)
        if not self._history.any():
            return heard
        heard_spectrum = self._spectrum(heard)
        heard_power = mean_power(heard)
        self._follow_loudness(heard_power, mean_power(played))
        self._follow_delay(self._delay_finder.update(newest, heard_spectrum[:, 0]), heard_power)
        if self._removed_db < _WELL_DB and len(self._late) == self.delay:
            self._follow_lead(heard[:, 0], played[:, :1], heard_power)

        inputs = self._history[:, self._start * count : (self._start + self._parts) * count]
        errors = [
            heard - self._echo(inputs, taps) for taps in (self._foreground, self._background.taps)
        ]
        powers = np.array([heard_power, *(mean_power(error) for error in errors)])
        self._errors = np.minimum(
            self._errors + _ERROR_RATE * (powers - self._errors), 1e3 * powers
        )
        if self._errors[2] < self._errors[1]:
            self._foreground[:] = self._background.taps
            self._errors[1] = self._errors[2]
        background_error = self._spectrum(errors[1])
        self._background.learn(inputs, background_error)
        noise = self._background.near_end_power
        self._drift.measure(heard_spectrum - background_error, background_error, noise)
        # Never more than came in, whatever the filters have made of a glitch.
        best = int(powers.argmin())
        error = [heard, *errors][best]
        error_spectrum = background_error if best == 2 else self._spectrum(error)
        # Hiss on an idle loopback leaves the paths unknown, but has no echo that could be heard.
        if self._loudest_played > IDLE_POWER:
            self._estimate_residual(heard_spectrum, error_spectrum)
        self._note_reduction(mean_power(inputs[:, : 2 * count]) / (2 * self._block))
        return error

    def _spectrum(self, samples: Reals) -> Complexes:
        """Of one block after one of zeros, as overlap-save has it: (bins, sensors)."""
        return fft.rfft(np.concatenate([np.zeros_like(samples), samples]), axis=0)

    def _echo(self, inputs: Complexes, taps: Complexes) -> Reals:
        return fft.irfft((inputs[:, None] @ taps)[:, 0], axis=0)[self._block :]

    def _follow_loudness(self, heard_power: float, played_power: float) -> None:
        """What was learnt from a loopback's hiss says nothing of the paths."""
        if (
            played_power > _NEW_LOUDNESS * self._loudest_played
            and self._errors[1] >= self._errors[0] / 2
        ):
            self._background.forget(heard_power / played_power)
            self._foreground[:] = 0
            if played_power > IDLE_POWER:
                self._unsettled_s = _SEARCHING_S if self._lag is None else _SETTLING_S
            self._played_s = 0.0
            self._loudest_played = played_power
        self._loudest_played = max(0.999 * self._loudest_played, played_power)

    def _follow_delay(self, lag: int | None, heard_power: float) -> None:
        if lag is None:
            return
        if not self._start <= lag <= self._start + 2:
            shift, self._start = self._start - max(lag - 1, 0), max(lag - 1, 0)
            self._background.forget(heard_power / self._loudest_played)
            # Taps that still do well only move over.
            sources = np.arange(self._foreground.shape[1]) - shift * self._loopbacks
            is_kept = np.isin(sources, range(len(sources))) & (
                self._errors[1] < self._errors[0] / 4
            )
            self._foreground[:] = self._foreground.take(sources, 1, mode="clip") * is_kept[:, None]
            self._background.taps[:] = self._foreground
            self._unsettled_s = _SETTLING_S
        elif self._lag is None:
            self._unsettled_s = _SETTLING_S
        self._lag = lag

    def _follow_lead(self, heard: Reals, played: Reals, heard_power: float) -> None:
        """The delay's search, with the two in each other's place."""
        finder, self._heard = self._lead_finder, np.append(self._heard[self._block :], heard)
        lag = finder.update(fft.rfft(self._heard)[:, None], self._spectrum(played)[:, 0])
        if lag is not None and finder.score > 0.8 * self._delay_finder.score:
            lead = finder.samples(self._block)
            if lead > self._margin // 4 and self.delay < self._most_delay:
                self.delay = min(
                    self.delay + lead + 2 * self._margin, self._most_delay + 2 * self._margin
                )
                finder.forget()
                self._delay_finder.forget()
                self._start, self._lag, self._played_s = 0, None, 0.0
                self._background.forget(heard_power / (self._loudest_played + 1e-300))
                self._unsettled_s = _SEARCHING_S

    def _steering(self) -> Complexes:
        """The loudspeaker's, (bins, sensors)."""
        first = self._background.taps[:, : 3 * self._loopbacks]
        return np.asarray(first[:, squared(first).sum(axis=(0, 2)).argmax()])

    def _estimate_residual(self, heard: Complexes, error: Complexes) -> None:
        """From the spectra before and after, each (bins, sensors)."""
        error_power = bin_powers(error)
        self._echo_power = np.maximum(self._echo_power, bin_powers(heard - error))
        residual = self._background.misadjustment + _LEAK * self._echo_power
        # Distortion fills bins that the loopback leaves empty, and is known by its direction.
        along = along_steering(error, self._steering())
        self._loudest_echo = max(self._loudest_echo, float(self._echo_power.mean()))
        most = _MOST_DISTORTION * 16 * self._loudest_echo
        residual += np.where(along > _FROM_LOUDSPEAKER * error_power, np.minimum(along, most), 0)
        if self._unsettled_s > 0:
            self._unsettled_s -= self._block_s
            residual = np.maximum(residual, error_power)
        self._residual_power = np.maximum(self._residual_power, residual)

    def _note_reduction(self, played_power: float) -> None:
        if played_power > max(0.01 * self._loudest_played, IDLE_POWER):
            self._played_s += self._block_s
            reduction_db = 10 * math.log10(
                (self._errors[0] + 1e-300) / (self._errors.min() + 1e-300)
            )
            # A person who talks meanwhile hides it, so the best of the last seconds counts.
            self._removed_db = max(self._removed_db - 3 * self._block_s, reduction_db)
            if reduction_db > _WELL_DB:
                self._usual_echo += 0.02 * (float(self._echo_power.mean()) - self._usual_echo)
