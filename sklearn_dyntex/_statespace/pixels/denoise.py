"""Take the noise out of a basis that was learned from noisy frames.

Each component is a weighted sum of the training frames, so white noise of variance v in them
leaves white noise of variance ``v / singular^2`` in it. That inflates the weak components most.
"""

import numpy as np
from scipy.fft import dctn, idctn
from scipy.ndimage import uniform_filter

from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.threads import sweep

# Frequencies averaged along each long axis to estimate the power: 81 of them, in a picture.
_WINDOW = 9
# Shorter axes, such as colour, have too few frequencies to average.
_LONG_AXIS = 2 * _WINDOW


def shrink_basis(basis: Array, noises: Array, frame_shape: tuple[int, ...], varying: Array) -> None:
    """Replace each row of a basis ``(n, n_features)`` by its Wiener estimate. See `shrink`."""

    def work(which: slice) -> None:
        for component, noise in zip(basis[which], noises[which], strict=True):
            component[:] = shrink(component, float(noise), frame_shape, varying)

    sweep(work, basis.size)


def shrink(picture: Array, noise: float, frame_shape: tuple[int, ...], varying: Array) -> Array:
    """Return the Wiener estimate of a flat picture that holds white noise of variance `noise`.

    Signal and noise are weighed band by band of spatial frequency. A frame with fewer than two
    long axes has no layout to rely on, so it is weighed as a whole. Only the `varying` pixels hold
    noise. The others are neither read nor changed.
    """
    if noise == 0:
        return picture
    values = np.where(varying, picture, 0)
    noise *= np.count_nonzero(varying) / len(varying)
    window = [_WINDOW if side >= _LONG_AXIS else 1 for side in frame_shape]
    if window.count(_WINDOW) < 2:
        values *= _gain(np.mean(values**2), noise)
    else:
        spectrum = dctn(values.reshape(frame_shape), norm="ortho")
        spectrum *= _gain(uniform_filter(spectrum**2, window), noise)
        values = idctn(spectrum, norm="ortho").ravel()
    return np.where(varying, values, picture).astype(picture.dtype)


def _gain(power: Array | np.floating, noise: float) -> Array:
    return 1 - noise / np.maximum(power, noise)
