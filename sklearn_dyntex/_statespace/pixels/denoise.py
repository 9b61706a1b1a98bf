"""Take the noise out of a basis that was learned from noisy frames.

Each component is a weighted sum of the training frames, so white noise of variance v in them
leaves white noise of variance ``v / singular^2`` in it. That inflates the weak components most.
"""

import numpy as np
from scipy.fft import dctn, idctn
from scipy.ndimage import uniform_filter

from sklearn_dyntex._statespace.linalg import Array

# Frequencies averaged along each long axis to estimate the power: 81 of them, in a picture.
_WINDOW = 9
# Shorter axes, such as colour, have too few frequencies to average.
_LONG_AXIS = 2 * _WINDOW


def shrink(picture: Array, noise: float, frame_shape: tuple[int, ...]) -> Array:
    """Return the Wiener estimate of a flat picture that holds white noise of variance `noise`.

    Signal and noise are weighed band by band of spatial frequency. A frame with fewer than two
    long axes has no layout to rely on, so it is weighed as a whole.
    """
    if noise == 0:
        return picture
    window = [_WINDOW if side >= _LONG_AXIS else 1 for side in frame_shape]
    if window.count(_WINDOW) < 2:
        return picture * float(_gain(np.mean(np.square(picture, dtype=np.float64)), noise))
    spectrum = dctn(picture.reshape(frame_shape).astype(np.float64), norm="ortho")
    spectrum *= _gain(uniform_filter(spectrum**2, window), noise)
    return idctn(spectrum, norm="ortho").ravel().astype(picture.dtype)


def _gain(power: Array | np.floating, noise: float) -> Array:
    return 1 - noise / np.maximum(power, noise)
