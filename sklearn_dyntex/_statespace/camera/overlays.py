"""Find what may be printed on the screen, such as a logo or a clock, so that it does not steer."""

import numpy as np
from scipy import ndimage

from sklearn_dyntex._statespace.camera.footage import Footage, spread_over
from sklearn_dyntex._statespace.camera.pictures import band_pass, blur
from sklearn_dyntex._statespace.camera.tracking import N_AVERAGED, moments
from sklearn_dyntex._statespace.linalg import Array

# Detail is fixed to the screen if the mean frame holds this share of its energy.
_FIXED = 0.8
# An overlay covers at most this share of the picture. On a tripod, far more of it is fixed.
_LARGEST = 0.15
# Energies are averaged over a Gaussian window of this many pixels.
_WINDOW = 2
# Fainter detail, as a share of the largest value, cannot steer anyway.
_FAINT = 0.003
# The mask is grown by this many pixels, to take in soft edges and a clock's changing digits.
_MARGIN = 3


def find_overlay(footage: Footage, times: range) -> Array:
    """Return a mask, of the footage's shape, of the detail that is most firmly fixed on screen."""
    details = (band_pass(footage.grey(time)) for time in spread_over(times, N_AVERAGED))
    mean, mean_square = moments(details)
    fixed_share = blur(mean**2, _WINDOW) / (blur(mean_square, _WINDOW) + _FAINT**2)
    fixed = fixed_share > max(_FIXED, np.quantile(fixed_share, 1 - _LARGEST))
    return ndimage.binary_dilation(fixed, iterations=_MARGIN)
