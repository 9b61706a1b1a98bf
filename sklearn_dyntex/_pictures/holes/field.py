"""A Gaussian field of shape ``(channels, frames, rows, columns)``, and conditioning on part of it.

Each pixel keeps its own share of its last value. What is new is stationary in space and time.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import LinearOperator, cg

from sklearn_dyntex._statespace.linalg import Array, divide_or_zero
from sklearn_dyntex._statespace.threads import one_blas_thread

# The periodogram is averaged over about this many frequencies each way, and has this floor.
_SMOOTHING, _FLOOR = 0.8, 1e-3
_AXES = (1, 2, 3)


def spectrum_of(field: Array) -> Array:
    """Return the smoothed periodogram of all the channels, with a mean of about 1."""
    with one_blas_thread as n_threads:
        power = sum(np.abs(fft.rfftn(channel, workers=n_threads)) ** 2 for channel in field)
    power = gaussian_filter(power, _SMOOTHING, mode=("wrap", "wrap", "mirror"))
    # These planes are their own mirror images, as the spectrum of a real field must be.
    ends = [0] if field.shape[3] % 2 else [0, -1]
    power[..., ends] = (power[..., ends] + np.roll(power[::-1, ::-1, ends], 1, (0, 1))) / 2
    return divide_or_zero(power, power.mean()) + _FLOOR


class Prior(NamedTuple):
    """The law of a field."""

    memory: Array  # the share of its last value that each pixel keeps
    power: Array  # the spectrum of what is new
    clumping: float  # the share of a hidden pixel's neighbours that are hidden too

    def coloured(self, white: Array) -> Array:
        """Turn white noise into a draw."""
        field = _filter(white, np.sqrt(self.power))
        for t in range(1, field.shape[1]):
            field[:, t] += self.memory * field[:, t - 1]
        return field

    def _times_precision(self, field: Array) -> Array:
        weighed = _filter(news_of(field.copy(), self.memory), 1 / self.power)
        return news_of(weighed[:, ::-1], self.memory)[:, ::-1]

    def _preconditioner(self) -> Array:
        """Return the usual pixel's spectrum for a large hole, a flat one for scattered pixels."""
        turns = np.exp(2j * np.pi * fft.fftfreq(len(self.power)))[:, None, None]
        whitening = np.abs(1 - np.median(self.memory) * turns).astype(np.float32) ** 2
        return (self.power / whitening) ** self.clumping

    def condition(self, field: Array, unknown: Array, n_steps: int) -> None:
        """Move the unknowns towards their conditional mean, in place, one channel at a time."""
        for channel, holes in zip(field, unknown, strict=True):
            if holes.any():
                channel += self.correction(channel[None], holes[None], n_steps)[0]

    def correction(self, field: Array, unknown: Array, n_steps: int) -> Array:
        """Return a move towards the unknowns' conditional mean, by preconditioned gradients."""
        places, move = np.flatnonzero(unknown), np.zeros_like(field)

        def restricted(product: Callable[[Array], Array]) -> LinearOperator:
            def apply(values: Array) -> Array:
                move.ravel()[places] = values
                return product(move).ravel()[places]

            return LinearOperator((len(places),) * 2, apply, dtype=np.float32)

        pull = -self._times_precision(field).ravel()[places]
        precision = restricted(self._times_precision)
        easing = restricted(partial(_filter, gains=self._preconditioner()))
        move.ravel()[places] = cg(precision, pull, maxiter=n_steps, M=easing)[0]
        return move


def news_of(field: Array, memory: Array) -> Array:
    """Replace each frame by what it adds to what it keeps of the last, in place."""
    for t in range(field.shape[1] - 1, 0, -1):
        field[:, t] -= memory * field[:, t - 1]
    return field


def _filter(field: Array, gains: Array) -> Array:
    with one_blas_thread as n_threads:
        spectrum = fft.rfftn(field, axes=_AXES, workers=n_threads)
        spectrum *= gains
        # irfftn would copy the spectrum first.
        spectrum = fft.ifftn(spectrum, axes=_AXES[:-1], overwrite_x=True, workers=n_threads)
        return fft.irfft(spectrum, field.shape[-1], workers=n_threads)
