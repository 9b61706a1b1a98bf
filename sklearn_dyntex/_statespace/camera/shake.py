"""A quick look for shake, which needs no OpenCV."""

import numpy as np
from scipy import fft

from sklearn_dyntex._statespace.linalg import Array
from sklearn_dyntex._statespace.pixels.cells import shrunk

# This many pairs of frames are compared, at this many pixels.
_PAIRS, _POINTS = 8, 160 * 120
# A phase correlation this high is the same picture, and unrelated ones give a tenth of it.
_SAME = 0.12


def shakes(video: Array) -> bool:
    """Tell whether frames match much earlier ones, at shifts less steady than a flow's."""
    gap, shifts = (len(video) + 1) // 3, []
    firsts = np.unique(np.linspace(0, len(video) - 1 - gap, _PAIRS).astype(int))
    for first in firsts:
        pair = shrunk(video[[first, first + gap]], _POINTS).mean(axis=3)
        pair -= pair.mean(axis=(1, 2), keepdims=True)
        a, b = fft.rfft2(pair * np.outer(*map(np.hanning, pair.shape[1:])))
        cross = a * b.conj()
        peaks = fft.irfft2(cross / np.maximum(np.abs(cross), 1e-30), pair.shape[1:])
        if peaks.max() > max(_SAME, 16 / np.sqrt(peaks.size), 3 * peaks[0, 0]):
            peak = np.unravel_index(fft.fftshift(peaks).argmax(), peaks.shape)
            shifts.append(np.subtract(peak, np.floor_divide(peaks.shape, 2)))
    if 3 * len(shifts) < len(firsts):
        return False
    return bool(np.ptp(shifts, axis=0).max() > 0.4 * np.abs(shifts).max())
