"""The robot's own noise, as a covariance per frequency, and the file that stores it."""

import io
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...core.errors import AopitError
from ...core.files import replacing
from ...core.numeric import Complexes, Numbers, Reals

FORMAT_VERSION = 1
_LARGEST_BYTES = 2**29
# These two were set by hand, and are ratios of powers.
# The noise is turned down this much further than to the floor, since motors vary in level.
_MARGIN = 10.0
# Its floor is taken as no lower than this share of it, or the nulls would be too sharp to last.
_LEAST_FLOOR = 1e-4


@dataclass(frozen=True)
class NoiseProfile:
    frequencies: Reals
    covariance: Numbers  # (frequencies, sensors, sensors)

    def spatial_shape(self, frequencies: Reals) -> Numbers:
        """The covariance at a mean power of about 1, (frequencies, sensors, sensors)."""
        covariance = self._nearest(frequencies)
        power = np.einsum("fii->f", covariance).real / covariance.shape[1] + 1e-300
        return covariance / power[:, None, None] + 0.01 * np.eye(covariance.shape[1])

    def _nearest(self, frequencies: Reals) -> Numbers:
        return self.covariance[np.abs(frequencies[:, None] - self.frequencies).argmin(axis=1)]

    def noise_model(self, frequencies: Reals) -> Numbers:
        """The identity, plus what stands out in this noise, (frequencies, sensors, sensors)."""
        powers, axes = np.linalg.eigh(self._nearest(frequencies))
        middle = np.maximum(powers[:, (powers.shape[1] - 1) // 2, None], 1e-300)
        ratio = np.maximum(powers / np.maximum(middle, _LEAST_FLOOR * powers[:, -1:]), 1)
        return axes * (ratio * np.minimum(ratio, _MARGIN))[:, None] @ axes.conj().swapaxes(1, 2)

    def save(self, path: Path) -> None:
        # In memory first: a zip file that fails half way fails again as it is collected.
        file = io.BytesIO()
        np.savez_compressed(
            file,
            aopit_noise_profile=FORMAT_VERSION,
            frequencies_hz=self.frequencies,
            covariance=self.covariance,
        )
        with replacing(path) as fresh:
            fresh.write_bytes(file.getvalue())


class NoiseLearner:
    def __init__(self, frequencies: Reals, sensors: int) -> None:
        self._frequencies = frequencies
        self._sum = np.zeros((len(frequencies), sensors, sensors), complex)
        self._frames = 0

    def add(self, spectra: Complexes) -> None:
        """Take (frames, sensors, bins)."""
        columns = spectra.transpose(2, 1, 0).astype(complex)
        self._sum += columns @ columns.conj().swapaxes(1, 2)
        self._frames += len(spectra)

    def profile(self) -> NoiseProfile:
        if not self._sum.any() or self._frames < 2 * self._sum.shape[1]:
            raise AopitError(
                "The noise was silent or too short to learn. Run the motors for a few seconds."
            )
        return NoiseProfile(self._frequencies, self._sum / self._frames)


def load_noise_profile(path: Path, sensors: int) -> NoiseProfile:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > _LARGEST_BYTES:
                raise ValueError("it is too large")
        with np.load(path, allow_pickle=False) as stored:
            version = int(stored["aopit_noise_profile"])
            if version == FORMAT_VERSION:
                profile = NoiseProfile(
                    stored["frequencies_hz"].astype(float), stored["covariance"].astype(complex)
                )
    except (
        OSError,
        ValueError,
        TypeError,
        KeyError,
        EOFError,
        MemoryError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise AopitError(
            f"Cannot read the noise profile {path}: {error}. Make one with `aopit learn-noise`."
        ) from error
    if version != FORMAT_VERSION:
        raise AopitError(f"{path} has format version {version}, which needs a newer aopit_ros.")
    wanted = (*profile.frequencies.shape, sensors, sensors)
    if (
        len(wanted) != 3
        or profile.covariance.shape != wanted
        or not profile.covariance.size
        or not np.isfinite(profile.covariance).all()
    ):
        raise AopitError(f"{path} is not a noise profile of an array with {sensors} sensors.")
    return profile
