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

    modes: np.ndarray  # (_TILE, _TILE), the Fourier coefficients at time 0
    rates: np.ndarray  # (_TILE, _TILE), in radians per frame

    def __call__(self, x: np.ndarray, y: np.ndarray, time: float) -> np.ndarray:
        """Return the values at the points `x`, `y`, which count typical wavelengths.

        The result is complex, and has the shape to which `x` and `y` broadcast.
        """
        phases = (self.rates * time).astype(np.float32)
        modes = self.modes.astype(np.complex64) * (np.cos(phases) + 1j * np.sin(phases))
        tile = fft.ifft2(modes, norm="forward")
        return _interpolate(tile, x * _CELLS_PER_WAVE, y * _CELLS_PER_WAVE)


def _interpolate(tile: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Sample a periodic tile bilinearly, several times faster than `map_coordinates` does."""
    left, top = np.floor(x), np.floor(y)
    across = (x - left).astype(np.float32)
    down = (y - top).astype(np.float32)
    column = left.astype(np.intp) & (_TILE - 1)
    row = top.astype(np.intp) & (_TILE - 1)

    # With the first row and column repeated at the end, a cell's neighbours lie at fixed offsets.
    cells = np.pad(tile, (0, 1), mode="wrap").ravel()
    stride = _TILE + 1
    corner = row * stride + column
    top_left = cells.take(corner)
    top_right = cells[1:].take(corner)
    bottom_left = cells[stride:].take(corner)
    bottom_right = cells[stride + 1 :].take(corner)

    upper = top_left + (top_right - top_left) * across
    lower = bottom_left + (bottom_right - bottom_left) * across
    return upper + (lower - upper) * down


def random_modes(amplitudes: np.ndarray, rng: np.random.RandomState) -> np.ndarray:
    """Give `amplitudes` random phases. The field's real and imaginary parts get unit variance."""
    phases = np.exp(2j * np.pi * rng.uniform(size=amplitudes.shape))
    return phases * amplitudes * np.sqrt(2 / np.sum(amplitudes**2))


def eddies(rate: float, rng: np.random.RandomState) -> Field:
    """Return two noises, as real and imaginary parts, that last about ``1 / rate`` frames."""
    return Field(random_modes(OCTAVE, rng), rate * rng.standard_normal(OCTAVE.shape))
