"""Smooth random fields that change in time: the raw material of the generated scenes."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

# Cells along a side of a field's periodic tile. A power of two, so that wrapping is a bit mask.
_TILE = 128
# Cells per typical wavelength: enough that linear interpolation leaves no visible facets.
_CELLS_PER_WAVE = 12

# Each Fourier mode's wave vector as ``kx + 1j * ky``, in cycles per typical wavelength.
WAVE_VECTORS = _CELLS_PER_WAVE * (fft.fftfreq(_TILE) + 1j * fft.fftfreq(_TILE)[:, None])
# One octave of the spectrum, around the typical wavelength.
OCTAVE = np.abs(WAVE_VECTORS) ** 2 * np.exp(-2 * np.abs(WAVE_VECTORS) ** 2)


@dataclass(frozen=True)
class Field:
    """A complex field on the plane, whose Fourier modes each turn at their own rate.

    Only phases change, so its law is the same at all times. The rates share no period, so it
    never repeats.
    """

    modes: np.ndarray
    rates: np.ndarray  # radians per frame

    def __call__(self, x: np.ndarray, y: np.ndarray, time: float) -> np.ndarray:
        """Return the values at the points `x`, `y`, which count typical wavelengths."""
        phases = (self.rates * time).astype(np.float32)
        modes = self.modes.astype(np.complex64) * (np.cos(phases) + 1j * np.sin(phases))
        tile = fft.ifft2(modes, norm="forward")
        return _interpolate(tile, x * _CELLS_PER_WAVE, y * _CELLS_PER_WAVE)


def _interpolate(tile: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Sample a periodic tile bilinearly, several times faster than `map_coordinates` does."""
    left, top = np.floor(x), np.floor(y)
    across, down = (x - left).astype(np.float32), (y - top).astype(np.float32)
    stride = _TILE + 1
    corner = (top.astype(np.intp) & (_TILE - 1)) * stride + (left.astype(np.intp) & (_TILE - 1))
    cells = np.pad(tile, (0, 1), mode="wrap").ravel()
    a, b, c, d = (cells[offset:].take(corner) for offset in (0, 1, stride, stride + 1))
    upper, lower = a + (b - a) * across, c + (d - c) * across
    return upper + (lower - upper) * down


def random_modes(amplitudes: np.ndarray, rng: np.random.RandomState) -> np.ndarray:
    """Give `amplitudes` random phases, and a scale at which each part has unit variance."""
    phases = np.exp(2j * np.pi * rng.uniform(size=amplitudes.shape))
    return phases * amplitudes * np.sqrt(2 / np.sum(amplitudes**2))


def eddies(churn: float, rng: np.random.RandomState) -> Field:
    """Return two noises, as real and imaginary parts, that last about ``1 / churn`` frames."""
    return Field(random_modes(OCTAVE, rng), churn * rng.standard_normal(OCTAVE.shape))
