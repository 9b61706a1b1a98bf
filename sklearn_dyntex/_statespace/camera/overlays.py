"""Find what may be printed on the screen, such as a logo or a clock, so that it does not steer.

An overlay is detail that the mean of all frames keeps, while a moving camera blurs the scene's.
"""

import numpy as np
from scipy import ndimage

from sklearn_dyntex._statespace.camera.footage import Footage, spread_over
from sklearn_dyntex._statespace.camera.pictures import blur, warp_level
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


def find_overlay(footage: Footage, times: range, poses: Array | None = None) -> Array:
    """Return a mask, of the footage's shape, of the detail that is most firmly fixed on screen.

    A camera that moves little blurs little, so parts of the scene are marked too. Its `poses` at
    `times`, once they are known, clear those parts: aligning the frames makes them sharper.
    """
    some = spread_over(range(len(times)), N_AVERAGED)
    details = [footage.pyramid(times[index])[0] for index in some]
    on_screen = _share_in_mean(details)
    fixed = on_screen > max(_FIXED, np.quantile(on_screen, 1 - _LARGEST))
    if poses is not None and fixed.any():
        aligned = [
            warp_level(detail, pose, footage.aspect)
            for detail, pose in zip(details, poses[some], strict=True)
        ]
        fixed &= on_screen > _share_in_mean(aligned)
    return ndimage.binary_dilation(fixed, iterations=_MARGIN)


def _share_in_mean(details: list[Array]) -> Array:
    """Return, around each pixel, the energy of the pictures' mean over their mean energy."""
    mean, mean_square = moments(details)
    return blur(mean**2, _WINDOW) / (blur(mean_square, _WINDOW) + _FAINT**2)
